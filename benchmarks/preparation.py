"""Error against CNOTs in a circuit, for sparse states: signed, trace and top, with 1,024 circuits.

It computes expected errors, from exact biases and from the variances of batches that are drawn but not
synthesised. Each measurement basis of each observable gets the whole budget of shots. There is no gate noise.
"""

import timing  # noqa: F401  # isort: skip

import itertools
from typing import NamedTuple

import ffsim
import matplotlib.pyplot as plt
import numpy as np
import pyscf
from molecules import qubit_hamiltonian
from problems import WATER_CAS
from qiskit import transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap
from reporting import in_parallel, rms, save, table
from scipy import sparse

import randtrunc as rt
from randtrunc.plot._truncations import COLOURS
from randtrunc.prepare._sparse import draws
from randtrunc.prepare._sparse import sparse_state as _sparse
from randtrunc.prepare._weights import request as _request
from randtrunc.prepare._weights.measured import Measured
from randtrunc.prepare._weights.weighting import combined

CIRCUITS = 1024
BUDGETS = (1e4, 1e6, 1e8)
METHODS = ("top", "trace", "signed")
SPACES = {}  # each worker builds one when it first needs it
TITLES = {"H2O": "small H2O"}  # as against the water on 20 qubits
MOLECULES = {
    "H2O": "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587",
    "LiH": "Li 0 0 0; H 0 0 1.6",
    "H4": "H 0 0 0; H 0 0 1.1; H 0 0 2.0; H 0 0 3.2",
}


class Space(NamedTuple):
    labels: list  # ascending
    v: np.ndarray
    # The name of a set -> its observables. Each is [(M, M^2)], one pair for each measurement basis,
    # restricted to the state's nonzero amplitudes.
    observables: dict


def hopping(strings, moves):
    """The Hermitian sum of a product of fermion hops (from, to) and its adjoint, and its square."""
    after, sign, allowed = strings.copy(), np.ones(strings.size), np.ones(strings.size, bool)
    backwards = allowed.copy()
    for source, target in moves:
        between = (1 << max(source, target)) - (2 << min(source, target))
        allowed &= (strings >> source & 1) > (strings >> target & 1)
        backwards &= (strings >> source & 1) < (strings >> target & 1)
        sign *= (-1.0) ** np.bitwise_count(after & between)
        after ^= 1 << source | 1 << target
    position = np.searchsorted(strings, after) % strings.size
    linked = np.flatnonzero(allowed & (strings[position] == after))
    matrix = sparse.csr_array((sign[linked], (position[linked], linked)), (strings.size,) * 2)
    return [(matrix + matrix.T, sparse.diags_array(1.0 * (allowed | backwards)))]


def water():
    state = rt.io.read_state(WATER_CAS)
    order = np.argsort(state.labels)
    strings = np.array([int(state.labels[i], 2) for i in order])

    def occupied(*modes):
        projector = sparse.diags_array(np.prod([strings >> mode & 1 for mode in modes], axis=0) * 1.0)
        return [(projector, projector)]

    pairs = list(itertools.combinations(range(10), 2))
    sets = {
        "water, one-particle": [occupied(p) for p in range(10)] + [hopping(strings, [pq]) for pq in pairs],
        "water, two-particle": [occupied(p, p + 10) for p in range(10)]
        + [hopping(strings, [(p, q), (p + 10, q + 10)]) for p, q in pairs],
    }
    return Space([state.labels[i] for i in order], state.values[order], sets)


def paulis(n, terms):
    return SparsePauliOp.from_sparse_list(terms, n).to_matrix(sparse=True).real


def ising_chain(n, field):
    return paulis(n, [("XX", [i, i + 1], -1) for i in range(n - 1)] + [("Z", [i], -field) for i in range(n)])


def ising(n=11):
    """The ground state at field 1.5, which has even parity; then a quench to field 0.5 for a time of 1."""
    even = np.flatnonzero(np.bitwise_count(np.arange(2**n)) % 2 == 0)
    before, after = (ising_chain(n, field)[even][:, even] for field in (1.5, 0.5))
    energies, modes = np.linalg.eigh(after.toarray())
    evolution = (modes * np.exp(-1j * energies)) @ modes.T
    later = [
        evolution.conj().T @ (paulis(n, [("Z", [i], 1)])[even][:, even] @ evolution) for i in (0, n // 2)
    ]
    couplings = ising_chain(n, 0)[even][:, even] / n
    sets = {
        "Ising, energy per site": [[(half, half @ half) for half in (couplings, before / n - couplings)]],
        "Ising, Z after a quench": [[(sparse.csr_array(M), sparse.eye_array(even.size))] for M in later],
    }
    return Space([f"{i:0{n}b}" for i in even], np.linalg.eigh(before.toarray())[1][:, 0], sets)


def power_law(n=12):
    rng = np.random.default_rng(0)
    v = rng.permutation(rt.states.power_law(2**n, 1.0)) * rng.choice([-1, 1], 2**n)
    each = [[(paulis(n, [(p, [i], 1)]), sparse.eye_array(2**n))] for p in "XZ" for i in range(n)]
    return Space([f"{i:0{n}b}" for i in range(2**n)], v, {"power law 1, X and Z": each})


def ground_state(name):
    """In STO-3G: the state without its rounding noise, the Hamiltonian and the energy."""
    field = pyscf.gto.M(atom=MOLECULES[name], basis="sto-3g", verbose=0).RHF().run()
    energy, ci = pyscf.fci.FCI(field).kernel(tol=1e-14)
    hamiltonian = qubit_hamiltonian(ffsim.MolecularData.from_scf(field))
    state = rt.states.from_ci(np.where(np.abs(ci) > 1e-9, ci, 0), field.mol.nao, field.mol.nelec)
    return state, hamiltonian, energy


def molecule(name):
    state, H, _ = ground_state(name)
    order = np.argsort(state.labels)
    support = [int(state.labels[i], 2) for i in order]
    rows = [basis.to_matrix(sparse=True)[support] for basis in H.group_commuting(qubit_wise=True)]
    bases = [(part[:, support].real, (part @ part.conj().T).real) for part in rows]
    return Space(
        [state.labels[i] for i in order],
        state.values[order],
        {f"{TITLES.get(name, name)}, energy in Ha": [bases]},
    )


def space(name):
    makers = {"water": water, "ising": ising, "power law": power_law}
    if name not in SPACES:
        SPACES[name] = makers[name]() if name in makers else molecule(name)
    return SPACES[name]


def values_in(states, M):
    return np.asarray(states.conj().multiply(states @ M.T).sum(axis=1)).ravel().real


def drawn(name, method, k, seed, independent=False):
    """A batch's weighting, and its states as sparse rows over the state's nonzero amplitudes."""
    labels, v, _ = space(name)
    state = _sparse.sparse_state(dict(zip(labels, v, strict=True)))
    request = _request.Request(method, CIRCUITS, seed, k, None, None)
    if independent:
        ensemble = rt.truncate(state.values, k, method="unbiased")
        weighting, states = draws._independent(state, ensemble, request, np.random.default_rng(seed))
    else:
        weighting, states = draws.draw_sparse(state, request)
    powers = 1 << np.arange(state.qubits)
    columns = np.searchsorted(state.bits @ powers, np.concatenate([each.bits @ powers for each in states]))
    values = np.concatenate([each.values / np.linalg.norm(each.values) for each in states])
    starts = np.cumsum([0, *(each.values.size for each in states)])
    return weighting, sparse.csr_array((values, columns, starts), (len(states), v.size))


def variances(weighting, states, observables):
    """Over the observables: the mean variance from the choice of circuits, and that of one shot."""
    values, one_shot = [], []
    for bases in observables:
        means = [values_in(states, M) for M, _ in bases]
        values.append(sum(means))
        one_shot.append(sum(values_in(states, square) for _, square in bases) - np.square(means).sum(axis=0))
    measured = Measured(np.transpose(values), [""] * len(values))
    sizes = np.abs(weighting.weights)
    scatter = combined(weighting, measured).scatter
    return np.mean(scatter**2), np.mean(one_shot @ sizes) * sizes.sum()


class Point(NamedTuple):
    cnots: float
    routed: float  # on heavy-hex
    bias: float  # squared, as are the others
    choice: float  # the variance from the choice of circuits
    one_shot: float

    def error(self, shots):
        return np.sqrt(self.bias + self.choice + self.one_shot / shots)


def mean_cnots(state, method, k):
    """Of circuits of positive weight, which are the longer ones: all to all, and routed to heavy-hex."""
    few = rt.prepare.batch(state, k, method, circuits=8 if k < 300 else 4, rng=0, progress=False)
    circuits = few.circuits[: np.count_nonzero(few.weights > 0)]
    options = {"basis_gates": ["u", "cx"], "optimization_level": 1, "seed_transpiler": 0, "num_processes": 1}
    routed = transpile(circuits[:2], coupling_map=CouplingMap.from_heavy_hex(5), **options)
    return [max(1, np.mean([c.count_ops().get("cx", 0) for c in each])) for each in (circuits, routed)]


def points(name, method, k):
    labels, v, sets = space(name)
    v = v / np.linalg.norm(v)
    sizes = mean_cnots(dict(zip(labels, v, strict=True)), method, k)
    batches = [drawn(name, method, k, seed) for seed in range(1 if method == "top" or k > 200 else 3)]
    ensemble = None if method == "signed" else rt.truncate(v, k, method=method)
    found = {}
    for title, observables in sets.items():
        totals = [sparse.csr_array(sum(M for M, _ in bases)) for bases in observables]
        biases = [0 if ensemble is None else ensemble.expectation(M) - (v @ (M @ v)).real for M in totals]
        noise = np.mean([variances(*batch, observables) for batch in batches], axis=0)
        found[title, method] = Point(*sizes, rms(biases) ** 2, *noise)
    return found


def curves():
    cases = []
    for name, largest in [("water", 13), ("power law", 12), ("H2O", 8), ("LiH", 7)]:
        for method in METHODS:
            powers = range(2, largest + 1 if method == "top" else min(largest - 1, 10) + 1)
            cases += [(name, method, 2**power) for power in reversed(powers)]
    found = {}
    for result in in_parallel(points, cases, "points"):
        for key, point in result.items():
            found.setdefault(key, []).insert(0, point)
    return found


def cnots_to_reach(curve, target, shots):
    """All to all and routed, where the curve falls below the target for good; interpolated between two k."""
    errors = np.array([point.error(shots) for point in curve])
    first = 1 + max(np.flatnonzero(errors > target), default=-1)
    if first in (0, len(curve)):
        return curve[0][:2] if first == 0 else None
    ends = [first, first - 1]
    counts = np.log([curve[end][:2] for end in ends]).T
    return [np.exp(np.interp(np.log(target), np.log(errors[ends]), each)) for each in counts]


def study():
    found, rows = curves(), []
    titles = list(dict.fromkeys(title for title, _ in found))
    for title, shots in itertools.product(titles, BUDGETS):
        target = 3 * np.sqrt(found[title, "top"][-1].one_shot / shots)
        reached = [cnots_to_reach(found[title, method], target, shots) for method in METHODS]
        counts = ["{:,.0f} ({:,.0f})".format(*pair) if pair else "not reached" for pair in reached]
        top, _, signed = reached
        saving = f"{top[0] / signed[0]:.2g}" if signed else ""
        rows.append([title, f"1e{np.log10(shots):.0f}", target, *counts, saving])
    header = ["observables", "shots", "error", *METHODS, "top / signed"]
    table("CNOTs (on heavy-hex) to come within 3 times the exact state's shot noise", header, rows)

    figure, axes = plt.subplots(2, 3, figsize=(12, 7), layout="constrained")
    for ax, title in zip(axes.flat, titles, strict=False):
        for method, shots in itertools.product(METHODS, BUDGETS):
            curve, style = found[title, method], {1e4: ":", 1e6: "--", 1e8: "o-"}[shots]
            label = f"{method}, $10^{np.log10(shots):.0f}$ shots"
            errors = [point.error(shots) for point in curve]
            ax.loglog(
                [p.cnots for p in curve], errors, style, color=COLOURS[method], markersize=3, label=label
            )
        ax.set(title=title, xlabel="CNOTs in a circuit", ylabel="RMS error")
    axes.flat[-1].axis("off")
    axes.flat[-1].legend(*axes.flat[0].get_legend_handles_labels(), loc="center")
    save(figure, "preparation_study")


if __name__ == "__main__":
    study()
