"""Seven molecules on a noisy line of qubits: signed batches beside the best top, with the same mitigation.

`check` holds the simulation to Aer's density matrices, and `molecules` is the comparison. Shot noise is
Gaussian, with each noisy circuit's own variance. There are no readout errors.
"""

import timing  # noqa: F401  # isort: skip

import functools
import itertools
import sys

import matplotlib.pyplot as plt
import numpy as np
from gate_noise import ONE_QUBIT_SHARE
from molecules import MOLECULES, ground_state
from noisy_tasks import FACTORS, Energy, Occupations
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from reporting import in_parallel, rms, save, table

import randtrunc as rt
from randtrunc.plot._style import COLOURS

RATE = 3e-3
BUDGETS = (1_600_000, 16_000_000)
SEEDS = 3
# Each has k, the number of circuits, the tolerance, and the share of the weight that is not extrapolated.
SIGNED = {
    "k = 2": (2, 512, 0, 0),
    "k = 3": (3, 512, 0, 0),
    "k = 4": (4, 512, 0, 0),
    "k = 2, 2,048 circuits": (2, 2048, 0, 0),
    "k = 2, tolerance 0.005": (2, 512, 0.005, 0),
    "k = 2, tolerance 0.02": (2, 512, 0.02, 0),
    "k = 3, tolerance 0.005": (3, 512, 0.005, 0),
    "k = 2, ZNE on the heavy circuits": (2, 512, 0, 0.3),
}
PLAIN = "k = 2"
TOP = (1, 2, 3, 4, 6, 8, 12, 16, 24)
TRAJECTORIES = {"top": 30_000, "signed": 8_000}  # in each half of a simulation; short circuits need fewer
DRAWS_OF_SHOTS = 100
HELP = ("no mitigation", "post-selection", "and ZNE")


def polynomial(factors, degree):
    weights = np.linalg.pinv(np.vander(factors, degree + 1))[-1]
    return lambda values: np.tensordot(weights, values, 1)


def exponential(factors):
    """A line through the logarithms, weighted as a fit of the values would be.

    Where that is wild, a plain line.
    """
    line, x = polynomial(factors, 1), np.reshape(factors, (-1, 1, 1))

    def extrapolate(values):
        weights, logs = values**2 / np.sum(values**2, axis=0), np.log(np.abs(values))
        centre = np.sum(weights * x, axis=0)
        slope = np.sum(weights * (x - centre) * logs, axis=0) / np.sum(weights * (x - centre) ** 2, axis=0)
        has_one_sign = np.abs(np.sign(values).sum(axis=0)) == len(factors)
        intercept = np.sum(weights * logs, axis=0) - np.clip(slope, -1, 1) * centre
        return np.where(
            has_one_sign & (np.abs(slope) < 0.5), np.sign(values[0]) * np.exp(intercept), line(values)
        )

    return extrapolate


NO_EXTRAPOLATION = {"none": ((1,), lambda values: values[0])}
EXTRAPOLATORS = {}
for each in ((1, 2), (1, 3), (1, 5), (1, 2, 3), (1, 3, 5)):
    EXTRAPOLATORS |= {
        f"linear {each}": (each, polynomial(each, 1)),
        f"exponential {each}": (each, exponential(each)),
    }
    if len(each) == 3:
        EXTRAPOLATORS[f"quadratic {each}"] = (each, polynomial(each, 2))
# Each kind of help may use all that the ones before it may: whether to post-select, and an extrapolator.
CHOICES = {
    "no mitigation": list(itertools.product([0], NO_EXTRAPOLATION.values())),
    "post-selection": list(itertools.product([0, 1], NO_EXTRAPOLATION.values())),
    "and ZNE": list(itertools.product([0, 1], (NO_EXTRAPOLATION | EXTRAPOLATORS).values())),
}


class Device:
    """Runs batches in one task. A circuit that several batches share is simulated once."""

    def __init__(self, task):
        self.task, self.known, self.rng = task, {}, np.random.default_rng(0)
        self.batches = functools.cache(self._batches)

    def measured(self, circuit, trajectories):
        """Return two independent halves of the simulation, and the routed circuit's CNOTs."""
        key = str([(gate.name, np.round(gate.params, 10).tolist(), gate.qubits) for gate in circuit.data])
        if key not in self.known or self.known[key][2] < trajectories / 2:
            routed, places = self.task.route(circuit)
            halves = np.array([self.task.measure(routed, places, trajectories, self.rng) for _ in range(2)])
            self.known[key] = halves, routed.count_ops().get("cx", 0), trajectories
        return self.known[key][:2]

    def _batches(self, method, k, circuits, tolerance):
        """Return, for each seed: the distinct circuits' weights, their halves, and their CNOTs."""
        runs = []
        for seed in range(SEEDS if method == "signed" else 1):
            batch = rt.prepare.batch(
                self.task.state, k, method, circuits, seed, tolerance=tolerance, progress=False
            )
            first, circuit_of = np.unique(batch._members.first_copies(), return_inverse=True)
            weights = np.bincount(circuit_of, batch.weights)
            counts = TRAJECTORIES[method] * np.abs(weights) / np.abs(weights).sum()
            distinct = (batch.circuits[member] for member in first)
            runs.append((weights, *map(np.array, zip(*map(self.measured, distinct, counts), strict=True))))
        return runs

    def errors(self, runs, budget, choice, light_share=0.0):
        """Return the RMS error, and the part of it that is the simulation's own noise, in thousandths.

        The lightest circuits, up to `light_share` of the weight, run only at the factor 1.
        """
        is_selected, (factors, extrapolate) = choice
        used = [FACTORS.index(factor) for factor in factors]
        errors, differences = [], []
        for seed, (weights, halves, _) in enumerate(runs):
            rng, sizes = np.random.default_rng(seed), np.abs(weights)
            is_light = np.zeros(sizes.size, bool)
            is_light[np.argsort(sizes)] = np.cumsum(np.sort(sizes)) < light_share * sizes.sum()
            # Circuit i has the share |w_i| / sum |w| of the budget, so it adds |w_i| sum |w| / budget times
            # its variance.
            own = halves[:, :, :, used, is_selected]
            means = np.einsum("c,chfo->hfo", weights * ~is_light, own[:, :, 0])
            variances = (
                np.einsum("c,chfo->fo", sizes * ~is_light, own[:, :, 1])
                / 2
                * sizes.sum()
                * len(used)
                / budget
            )
            light_mean = np.einsum("c,cho->o", weights * is_light, own[:, :, 0, 0]) / 2
            light_variance = (
                np.einsum("c,cho->o", sizes * is_light, own[:, :, 1, 0]) / 2 * sizes.sum() / budget
            )
            shape = (len(used), DRAWS_OF_SHOTS * (1 + 19 * (light_mean.size == 1)), light_mean.size)
            noise = np.sqrt(variances)[:, None] * rng.normal(size=shape)
            estimates = extrapolate(means.mean(axis=0)[:, None] + noise)
            errors.append(
                estimates + rng.normal(light_mean, np.sqrt(light_variance), shape[1:]) - self.task.exact
            )
            differences.append(
                extrapolate(means[0][:, None] + noise) - extrapolate(means[1][:, None] + noise)
            )
        return 1e3 * rms(errors), 1e3 * rms(differences) / 2

    def best(self, method, sizes, budget, help_, circuits=1, tolerance=0, light_share=0):
        """Return the least error over k and the choices, the simulation's noise in it, and that k."""
        cases = itertools.product(sizes, CHOICES[help_])
        return min(
            (*self.errors(self.batches(method, k, circuits, tolerance), budget, choice, light_share), k)
            for k, choice in cases
        )


def results_for(molecule, task):
    device = Device(task(molecule, RATE))
    found = {}
    for budget, help_ in itertools.product(BUDGETS, HELP):
        found["top", budget, help_] = device.best("top", TOP, budget, help_)
        for name, (k, *options) in SIGNED.items():
            found[name, budget, help_] = device.best("signed", [k], budget, help_, *options)
    weights, _, cnots = device.batches("signed", *SIGNED[PLAIN][:3])[0]
    sizes = np.abs(weights)
    found["facts"] = [
        ground_state(molecule)[1].num_qubits,
        short(sizes @ cnots / sizes.sum()),
        short(sizes.sum() ** 2),
    ]
    return found


def short(value):
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}"


def report(found, task):
    columns = list(itertools.product(BUDGETS, HELP))
    header = ["", *(f"{budget / 1e6:g}e6, {help_}" for budget, help_ in columns)]

    def cells(method):
        """The axes are the molecule, the column, and (error, the simulation's noise, k)."""
        return np.array([[own[method, *column] for column in columns] for own in found.values()])

    top, signed = cells("top"), cells(PLAIN)
    rows = [
        [name, *(f"{short(a[0])} ({a[2]:.0f}) / {short(b[0])}" for a, b in zip(theirs, ours, strict=True))]
        for name, theirs, ours in zip(found, top, signed, strict=True)
    ]
    table(f"{task.name}: best top (its k) / signed at k = 2", header, rows)

    rows = []
    for name in SIGNED:
        gains = top[..., 0] / cells(name)[..., 0]
        rows.append([name, *(f"{np.median(c):.1f} ({c.min():.1f} to {c.max():.1f})" for c in gains.T)])
    table("How many times closer than the best top: the median, and the range", header, rows)

    facts = [[name, *own["facts"]] for name, own in found.items()]
    table("At k = 2", ["", "qubits", "mean routed CNOTs", "overhead"], facts)
    for name, own in (("top", top), (PLAIN, signed)):
        shares = (own[..., 1] / own[..., 0]).max(axis=0)
        print(f"The simulation's largest share of an error of {name}:", *(f"{share:.0%}" for share in shares))


def draw(found):
    figure, axes = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    bars = [
        ("the k largest amplitudes, at the best k", "top", "top"),
        ("signed batch, k = 2", PLAIN, "signed"),
    ]
    for ax, (task, results) in zip(axes, found.items(), strict=True):
        for place, (label, method, colour) in enumerate(bars):
            heights = [own[method, BUDGETS[0], HELP[-1]][0] for own in results.values()]
            drawn = ax.bar(
                np.arange(len(results)) + 0.4 * place - 0.2, heights, 0.4, color=COLOURS[colour], label=label
            )
            ax.bar_label(drawn, list(map(short, heights)), fontsize=8)
        ax.set_xticks(range(len(results)), results)
        ax.set_ylabel("error (mHa)" if task is Energy else "error (thousandths)")
        ax.set_title("energy" if task is Energy else "occupations after 40 more CNOTs", fontsize=10)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    save(figure, "devices")


def molecules():
    cases = list(itertools.product(reversed(MOLECULES), (Occupations, Energy)))
    results = dict(zip(cases, in_parallel(results_for, cases, "tasks"), strict=True))
    found = {task: {name: results[name, task] for name in MOLECULES} for task in (Energy, Occupations)}
    for task, own in found.items():
        report(own, task)
    draw(found)


def on_aer(circuit, factor):
    """Return the density matrix, with each gate's noise applied `factor` times."""
    model = NoiseModel()
    for name, qubits, rate in (("cx", 2, RATE), ("u", 1, RATE * ONE_QUBIT_SHARE)):
        model.add_all_qubit_quantum_error(depolarizing_error(1 - (1 - rate) ** factor, qubits), name)
    circuit = circuit.copy()
    circuit.save_density_matrix()
    simulator = AerSimulator(method="density_matrix", noise_model=model, max_parallel_threads=1)
    return np.asarray(simulator.run(circuit).result().data()["density_matrix"])


def check():
    """A whole batch and a long circuit for H4 in both tasks, circuit by circuit, beside Aer's density
    matrices.
    """
    energy, occupations = Energy("H4", RATE), Occupations("H4", RATE)
    batches = rt.prepare.batch(energy.state, 2, circuits=64, rng=0), rt.prepare.batch(energy.state, 16, "top")
    signs = np.where(np.bitwise_count(np.arange(256)[:, None] & np.arange(256)) % 2, -1, 1)
    masks = np.array([mask for mask in range(16) if mask.bit_count() <= 2])
    signs = signs[(masks[:, None] + 16 * masks)[occupations.is_observable]]
    rows, rng = [], np.random.default_rng(0)
    for task, batch, factor in itertools.product((energy, occupations), batches, (1, 3)):
        ours, theirs = np.zeros((2, 2, task.exact.size))
        for circuit, weight in zip(batch.circuits, batch.weights, strict=True):
            routed, places = task.route(circuit)
            ours += weight * task.measure(routed, places, 20_000, rng)[0, FACTORS.index(factor)]
            rho = on_aer(routed if task is energy else routed.compose(task.then), factor)
            order = sum((np.arange(256) >> qubit & 1) << place for qubit, place in enumerate(places))
            rho = rho[np.ix_(order, order)]
            for column, kept in enumerate((rho.diagonal().real, rho.diagonal().real * energy.is_kept)):
                values = energy.diagonal @ kept if task is energy else signs @ kept
                others = np.sum(energy.transposed.multiply(rho)).real if task is energy else 0
                theirs[column] += weight * (values / kept.sum() + others)
        for column, name in enumerate(HELP[:2]):
            cells = (
                rms(ours[column] - task.exact),
                rms(theirs[column] - task.exact),
                rms(ours[column] - theirs[column]),
            )
            rows.append([task.name, batch.method, factor, name, *(f"{1e3 * cell:.2f}" for cell in cells)])
    table(
        "H4 with no shot noise", ["", "method", "noise factor", "", "our error", "Aer's", "difference"], rows
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or ["check", "molecules"]:
        {"check": check, "molecules": molecules}[name]()
