"""Molecules on a noisy line of qubits: the call that a batch makes, beside the best call of the best top.

`check` holds the simulation to Aer's density matrices. `occupations` and `energies` are the comparisons. Shot
noise is Gaussian, with each circuit's own variance. `primitives` compares a sampler with an estimator.
"""

import timing  # noqa: F401  # isort: skip

import itertools
import sys

import matplotlib.pyplot as plt
import numpy as np
from gate_noise import ONE_QUBIT_SHARE
from molecules import HELD_OUT, MOLECULES, ground_state
from noisy_tasks import FACTORS, SETTINGS, Energy, Occupations
from qiskit import QuantumCircuit
from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from reporting import in_parallel, rms, save, table

import randtrunc as rt
from randtrunc.plot._truncations import COLOURS
from randtrunc.prepare._batch import contents_in
from randtrunc.prepare._mitigation.extrapolation import line_shares
from randtrunc.prepare._qiskit.circuits import circuits_of

RATE = 3e-3
BUDGET = 1_600_000
SEEDS = 3
BATCHES = {"signed": {"k": 2, "circuits": 512}, "paired": {"method": "paired"}}
TOP = (1, 2, 3, 4, 6, 8, 12, 16, 24)
TRAJECTORIES = {"top": 30_000, "signed": 8_000, "paired": 12_000}  # in each half of a simulation
DRAWS_OF_SHOTS = 2000  # over all observables


def polynomial(factors, degree):
    weights = np.linalg.pinv(np.vander(factors, degree + 1))[-1]
    return lambda values: np.tensordot(weights, values, 1)


NO_FIT = ((1,), polynomial((1,), 0))
LINE = ((1, 3), polynomial((1, 3), 1))
# Whether to post-select, and the fit. A batch makes the last call of each list, as `Mitigation` does by
# default.
# Its rivals take whichever call is closest.
CHOICES = {
    "no mitigation": [(0, NO_FIT)],
    "post-selected": [(0, NO_FIT), (1, NO_FIT)],
    "and ZNE": [(0, NO_FIT), (1, NO_FIT), (0, LINE), (1, LINE)],
    "with 10 times the shots": [(0, NO_FIT), (1, NO_FIT), (0, LINE), (1, LINE)],
}


def on_aer(circuit, factor):
    """Return the density matrix, with each gate's noise applied `factor` times."""
    model = NoiseModel()
    for name, qubits, rate in (("cx", 2, RATE), ("u", 1, RATE * ONE_QUBIT_SHARE)):
        model.add_all_qubit_quantum_error(depolarizing_error(1 - (1 - rate) ** factor, qubits), name)
    circuit = circuit.copy()
    circuit.save_density_matrix()
    simulator = AerSimulator(method="density_matrix", noise_model=model, max_parallel_threads=1)
    return np.asarray(simulator.run(circuit).result().data()["density_matrix"])


class Device:
    """Runs batches in one task. A circuit that several batches share is simulated once."""

    def __init__(self, task):
        self.task, self.known = task, {}

    def run(self, batch):
        """Return the weights of the batch's distinct circuits, and two independent simulations of each."""
        contents = contents_in(batch)
        routed = circuits_of(contents, QuantumCircuit(batch.qubits), self.task.run)
        weights = np.bincount(routed.of_members, batch.weights)
        counts = TRAJECTORIES[batch.method] * np.abs(weights) / np.abs(weights).sum()
        # The two circuits of a pair meet the same errors, or the simulation's own noise would not cancel.
        terms = np.zeros(weights.size, int)
        terms[routed.of_members] = np.minimum(np.arange(len(batch)), contents.weighting.partners)
        seeds = [(batch.seed, batch.k, term) for term in terms]
        return weights, np.array(list(map(self._halves, routed.circuits, counts, seeds)))

    def _halves(self, routed, trajectories, seed):
        gates = [(gate.name, np.round(gate.params, 10).tolist(), gate.qubits) for gate in routed.data]
        key = str([gates, routed.layout and routed.layout.final_index_layout()])
        if key not in self.known or self.known[key][1] < trajectories / 2:
            streams = map(np.random.default_rng, [(0, *seed), (1, *seed)])
            self.known[key] = [self.task.measure(routed, trajectories, rng) for rng in streams], trajectories
        return self.known[key][0]


def errors(task, runs, choice, budget=BUDGET):
    """Return each setting's RMS error, and the part of it that is the simulation's noise, in thousandths."""
    is_selected, (factors, extrapolate) = choice
    used = [FACTORS.index(factor) for factor in factors]
    found, differences = [], []
    for seed, (weights, halves) in enumerate(runs):
        own = halves[:, :, :, used, is_selected].reshape(*halves.shape[:3], len(used), 1, -1)
        means = np.tensordot(weights, own[:, :, 0], 1)
        # Circuit i has the share |w_i| / sum |w| of the budget, so it adds |w_i| sum |w| / budget times its
        # variance.
        sizes = np.abs(weights)
        variances = np.tensordot(sizes, own[:, :, 1].mean(axis=1), 1) * sizes.sum() / budget
        variances /= (line_shares(factors) / line_shares(factors).sum())[:, None, None]
        draws = max(50, DRAWS_OF_SHOTS // task.exact.shape[1])
        noise = np.sqrt(variances) * np.random.default_rng(seed).normal(
            size=(len(used), draws, task.exact.size)
        )
        found.append(extrapolate(means.mean(axis=0) + noise) - task.exact.ravel())
        differences.append((extrapolate(means[0] + noise) - extrapolate(means[1] + noise)) / 2)
    squares = np.square([found, differences]).reshape(2, -1, *task.exact.shape)
    return 1e3 * np.sqrt(squares.mean(axis=(1, 3))).T


def best(task, candidates, may_choose=True):
    """Return the least error of any candidate's runs, and its noise, for each setting and kind of help."""
    found = {}
    for help_, choices in CHOICES.items():
        budget = 10 * BUDGET if "10 times" in help_ else BUDGET
        calls = choices if may_choose else choices[-1:]
        cases = np.array([errors(task, runs, call, budget) for runs in candidates for call in calls])
        for setting, name in enumerate(task.names):
            found[name, help_] = cases[np.argmin(cases[:, setting, 0]), setting]
    return found


def of_a_density_matrix(task, rows, columns, entries):
    """Return a state that was simulated exactly as the one run of one circuit."""
    return [(np.ones(1), np.array([[task.measure_entries(rows, columns, entries)] * 2]))]


def batch_results(molecule, kind):
    task = kind(molecule, RATE)
    device = Device(task)
    tops = [[device.run(rt.prepare.batch(task.state, k, "top", rng=0))] for k in TOP]
    found = {"top": best(task, tops)}
    for name, options in BATCHES.items():
        options = {"k": 4} | options if kind is Energy else options  # as the manual advises
        batches = (rt.prepare.batch(task.state, rng=seed, progress=False, **options) for seed in range(SEEDS))
        found[name] = best(task, [list(map(device.run, batches))], may_choose=False)
    state = task.state.to_dense()
    rows, columns = (each.ravel() for each in np.meshgrid(*[np.flatnonzero(state)] * 2))
    entries = np.tile(state[rows] * state[columns].conj(), (len(FACTORS), 1))
    found["limit"] = best(task, [of_a_density_matrix(task, rows, columns, entries)], may_choose=False)
    return found


def results_of(names, kind):
    """Return the error and its noise by molecule, method, and (setting, help)."""
    by_size = sorted(names, key=lambda name: -len(ground_state(name)[0].values))
    found = dict(
        zip(by_size, in_parallel(batch_results, [(name, kind) for name in by_size], "molecules"), strict=True)
    )
    return {name: found[name] for name in names}


def short(value):
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.1f}"


def report(found, kind):
    for setting in kind.names:
        methods = ["top", *BATCHES, "limit"]
        rows = [
            [
                name,
                *(" / ".join(short(own[m][setting, h][0]) for m in methods) for h in CHOICES),
            ]
            for name, own in found.items()
        ]
        table(f"{setting}, in thousandths: {' / '.join(methods)}", ["", *CHOICES], rows)
        rows = []
        for method, rival in itertools.product([*BATCHES, "limit"], ["top"]):
            gains = np.array(
                [
                    [own[rival][setting, h][0] / own[method][setting, h][0] for h in CHOICES]
                    for own in found.values()
                ]
            )
            rows.append(
                [
                    f"{method}, over {rival}",
                    *(f"{np.median(c):.2f} ({c.min():.2f} to {c.max():.1f})" for c in gains.T),
                ]
            )
        table("How many times closer: the median, and the range", ["", *CHOICES], rows)
        for method in ("top", *BATCHES):
            shares = [
                max(own[method][setting, h][1] / own[method][setting, h][0] for own in found.values())
                for h in CHOICES
            ]
            print(
                f"The simulation's largest share of an error of {method}:",
                *(f"{share:.0%}" for share in shares),
            )
    rows = []
    for name in found:
        state, H, _ = ground_state(name)
        batch = rt.prepare.batch(state, method="paired", rng=0, progress=False)
        distinct = np.unique(contents_in(batch).members.first_copies()).size
        rows.append([name, H.num_qubits, len(state.values), len(batch), distinct, short(batch.overhead)])
    table("The paired batches", ["", "qubits", "amplitudes", "circuits", "distinct", "overhead"], rows)


def draw(found):
    figure, axes = plt.subplots(2, 1, figsize=(10, 6), layout="constrained", sharex=True)
    bars = [
        ("the best top", "top", COLOURS["top"]),
        ("paired batch", "paired", COLOURS["signed"]),
        ("perfect preparation", "limit", "0.75"),
    ]
    titles = {"post-selected": "post-selection", "and ZNE": "post-selection and zero-noise extrapolation"}
    for ax, (help_, title) in zip(axes, titles.items(), strict=True):
        for place, (label, method, colour) in enumerate(bars):
            heights = [own[method][Occupations.names[1], help_][0] for own in found.values()]
            drawn = ax.bar(
                np.arange(len(found)) + 0.28 * (place - 1), heights, 0.28, color=colour, label=label
            )
            ax.bar_label(drawn, list(map(short, heights)), fontsize=7)
        ax.set_xticks(range(len(found)), list(found), rotation=30, ha="right")
        ax.set_ylabel("error (thousandths)")
        ax.set_title(title, fontsize=10)
        ax.margins(y=0.12)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    save(figure, "devices")


def occupations():
    found = results_of(MOLECULES | HELD_OUT, Occupations)
    report(found, Occupations)
    draw(found)


def energies():
    report(results_of(MOLECULES, Energy), Energy)


def on_aer_in(task, circuit, is_kept):
    """Return what Aer's density matrices give in a task, with the axes of `measure`, but only the means."""
    states = np.arange(2**circuit.num_qubits)
    found = np.zeros((len(FACTORS), 2, *task.exact.shape))
    for (row, factor), (column, then) in itertools.product(enumerate(FACTORS), enumerate(task.thens)):
        chances = on_aer(circuit.compose(then), factor).diagonal().real
        error = SETTINGS[column].readout_error
        for qubit in range(circuit.num_qubits):
            chances = (1 - error) * chances + error * chances[states ^ 1 << qubit]
        signs = np.where(np.bitwise_count(task.masks[:, None] & states) % 2, -1, 1)
        found[row, :, column] = [signs @ kept / kept.sum() for kept in (chances, chances * is_kept)]
    return found


def check():
    """A paired batch and a long circuit for H4 in both tasks, beside Aer's density matrices."""
    energy, occupations = Energy("H4", RATE), Occupations("H4", RATE)
    states = np.arange(256)
    rows = []
    for task, options in itertools.product(
        (energy, occupations), [BATCHES["paired"], {"k": 16, "method": "top"}]
    ):
        batch = rt.prepare.batch(task.state, rng=0, **options)
        weights, halves = Device(task).run(batch)
        ours = np.tensordot(weights, halves[:, :, 0].mean(axis=1), 1)
        theirs = 0
        routed = circuits_of(contents_in(batch), QuantumCircuit(8), task.run).circuits
        for weight, circuit in zip(weights, routed, strict=True):
            if task is occupations:
                theirs += weight * on_aer_in(task, circuit, energy.is_kept)
                continue
            places = circuit.layout.final_index_layout()
            order = sum((states >> qubit & 1) << place for qubit, place in enumerate(places))
            entries = np.array([on_aer(circuit, factor)[np.ix_(order, order)].ravel() for factor in FACTORS])
            theirs += weight * task.measure_entries(*np.divmod(np.arange(256**2), 256), entries)[0]
        for (setting, name), factor, column in itertools.product(enumerate(task.names), (0, 1), range(2)):
            a, b, exact = ours[factor, column, setting], theirs[factor, column, setting], task.exact[setting]
            cells = (f"{1e3 * rms(each):.2f}" for each in (a - exact, b - exact, a - b))
            rows.append([name, batch.method, FACTORS[factor], list(CHOICES)[column], *cells])
    header = ["", "method", "noise factor", "", "our error", "Aer's", "difference"]
    table("H4 with no shot noise", header, rows)


def energy_on(name, seed):
    """Return the error and the bar of LiH's energy, from real shots with no gate noise."""
    state, hamiltonian, _ = ground_state("LiH")
    options = {"seed_simulator": 10**6 * seed}
    sampler = BackendSamplerV2(backend=AerSimulator(), options=options)
    estimator = BackendEstimatorV2(backend=AerSimulator(), options=options)
    batch = rt.prepare.batch(state, 4, "paired", rng=0)
    primitive = sampler if name == "sampler" else estimator
    result = batch.run(primitive, hamiltonian, total_shots=100_000, progress=False)
    return result.mean - rt.prepare.expectation(batch, hamiltonian), result.stderr, result.shots


def primitives():
    rows = []
    for name in ("sampler", "estimator"):
        errors, bars, shots = np.transpose(in_parallel(energy_on, [(name, seed) for seed in range(16)], name))
        rows.append([name, round(shots.mean()), short(1e3 * rms(errors)), short(1e3 * rms(bars))])
    table("LiH's energy in 16 runs, in mHa", ["", "executions", "error", "bar"], rows)


if __name__ == "__main__":
    for part in (check, occupations, energies, primitives):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
