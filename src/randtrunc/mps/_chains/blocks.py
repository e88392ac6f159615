"""Factorisations and products that keep a matrix's exact zeros.

Gates that conserve a number or a parity leave zeros in every tensor. A *block* is a set of rows and columns
that
nonzero entries connect. Treating each block by itself is several times faster, and keeps the zeros for the
next
gate, so the conserved charges need no labels. A factorisation also returns its work.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.jit import in_place_kernel, kernel, subroutine
from ..._base.linalg import qr, svd, triangle
from ..._base.types import Array, Floats, Indices
from . import work

_SMALLEST_BLOCKED_PRODUCT = 96  # as the inner size; below it, finding the blocks takes longer than they save
_LARGEST_COMPILED = 1024  # entries; up to it, a call of LAPACK for each block would be mostly overhead
_EPSILON = 2.0**-52
_MOST_SWEEPS = 40


class _Block(NamedTuple):
    rows: Indices
    columns: Indices
    entries: Array


def _may_have_blocks(matrix: Array) -> bool:
    return len(matrix) > 1 and matrix.shape[1] > 1 and int(np.count_nonzero(matrix)) < matrix.size


def _blocks_in(matrix: Array) -> list[_Block] | None:
    """Return the blocks, or None if the whole is one. Rows and columns of zeros are in no block."""
    height, width = matrix.shape
    if not _may_have_blocks(matrix):
        return None
    matrix = np.ascontiguousarray(matrix)
    order = np.empty(height + width, np.intp)
    ends = np.empty((min(height, width), 2), np.intp)
    count = _find_blocks(matrix != 0, np.empty_like(order), order, ends)
    if not count or ends[0].tolist() == [height, height + width]:
        return None
    blocks = []
    first_row, first_column = 0, height
    for last_row, last_column in ends[:count].tolist():
        rows, columns = order[first_row:last_row], order[first_column:last_column]
        blocks.append(_Block(rows, columns, matrix.take(rows, 0).take(columns, 1)))
        first_row, first_column = last_row, last_column
    return blocks


@in_place_kernel
def _find_blocks(is_nonzero: Array, is_seen: Indices, order: Indices, ends: Indices) -> int:
    """Search breadth first. `order` gets the rows and then the columns, and `ends` where blocks end."""
    height, width = is_nonzero.shape
    for i in range(height + width):
        is_seen[i] = 0
    count = rows = 0
    columns = height
    for start in range(height):
        if is_seen[start]:
            continue
        next_row, next_column = rows, columns
        first_column = columns
        is_seen[start] = 1
        order[rows] = start
        rows += 1
        while next_row < rows:
            for column in range(width):
                if is_nonzero[order[next_row], column] and not is_seen[height + column]:
                    is_seen[height + column] = 1
                    order[columns] = column
                    columns += 1
            next_row += 1
            while next_column < columns:
                for row in range(start, height):
                    if not is_seen[row] and is_nonzero[row, order[next_column]]:
                        is_seen[row] = 1
                        order[rows] = row
                        rows += 1
                next_column += 1
        if columns == first_column:
            rows -= 1
        else:
            ends[count, 0] = rows
            ends[count, 1] = columns
            count += 1
    return count


def _joined(
    matrix: Array, blocks: list[_Block], lefts: list[Array], rights: list[Array], places: Indices
) -> tuple[Array, Array]:
    """Return the two factors of the whole, in which the blocks' inner indices go to these places in turn."""
    left = np.zeros((len(matrix), places.size), matrix.dtype)
    right = np.zeros((places.size, matrix.shape[1]), matrix.dtype)
    start = 0
    for block, own_left, own_right in zip(blocks, lefts, rights, strict=True):
        inner = places[start : start + len(own_right)]
        left[block.rows[:, None], inner] = own_left
        right[inner[:, None], block.columns] = own_right
        start += len(own_right)
    return left, right


def blocked_svd(matrix: Array) -> tuple[Array, Floats, Array, float]:
    """Return the thin SVD, with descending values."""
    is_complex = matrix.dtype.kind == "c"
    blocks = None if matrix.size <= _LARGEST_COMPILED else _blocks_in(matrix)
    if blocks is None:
        return *(_small_svd(matrix) or svd(matrix)), work.of_a_cut(matrix.size, min(matrix.shape), is_complex)
    lefts, spectra, rights = map(list, zip(*(svd(block.entries) for block in blocks), strict=True))
    values = np.concatenate(spectra)
    descending = np.argsort(-values, kind="stable")
    left, right = _joined(matrix, blocks, lefts, rights, np.argsort(descending))
    of_blocks = sum(work.of_a_cut(each.entries.size, min(each.entries.shape), is_complex) for each in blocks)
    return left, values[descending], right, of_blocks + work.of_keeping_blocks(matrix.size, len(blocks))


def blocked_left_singular(matrix: Array) -> tuple[Array, Floats]:
    """Return the left singular vectors and the values. A wide matrix needs no SVD for that."""
    height, width = matrix.shape
    if width < 4 * height:
        return blocked_svd(matrix)[:2]
    blocks = _blocks_in(matrix) or [_Block(np.arange(height), np.arange(0), matrix)]
    # A block's triangle has its left vectors, and is square.
    triangles = np.zeros((height, height), matrix.dtype)
    for block in blocks:
        own = triangle(block.entries.T).T
        triangles[block.rows[:, None], block.rows[: own.shape[1]]] = own
    return blocked_svd(triangles)[:2]


def blocked_qr(matrix: Array) -> tuple[Array, Array, float]:
    """Return an isometry, and what it must be multiplied by."""
    is_complex = matrix.dtype.kind == "c"
    blocks = None if matrix.size <= _LARGEST_COMPILED else _blocks_in(matrix)
    if blocks is None:
        small = _small_svd(matrix)
        factors = qr(matrix) if small is None else (small[0], small[1][:, None] * small[2])
        return *factors, work.of_a_move(matrix.size, min(matrix.shape), is_complex)
    isometries, rests = map(list, zip(*(qr(block.entries) for block in blocks), strict=True))
    isometry, rest = _joined(matrix, blocks, isometries, rests, np.arange(sum(map(len, rests))))
    of_blocks = sum(work.of_a_move(each.entries.size, min(each.entries.shape), is_complex) for each in blocks)
    return isometry, rest, of_blocks + work.of_keeping_blocks(matrix.size, 0)


def blocked_product(first: Array, second: Array) -> Array:
    """Return the matrix product. Its work is counted with that of the factorisation that goes with it."""
    blocks = None if len(second) < _SMALLEST_BLOCKED_PRODUCT else _blocks_in(first)
    if blocks is None:
        return np.asarray(first @ second)
    product = np.zeros((len(first), second.shape[1]), np.result_type(first, second))
    second = np.ascontiguousarray(second)
    for block in blocks:
        rows = second.take(block.columns, 0)
        columns = np.flatnonzero(rows.any(axis=0))
        product[block.rows[:, None], columns] = block.entries @ rows.take(columns, 1)
    return product


def _small_svd(matrix: Array) -> tuple[Array, Floats, Array] | None:
    """Return the SVD of a small matrix with blocks, without its zero values; or else None."""
    if matrix.size > _LARGEST_COMPILED or not _may_have_blocks(matrix):
        return None
    left, values, right = _rotate_blocks(matrix.copy())
    return (left, values, right) if values.size else None


@kernel
def _rotate_blocks(matrix: Array) -> tuple[Array, Floats, Array]:
    """Return the SVD by Jacobi's method in each block. It is empty for one full block, or on failure."""
    height, width = matrix.shape
    order = np.empty(height + width, np.intp)
    ends = np.empty((min(height, width), 2), np.intp)
    count = _find_blocks(matrix != 0, np.empty(height + width, np.intp), order, ends)
    # Each row has one of a block's longer vectors, and then the rotations that have led to it.
    vectors = np.empty((min(height, width), height + width), matrix.dtype)
    found = np.zeros_like(vectors)  # a left singular vector, and then a right one
    values = np.empty(len(vectors))
    rank = 0
    is_one_block = count > 0 and ends[0, 0] == height and ends[0, 1] == height + width
    for block in range(0 if is_one_block else count):
        rows = order[ends[block - 1, 0] if block else 0 : ends[block, 0]]
        columns = order[ends[block - 1, 1] if block else height : ends[block, 1]]
        is_tall = rows.size >= columns.size
        long, short = (rows, columns) if is_tall else (columns, rows)
        scale = 0.0
        for i in range(short.size):
            for j in range(long.size):
                vectors[i, j] = matrix[long[j], short[i]] if is_tall else matrix[short[i], long[j]]
                scale = max(scale, abs(vectors[i, j].real), abs(vectors[i, j].imag))
            for j in range(short.size):
                vectors[i, long.size + j] = 1.0 * (i == j)
        if not (1e-40 < scale < 1e40 and _orthogonalise(vectors, short.size, long.size, scale)):
            rank = 0
            break
        for i in range(short.size):
            values[rank] = math.sqrt(_overlap(vectors, i, i, long.size).real)
            if values[rank] <= _EPSILON**2 * scale:
                continue
            for j in range(long.size):
                found[rank, long[j] + (0 if is_tall else height)] = vectors[i, j] * (1 / values[rank])
            for j in range(short.size):
                found[rank, short[j] + (height if is_tall else 0)] = vectors[i, long.size + j].conjugate()
            rank += 1

    left = np.empty((height, rank), matrix.dtype)
    right = np.empty((rank, width), matrix.dtype)
    descending = np.empty(rank)
    for i in range(rank):
        place = 0
        for j in range(rank):
            place += values[j] > values[i] or (values[j] == values[i] and j < i)
        descending[place] = values[i]
        for j in range(height):
            left[j, place] = found[i, j]
        for j in range(width):
            right[place, j] = found[i, height + j]
    return left, descending, right


@subroutine
def _orthogonalise(vectors: Array, count: int, length: int, scale: float) -> bool:
    """Rotate pairs of rows until their first `length` entries are orthogonal. Say whether that succeeded."""
    for _ in range(_MOST_SWEEPS):
        is_done = True
        for p in range(count):
            for q in range(p + 1, count):
                first = _overlap(vectors, p, p, length).real
                second = _overlap(vectors, q, q, length).real
                overlap = _overlap(vectors, p, q, length)
                size = math.sqrt(overlap.real**2 + overlap.imag**2)
                is_nothing = min(first, second) <= (_EPSILON**2 * scale) ** 2
                if is_nothing or size <= 2 * _EPSILON * math.sqrt(first) * math.sqrt(second):
                    continue
                is_done = False
                ratio = (second - first) / (2 * size)
                tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1 + ratio**2))
                cosine = 1 / math.sqrt(1 + tangent**2)
                sine = overlap * (cosine * tangent / size)
                for j in range(length + count):
                    own, other = vectors[p, j], vectors[q, j]
                    vectors[p, j] = cosine * own - sine.conjugate() * other
                    vectors[q, j] = sine * own + cosine * other
        if is_done:
            return True
    return False


@subroutine
def _overlap(vectors: Array, bra: int, ket: int, length: int) -> complex:
    total = vectors[bra, 0].conjugate() * vectors[ket, 0]
    for j in range(1, length):
        total += vectors[bra, j].conjugate() * vectors[ket, j]
    return total  # type: ignore[no-any-return]
