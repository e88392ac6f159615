"""Choose which two basis states to merge next, for the fewest CNOTs.

If two strings differ in d bits, d - 1 CNOTs along any tree on those bits leave them differing at its root.
A rotation there merges them, and costs 2^c - 1 CNOTs if c controls tell them from all other strings. A
control is a bit that the two share, or the parity of two bits in which they differ: an edge of the tree.
Other pairs that the same controls single out are merged for nothing.

A column holds one qubit of every string as packed bits, so that trying a control takes a few words.
"""

import math

import numpy as np

from ..._base.jit import in_place_kernel, subroutine
from ..._base.types import Array, Floats, Indices

_OUTLIERS = 32  # strings that are tried as one of the pair; the rarest are the cheapest to single out
_PARTNERS = 3  # tried for each of those
_HUBS = 6  # a parity control takes one of its bits from this many
_MOST_CONTROLS = 24  # only a bound for the arrays, since each control doubles the cost
# CNOTs that one more minority bit in the strings is taken to cost later, times the number of strings.
_PRICE_OF_SPREAD = 4.0


def best_merge(bits: Array) -> tuple[Indices, int, Indices]:
    """Return the cheapest merge among two or more distinct rows: its CNOTs as (control, target) rows, its
    target and its controls.
    """
    m, n = bits.shape
    # Column n is zero, so that a plain control is a parity too; column n + 1 marks the strings that exist.
    columns = np.zeros((n + 2, (m + 63) // 64), np.int64)
    rows = np.zeros((m, (n + 63) // 64), np.int64)
    ones = np.zeros(n, np.int64)
    _pack(bits, columns, rows, ones)

    pairs = np.empty((min(m, _OUTLIERS), 1 + min(m - 1, _PARTNERS)), np.int64)
    rarest = np.empty(min(n, 2 * _HUBS), np.int64)
    _find_promising_pairs(bits, rows, ones, pairs, rarest, np.zeros((2, m)), np.empty((4, n)))

    # Two of each: the best so far, and the one on trial.
    tests = np.empty((2, _MOST_CONTROLS, 2), np.int64)
    trees = np.empty((2, n, 3), np.int64)
    scratch = np.empty(n + columns.shape[1], np.int64)
    best, count, distance = _try_pairs(bits, columns, rows, ones, pairs, tests, trees, scratch)

    # Leaves first, while their parents are unchanged. The child is left holding the edge's parity.
    cnots = trees[best, distance - 1 : 0 : -1, 1::-1]
    edges = cnots.tolist()
    controls = [test[1] if test in edges else test[0] for test in tests[best, :count].tolist()]
    return cnots, int(trees[best, 0, 0]), np.array(controls, np.intp)


@subroutine
def _ones(word: int) -> int:
    """Return the number of set bits. LLVM turns this into one instruction."""
    x = np.uint64(word)
    x -= (x >> np.uint64(1)) & np.uint64(0x5555555555555555)
    x = (x & np.uint64(0x3333333333333333)) + ((x >> np.uint64(2)) & np.uint64(0x3333333333333333))
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return np.int64((x * np.uint64(0x0101010101010101)) >> np.uint64(56))  # type: ignore[return-value]


@in_place_kernel
def _pack(bits: Array, columns: Array, rows: Array, ones: Array) -> None:
    m, n = bits.shape
    for i in range(m):
        columns[n + 1, i >> 6] |= 1 << (i & 63)
        for j in range(n):
            bit = np.int64(bits[i, j])
            columns[j, i >> 6] |= bit << (i & 63)
            rows[i, j >> 6] |= bit << (j & 63)
            ones[j] += bit


@subroutine
def _take_least(keys: Array) -> int:
    least = 0
    for i in range(keys.size):
        if keys[i] < keys[least]:
            least = i
    keys[least] = np.inf
    return least


@in_place_kernel
def _find_promising_pairs(
    bits: Array, rows: Array, ones: Array, pairs: Array, rarest: Array, by_string: Floats, by_bit: Floats
) -> None:
    """Fill each row of `pairs` with a rare string, and the cheapest partners if bits were independent."""
    m, n = bits.shape
    typical = by_string[0]
    estimate = by_string[1]
    log_share = by_bit[:2]
    own = by_bit[2]
    passing = by_bit[3]
    for j in range(n):
        log_share[0, j] = math.log(1 - ones[j] / m + 1e-300)
        log_share[1, j] = math.log(ones[j] / m + 1e-300)
    for i in range(m):
        for j in range(n):
            typical[i] += log_share[bits[i, j], j]

    for pair in range(len(pairs)):
        x = _take_least(typical)
        for j in range(n):
            share = ones[j] / m
            own[j] = share if bits[x, j] else 1 - share
        for r in range(rarest.size):
            j = _take_least(own)
            rarest[r] = j
            alike = ones[j] if bits[x, j] else m - ones[j]
            passing[r] = (alike - 2) / (m - 2) if alike > 2 else 0.0
        for y in range(m):
            others = m - 2.0
            cost = 1.0
            for r in range(rarest.size):
                j = rarest[r]
                if passing[r] < 1 and bits[y, j] == bits[x, j]:
                    others *= passing[r]
                    cost *= 2
                    if others < 1:
                        break
            cost *= 1 + others
            for w in range(rows.shape[1]):
                cost += _ones(rows[x, w] ^ rows[y, w])
            estimate[y] = cost
        estimate[x] = np.inf
        pairs[pair, 0] = x
        for partner in range(1, pairs.shape[1]):
            pairs[pair, partner] = _take_least(estimate)


@in_place_kernel
def _try_pairs(
    bits: Array,
    columns: Array,
    rows: Array,
    ones: Array,
    pairs: Array,
    tests: Array,
    trees: Array,
    scratch: Array,
) -> tuple[int, int, int]:
    """Return which of the two `tests` and `trees` are the best pair's, and the rows that each has filled."""
    m, n = bits.shape
    members = scratch[n:]
    best_score = np.inf
    best_count = best_distance = trial = 0
    for row in range(len(pairs)):
        x = pairs[row, 0]
        for partner in range(1, pairs.shape[1]):
            y = pairs[row, partner]
            distance = 0
            for j in range(n):
                if bits[x, j] != bits[y, j]:
                    scratch[distance] = j
                    distance += 1
            differ = scratch[:distance]
            count = _isolate(bits, columns, ones, x, y, differ, 2 * best_score + 4, tests[trial], members)
            if count < 0:
                continue
            chosen = tests[trial][:count]
            spread = _grow_tree(columns, ones, m, differ, chosen, trees[trial])
            cost = distance + (1 << count) - 2 + _PRICE_OF_SPREAD * spread / m
            score = cost / _merges(columns, rows, x, y, chosen, members)
            if score < best_score:
                best_score = score
                best_count = count
                best_distance = distance
                trial = 1 - trial
    return 1 - trial, best_count, best_distance


@subroutine
def _isolate(
    bits: Array,
    columns: Array,
    ones: Array,
    x: int,
    y: int,
    differ: Array,
    most_cnots: float,
    tests: Array,
    left: Array,
) -> int:
    """Fill `tests` greedily until only x and y pass them all.

    Return their number, or -1 if that costs too much.
    """
    m, n = bits.shape
    for w in range(left.size):
        left[w] = columns[n + 1, w]
    count = 0
    remaining = m
    while remaining > 2:
        if count == _MOST_CONTROLS or differ.size + (2 << count) - 2 > most_cnots:
            return -1
        first = second = chosen_flip = 0
        for j in range(n):
            is_shared = bits[x, j] == bits[y, j]
            varies = 0 < ones[j] < m
            hubs = min(differ.size, _HUBS) if varies else 0
            for hub in range(hubs):
                other = n if is_shared else differ[hub]
                if (is_shared and hub) or (not is_shared and other >= j):
                    break
                reference = 0 if is_shared else bits[x, other]
                flip = 0 if bits[x, j] != reference else -1  # -1 has every bit set
                passing = 0
                for w in range(left.size):
                    passing += _ones(left[w] & (columns[j, w] ^ columns[other, w] ^ flip))
                if passing < remaining:
                    remaining = passing
                    first = j
                    second = other
                    chosen_flip = flip
        for w in range(left.size):
            left[w] &= columns[first, w] ^ columns[second, w] ^ chosen_flip
        tests[count, 0] = first
        tests[count, 1] = second
        count += 1
    return count


@subroutine
def _grow_tree(columns: Array, ones: Array, m: int, differ: Array, tests: Array, tree: Array) -> int:
    """Grow Prim's tree on the bits in `differ` that holds the tested edges and leaves the columns most
    uniform.

    It fills `tree` with rows (bit, parent, minority bits), parents first, and returns the change in minority
    bits.
    """
    change = 0
    for e in range(differ.size):
        minority = min(ones[differ[e]], m - ones[differ[e]])
        tree[e, 0] = differ[e]
        tree[e, 1] = -1
        tree[e, 2] = m + minority
        change -= minority
    for e in range(differ.size):
        nearest = e
        for f in range(e, differ.size):
            if tree[f, 2] < tree[nearest, 2]:
                nearest = f
        for field in range(3):
            tree[e, field], tree[nearest, field] = tree[nearest, field], tree[e, field]
        bit = tree[e, 0]
        change += tree[e, 2] % m
        for f in range(e + 1, differ.size):
            unequal = 0
            other = tree[f, 0]
            for w in range(columns.shape[1]):
                unequal += _ones(columns[bit, w] ^ columns[other, w])
            weight = min(unequal, m - unequal)
            for t in range(len(tests)):
                if tests[t, 0] == max(bit, other) and tests[t, 1] == min(bit, other):
                    weight -= m
            if weight <= tree[f, 2]:  # on a tie the newest parent, which makes a chain and no star
                tree[f, 1] = bit
                tree[f, 2] = weight
    return change


@subroutine
def _merges(columns: Array, rows: Array, x: int, y: int, tests: Array, members: Array) -> int:
    """Return how many patterns of the tests hold exactly two strings, which differ as x and y do."""
    merges = 0
    for pattern in range(1 << len(tests)):
        size = 0
        for w in range(members.size):
            members[w] = columns[-1, w]
            for t in range(len(tests)):
                members[w] &= columns[tests[t, 0], w] ^ columns[tests[t, 1], w] ^ -((pattern >> t) & 1)
            size += _ones(members[w])
            if size > 2:
                break
        if size != 2:
            continue
        first = second = 0
        for w in range(members.size):
            while members[w]:
                first = second
                second = 64 * w + _ones((members[w] & -members[w]) - 1)
                members[w] &= members[w] - 1
        is_alike = True
        for w in range(rows.shape[1]):
            is_alike &= rows[first, w] ^ rows[second, w] == rows[x, w] ^ rows[y, w]
        merges += is_alike
    return merges
