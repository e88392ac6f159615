"""Small problems that are meant to break an error bar, each with its answer from a dense simulation."""

import functools
import warnings
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.stats import unitary_group

import randtrunc as rt

PAULI = {"X": np.array([[0.0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1.0, -1])}
CNOT = np.eye(4)[[0, 1, 3, 2]]
EXCHANGE = sum(np.kron(p, p) for p in PAULI.values()).real / 4
ROUNDING = 1e-12


class Problem(NamedTuple):
    start: np.ndarray
    gates: list
    bond: int


def basis_state(bits):
    return np.eye(1, 2 ** len(bits), int(bits, 2))[0]


def decades(rng, low, high, size=None):
    return 10 ** rng.uniform(low, high, size)


def pairs_of(angles):
    turns = [expm(-0.5j * angle * PAULI["Y"]).real for angle in angles]
    gates = [(CNOT @ np.kron(turn, np.eye(2)), (2 * i, 2 * i + 1)) for i, turn in enumerate(turns)]
    return Problem(basis_state("00" * len(angles)), gates, 1)


def brickwork(n, layers, gate):
    return [(gate(i), (i, i + 1)) for layer in range(layers) for i in range(layer % 2, n - 1, 2)]


def rare_beside_frequent(rng):
    return pairs_of(rng.permutation([*decades(rng, -4, 0, rng.integers(1, 3)), rng.uniform(0.2, 1)]))


def norm_growth(rng):
    """Each pair grows the norm by 1 + sin(angle), to between 1 and 1,000 in all."""
    count = int(rng.integers(4, 9))
    if rng.random() < 0.5:
        return pairs_of([np.arcsin(rng.uniform(0.02, 1))] * count)
    gates = brickwork(4, int(rng.integers(2, 13)), lambda _: unitary_group.rvs(4, random_state=rng))
    return Problem(basis_state("0000"), gates, 1)


def ties(rng):
    """One cut through equal or nearly equal values, above a tail of any size."""
    bond = int(rng.integers(2, 4))
    level = np.repeat(decades(rng, -3, 0), 2) * [1, 1 - rng.choice([0, 1e-9, 1e-3])]
    values = np.r_[np.ones(bond - 1), level, level[1] * decades(rng, -4, 0, 3 - bond)]
    left, right = (unitary_group.rvs(4, random_state=rng) if rng.random() < 0.5 else np.eye(4) for _ in "lr")
    return Problem(((left * values) @ right).ravel() / np.linalg.norm(values), [], bond)


def quench(rng, factor=-1j):
    n, dt = int(rng.choice([6, 8])), rng.uniform(0.2, 0.6)
    couplings = np.where(rng.random(n - 1) < 0.5, 1, decades(rng, -4, 0, n - 1))
    gates = brickwork(n, int(rng.integers(4, 9)), lambda i: expm(factor * dt * couplings[i] * EXCHANGE))
    return Problem(basis_state("01" * (n // 2)), gates, int(rng.integers(1, 4)))


def near_clifford(rng):
    turn, hadamard = expm(-1j * decades(rng, -4, -0.5) * PAULI["X"]), (PAULI["X"] + PAULI["Z"]) / 2**0.5

    def one_qubit():
        return turn @ np.linalg.multi_dot([(hadamard, np.diag([1, 1j]))[b] for b in rng.integers(2, size=12)])

    gates = brickwork(6, int(rng.integers(3, 8)), lambda _: CNOT @ np.kron(one_qubit(), one_qubit()))
    return Problem(basis_state("0" * 6), gates, int(rng.integers(1, 4)))


def random_circuit(rng):
    def gate(_):
        generator = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
        return expm(decades(rng, -4, 0) * (generator - generator.conj().T)) @ np.kron(
            *unitary_group.rvs(2, 2, rng)
        )

    return Problem(
        basis_state("0" * 6), brickwork(6, int(rng.integers(4, 10)), gate), int(rng.integers(1, 4))
    )


def filtered(rng):
    """A filter that favours what the cuts seldom keep."""
    start, gates, bond = rare_beside_frequent(rng)
    return Problem(
        start, gates + [(np.diag([decades(rng, -3, 0), 1]), (site,)) for _, (site, _) in gates], bond
    )


def any_unitary(rng):
    return [rare_beside_frequent, ties, quench, near_clifford, random_circuit][rng.integers(5)](rng)


# name: (generator, options of estimate; None for montecarlo.run)
FAMILIES = {
    "rare beside frequent": (rare_beside_frequent, {}),
    "ties": (ties, {}),
    "norm growth": (norm_growth, {}),
    "quench": (quench, {}),
    "near-Clifford": (near_clifford, {}),
    "random circuit": (random_circuit, {}),
    "branches": (any_unitary, {"branches": 8}),
    "cutoff": (any_unitary, {"cutoff": 1e-7}),
    "imaginary time": (functools.partial(quench, factor=-2), {}),
    "filters": (filtered, {}),
    "trace": (any_unitary, {"method": "trace"}),
    "robustness": (any_unitary, {"method": "robustness"}),
    "top": (any_unitary, {"method": "top"}),
    "own trajectories": (any_unitary, None),
}


def applied(v, gates):
    n = round(np.log2(v.size))
    for matrix, sites in gates:
        gate, count = np.reshape(matrix, [2] * 2 * len(sites)), len(sites)
        acted = np.tensordot(gate, v.reshape([2] * n), (range(count, 2 * count), sites))
        v = np.moveaxis(acted, range(count), sites).ravel()
    return v


def observables_of(final, rng):
    """Local and global ones, and their exact values."""
    n = round(np.log2(final.size))
    strings = [f"Z{i}" for i in range(n)] + [f"{p}{i} {p}{i + 1}" for p in "XZ" for i in range(n - 1)]
    strings += [" ".join(f"{p}{i}" for i, p in enumerate(word)) for word in ("Z" * n, "X" * n)]
    strings.append(" ".join(f"{p}{i}" for i, p in enumerate(rng.choice(list("XYZ"), n))))
    factors = [[(PAULI[f[0]], [int(f[1:])]) for f in text.split()] for text in strings]
    exact = [np.vdot(final, applied(final, each)).real for each in factors]
    lowering = np.kron([[0, 1], [0, 0]], PAULI["X"])
    others = [" + ".join(strings[n : 2 * n - 1]), (lowering, [0, n - 1])]
    exact += [sum(exact[n : 2 * n - 1]), np.vdot(final, applied(final, [(lowering, [0, n - 1])]))]
    return strings + others, np.array(exact)


class Trial(NamedTuple):
    misses: np.ndarray  # beyond the bias bound, in standard errors
    warned: bool
    norm_growth: float
    widths: np.ndarray  # each error bar over the error that was made, where there was one


def trials(family, number, seeds=1):
    rng = np.random.default_rng([list(FAMILIES).index(family), number])
    generate, options = FAMILIES[family]
    start, gates, bond = generate(rng)
    final = applied(start, gates)
    observables, exact = observables_of(final / np.linalg.norm(final), rng)
    state = rt.mps.MPS.from_dense(start)
    circuit = rt.mps.Circuit(len(state))
    for gate in gates:
        circuit.apply(*gate)
    results = []
    for _ in range(seeds):
        with warnings.catch_warnings(action="ignore", category=rt.montecarlo.ErrorBarWarning):
            if options is None:
                result = rt.montecarlo.run(
                    lambda rng: circuit.run(state, bond, method="unbiased", rng=rng),
                    lambda bra, ket: bra.matrix_elements(ket, observables),
                    observable_norm=[1] * (len(exact) - 2) + [len(state) - 1, 1],
                    block_size=4,
                    rng=rng,
                    progress=False,
                )
            else:
                result = rt.mps.estimate(
                    state, observables, circuit=circuit, max_bond=bond, rng=rng, progress=False, **options
                )
        beyond = np.abs(result.mean - exact) - (0 if result.bias_bound is None else result.bias_bound)
        misses = np.maximum(0, beyond - ROUNDING) / np.maximum(result.stderr, 1e-300)
        errors = np.abs(result.mean - exact)
        widths = result.stderr[errors > ROUNDING] / errors[errors > ROUNDING]
        results.append(Trial(misses, bool(result.warnings), result.norm_growth, widths))
    return results
