"""In every kind of run, two error bars cover 90% and the bar is under twice the error, or is its floor.

The runtime's local mode takes seconds for a run, too slow for hundreds in each cell. So the whole table runs
on `QuickRuntime`, which is held to the runtime itself, and the real primitives run it a few times.
"""

import functools
import re
import types
import warnings

import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2, PrimitiveResult, StatevectorSampler
from qiskit.quantum_info import PauliList, SparsePauliOp, Statevector
from qiskit.transpiler import generate_preset_pass_manager
from scipy import stats

import randtrunc as rt
from randtrunc.prepare._sparse import draws
from randtrunc.prepare._weights.lists import ListWeighting

pytestmark = pytest.mark.long
aer = pytest.importorskip("qiskit_aer")
runtime = pytest.importorskip("qiskit_ibm_runtime")

# Each has the number of spins, k and the number of circuits.
BATCHES = {
    "one circuit": (3, 8, 1),
    "whole list": (3, 2, 48),
    "truncated list": (4, 2, 48),
    "coupled draws": (4, 2, 96),
}
SHOTS = {"few": 1000, "many": 10**5}
STATES = {}  # by their gates, since the same few circuits recur in every batch
ROTATIONS = {"X": np.array([[1, 1], [1, -1]]) / 2**0.5, "Z": np.eye(2), "I": np.eye(2)}


@functools.cache
def ising_ground_state(spins):
    """The state, and three observables: a Pauli string, a correlated sum and an energy."""
    bonds = [("ZZ", [i, i + 1], -1) for i in range(spins - 1)]
    energy = SparsePauliOp.from_sparse_list(bonds + [("X", [i], -0.4) for i in range(spins)], spins)
    magnetisation = SparsePauliOp.from_sparse_list([("Z", [i], 1) for i in range(spins)], spins)
    state = np.linalg.eigh(energy.to_matrix().real + 0.01 * magnetisation.to_matrix().real)[1][:, 0]
    return state, ["X0", magnetisation, energy]


@functools.cache
def batch_of(kind, seed):
    spins, k, circuits = BATCHES[kind]
    with pytest.MonkeyPatch.context() as patches:
        if kind == "coupled draws":
            patches.setattr(draws, "listing_of", lambda *_: None)
        if kind == "truncated list":
            patches.setattr(draws.Listing, "variances", lambda *_: 0)
        batch = rt.prepare.batch(ising_ground_state(spins)[0], k, circuits=circuits, rng=seed, progress=False)
    weighting = batch._weighting
    found = "one circuit" if weighting.needs_repeats else "coupled draws"
    if isinstance(weighting, ListWeighting):
        found = "whole list" if weighting.chances.min() == 1 else "truncated list"
    assert found == kind
    assert weighting.needs_repeats or weighting.floor_factors.by_deviation  # and not independent ones
    return batch


@functools.cache
def bases_of(labels):
    """For each basis: its terms' places, its rotation, and each term's sign for every outcome."""
    bases = []
    for group in PauliList(labels).group_commuting(qubit_wise=True):
        own = group.to_labels()
        letters = [max(column, key="IZX".index) for column in zip(*own, strict=True)]
        rotation = functools.reduce(np.kron, [ROTATIONS[letter] for letter in letters])
        masks = np.array(
            [int(label.replace("I", "0").replace("X", "1").replace("Z", "1"), 2) for label in own]
        )
        signs = np.array(
            [
                [(-1) ** (mask & outcome).bit_count() for outcome in range(len(rotation))]
                for mask in masks.tolist()
            ]
        )
        bases.append(([labels.index(label) for label in own], rotation, signs))
    return bases


def terms_of(operator):
    """What `to_list` gives, ten times faster."""
    letters = (operator.paulis.x + 2 * operator.paulis.z)[:, ::-1].tolist()
    labels = ["".join("IXZY"[letter] for letter in row) for row in letters]
    return list(zip(labels, operator.coeffs.tolist(), strict=True))


class QuickRuntime(runtime.EstimatorV2):
    """The runtime's options and rounding, with shots from exact chances. Its fits and stds are useless."""

    def __init__(self, level, seed):
        super().__init__(aer.AerSimulator(), {"resilience_level": level})
        self.rng = np.random.default_rng(seed)

    def run(self, pubs):
        level, shots = self.options.resilience_level, round(pubs[0][3] ** -2)
        each = max(64, -(-shots // 32)) if level else 1
        shots = -(-shots // each) * each
        results = PrimitiveResult([self.measured(*pub[:2], shots, 3 if level == 2 else 1) for pub in pubs])
        return types.SimpleNamespace(result=lambda: results)

    def measured(self, circuit, operators, shots, runs):
        gates = tuple(
            (gate.name, *gate.params, *(circuit.find_bit(qubit).index for qubit in gate.qubits))
            for gate in circuit.data
        )
        if (key := (circuit.num_qubits, gates)) not in STATES:
            STATES[key] = Statevector(circuit).data
        terms = [terms_of(operator) for operator in operators]
        labels = tuple(dict.fromkeys(label for own in terms for label, _ in own))
        values = np.zeros((len(labels), runs))
        for places, rotation, signs in bases_of(labels):
            chances = np.abs(rotation @ STATES[key]) ** 2
            values[places] = signs @ self.rng.multinomial(shots, chances / chances.sum(), runs).T / shots
        value_of = dict(zip(labels, values, strict=True))
        sums = np.array([sum(weight.real * value_of[label] for label, weight in own) for own in terms])
        errors = np.sqrt(np.maximum(0, 1 - sums**2) / shots)  # which is right for one string
        data = types.SimpleNamespace(
            evs=sums[:, 0], stds=0 * sums[:, 0], ensemble_standard_error=errors[:, 0]
        )
        if runs > 1:
            data.evs, data.evs_noise_factors = np.full(len(sums), np.nan), sums
            data.ensemble_stds_noise_factors = errors
        return types.SimpleNamespace(data=data, metadata={"shots": shots})


def pass_manager():
    return generate_preset_pass_manager(0, basis_gates=["cx", "rz", "sx", "x"])


@pytest.mark.parametrize("level", [0, 1, 2])
def test_the_quick_runtime_scatters_as_the_runtime_does(level):
    state, (_, magnetisation, energy) = ising_ground_state(3)
    circuit, operators = pass_manager().run(rt.prepare.circuit(state)), [magnetisation, energy]
    precision = (1 + 1e-12) / 1000**0.5
    options = {"resilience_level": level, "simulator": {"seed_simulator": 0}}
    pub = (circuit, [[operator] for operator in operators], np.zeros((1, 100, 0)), precision)
    real = runtime.EstimatorV2(aer.AerSimulator(), options).run([pub]).result()[0].data
    quick = QuickRuntime(level, 0).run([(circuit, operators, None, precision)] * 2000).result()
    name = "evs_noise_factors" if level == 2 else "evs"
    ours = np.array([getattr(result.data, name) for result in quick]).swapaxes(0, 1)
    for own, theirs in zip(ours.reshape(2, -1), getattr(real, name).reshape(2, -1), strict=True):
        assert stats.ks_2samp(own, theirs).pvalue > 1e-3
        assert 0.7 < own.std() / theirs.std() < 1.4


def with_at_least(total, batch, *request, **options):
    """Twirling may need more shots than that, and the error then names how many."""
    try:
        return batch.run(*request, total_shots=total, **options)
    except ValueError as error:
        return batch.run(
            *request, total_shots=int(re.search(r"give total_shots=(\d+)", str(error))[1]), **options
        )


def outcomes(run, kind, seeds):
    """The errors, the bars and the warnings of one run for each seed."""
    state, observables = ising_ground_state(BATCHES[kind][0])
    errors, bars, warned = [], [], []
    for seed in seeds:
        with warnings.catch_warnings(action="ignore"):
            result = run(batch_of(kind, seed), observables, seed)
        if result.labels[0].isdigit():  # the two likeliest bitstrings, and a rare one
            wanted = [0, len(state) - 1, 1]
            found = {
                int(label, 2): pair
                for label, *pair in zip(result.labels, result.mean, result.stderr, strict=True)
            }
            means, stderrs = np.transpose([found.get(index, (np.nan, np.nan)) for index in wanted])
            errors.append(means - state[wanted] ** 2)
            bars.append(stderrs)
        else:
            errors.append(result.mean - rt.prepare.expectation(state, observables))
            bars.append(result.stderr)
        warned.append((bool(result.warnings), np.any(result.stderr > result.scatter)))
    return np.array(errors), np.array(bars), np.array(warned)


def judged(errors, bars, warned):
    """Coverage and width, for each observable. A bitstring that did not occur has no entry to judge.

    A bar that is its floor excuses that run from the test of width, and not from that of coverage.
    """
    coverage = np.sum(np.abs(errors) <= 2 * bars, axis=0) / np.isfinite(errors).sum(axis=0)
    is_judged = ~warned[:, 1]
    if is_judged.sum() < 20:  # which would give the error to no better than 16%
        return coverage, np.zeros(coverage.size)
    squared_bars, squared_errors = (np.nanmean(each[is_judged] ** 2, axis=0) for each in (bars, errors))
    return coverage, np.sqrt(squared_bars / squared_errors)


def assert_calibrated(run, kind, name, widest=2):
    """60 runs settle most cells. The others take more, up to 400."""
    found = outcomes(run, kind, range(60))
    coverage, width = judged(*found)
    is_excused = found[2][:, 0].all()
    for runs in (120, 200, 400):
        if is_excused or (coverage.min() >= 0.93 and width.max() <= 0.85 * widest):
            break
        further = outcomes(run, kind, range(len(found[0]), runs))
        found = [np.concatenate(pair) for pair in zip(found, further, strict=True)]
        coverage, width = judged(*found)
    shares = found[2].mean(axis=0).round(2)
    print(f"\n{name}, {kind}: covers {coverage.round(2)}, width {width.round(2)}, warns {shares}")
    if not is_excused:
        assert coverage.min() >= 0.9
        assert width.max() < widest


@pytest.mark.parametrize("shots", SHOTS)
@pytest.mark.parametrize("kind", BATCHES)
@pytest.mark.parametrize("level", [0, 1, 2])
def test_an_estimator_s_bars(level, kind, shots):
    def run(batch, observables, seed):
        return with_at_least(SHOTS[shots], batch, QuickRuntime(level, seed), observables)

    # Few shots leave two repeats, whose bar is widened by sqrt(3) so that it covers.
    assert_calibrated(run, kind, f"level {level}, {shots}", 2 if shots == "many" else 2 * 3**0.5)


@pytest.mark.parametrize("shots", [100, 10**4])
@pytest.mark.parametrize("kind", BATCHES)
def test_a_sampler_s_bars(kind, shots):
    def run(batch, observables, seed):
        return batch.sample(StatevectorSampler(seed=seed), shots)

    assert_calibrated(run, kind, f"sampler, {shots}")


@pytest.mark.parametrize(
    ("level", "runs", "kinds"),
    [(None, 4, BATCHES), (0, 1, BATCHES), (1, 1, BATCHES), (2, 3, ["one circuit"])],
)
def test_the_real_primitives_bars(level, runs, kinds):
    """Too few runs to judge a cell, so the cells that give no warning are judged together.

    A whole batch at level 2 takes the runtime's local mode several minutes.
    """

    def run(batch, observables, seed, shots):
        options = {"seed_simulator": 10**6 * seed}
        estimator = BackendEstimatorV2(backend=aer.AerSimulator(), options=options)
        if level is not None:
            estimator = runtime.EstimatorV2(
                aer.AerSimulator(), {"resilience_level": level, "simulator": options}
            )
        return with_at_least(shots, batch, estimator, observables, pass_manager=pass_manager())

    scores = []
    for cell, (kind, shots) in enumerate((kind, shots) for kind in kinds for shots in (1000, 60_000)):
        seeds = range(cell * runs, (cell + 1) * runs)
        errors, bars, warned = outcomes(functools.partial(run, shots=shots), kind, seeds)
        scores += (errors / bars)[~warned.any(axis=1)].ravel().tolist()
    covered = int(np.sum(np.abs(scores) <= 2))
    print(
        f"\nreal, level {level}: {covered} of {len(scores)} covered, RMS score "
        f"{np.sqrt(np.mean(np.square(scores))):.2f}"
    )
    assert stats.binomtest(covered, len(scores), 0.9, alternative="less").pvalue > 0.01
    assert np.sqrt(np.mean(np.square(scores))) > 1 / 2
