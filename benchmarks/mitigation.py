"""One mitigated call with real shots on Aer, beside what the simulation of `devices.py` predicts for it.

`cpu` times the library's own work in such a call, without the sampler's.
"""

import timing  # noqa: F401  # isort: skip

import functools
import itertools
import sys
import tempfile
import time
import types
import warnings
from pathlib import Path

import numpy as np
from devices import BUDGET, RATE, Device, errors, polynomial
from gate_noise import ONE_QUBIT_SHARE
from noisy_tasks import Occupations, router
from qiskit import QuantumCircuit
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, SamplerPubResult
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from reporting import in_parallel, rms, table

import randtrunc as rt

# Each has the k of `top` and the number of runs. A circuit on 10 qubits takes Aer several seconds.
MOLECULES = {"H4": (16, 3), "LiH": (12, 1)}
FITS = {"post-selected": (1,), "and a line through 1 and 3": (1, 3)}


class RoutedAsInTheTask:
    """A pass manager that routes a state's circuit as `devices.py` does, and keeps what follows."""

    def __init__(self, task):
        self.task = task

    def run(self, circuits):
        following = (
            len(self.task.thens[0].data) + 1 + 2 * self.task.orbitals
        )  # and a barrier, and the readout
        results = []
        for circuit in circuits:
            preparation, rest = QuantumCircuit(circuit.qubits), circuit.copy_empty_like()
            for place, step in enumerate(circuit.data):
                (preparation if place < len(circuit.data) - following else rest).append(step)
            (routed,) = self.task.run([preparation])
            results.append(rest.compose(routed, front=True))
        return results


def request_for(task, factors):
    qubits = 2 * task.orbitals
    observables = [" ".join(f"Z{q}" for q in range(qubits) if mask >> q & 1) for mask in task.masks.tolist()]
    spins = [range(task.orbitals), range(task.orbitals, qubits)]
    mitigation = rt.prepare.Mitigation(spins, factors if len(factors) > 1 else None)
    return {
        "observables": observables,
        "then": task.thens[0],
        "total_shots": BUDGET,
        "mitigation": mitigation,
    }


def row(molecule, method, name):
    task, factors = Occupations(molecule, RATE), FITS[name]
    k, runs = MOLECULES[molecule]
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(RATE, 2), "cx")
    model.add_all_qubit_quantum_error(depolarizing_error(RATE * ONE_QUBIT_SHARE, 1), "u")
    options = {
        "backend_options": {"method": "density_matrix", "noise_model": model, "max_parallel_threads": 1}
    }
    batch = rt.prepare.batch(task.state, k if method == "top" else None, method, rng=0)
    request = request_for(task, factors) | {"pass_manager": RoutedAsInTheTask(task), "progress": False}
    results = [batch.run(SamplerV2(seed=10**6 * run, options=options), **request) for run in range(runs)]
    fit = polynomial(factors, len(factors) - 1)
    predicted = errors(task, [Device(task).run(batch)], (1, (factors, fit)))[0, 0]
    measured = 1e3 * rms([result.mean - task.exact[0] for result in results])
    bar = 1e3 * rms([result.stderr for result in results])
    cells = (f"{each:.1f}" for each in (measured, predicted, bar))
    return [molecule, method, name, *cells, f"{results[0].kept_share:.0%}"]


def shots():
    cases = list(itertools.product(MOLECULES, ("top", "paired"), FITS))[::-1]
    header = ["", "", "", "error", "predicted", "stderr", "kept"]
    table("Occupations after 40 CNOTs, in thousandths", header, in_parallel(row, cases, "runs")[::-1])


class RandomSampler(BaseSamplerV2):
    """Its shots are random, and half of them keep the electrons. It counts its own CPU time."""

    seconds = 0

    def run(self, pubs):
        start, rng = time.process_time(), np.random.default_rng(0)
        results = []
        for _, _, count in pubs:
            bits = rng.permuted(np.broadcast_to(np.arange(7) < 4, (count, 2, 7)), axis=2).reshape(count, 14)
            bits ^= rng.random(bits.shape) < 0.05
            results.append(SamplerPubResult(DataBin(meas=BitArray.from_bool_array(bits))))
        self.seconds += time.process_time() - start
        return types.SimpleNamespace(result=lambda: results)


def cpu():
    task = Occupations("NH3", RATE)
    rt.prepare.batch(task.state, method="paired", circuits=32)  # loads the compiled code
    rows = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for checkpoint in (None, Path(folder, "jobs.npz")):
            start, sampler = time.process_time(), RandomSampler()
            batch = rt.prepare.batch(task.state, method="paired", circuits=512, rng=0, progress=False)
            manager = types.SimpleNamespace(run=functools.partial(router(14).run, num_processes=1))
            batch.run(sampler, pass_manager=manager, checkpoint=checkpoint, **request_for(task, (1, 3)))
            rows.append([bool(checkpoint), f"{time.process_time() - start - sampler.seconds:.1f}"])
    table("512 circuits on 14 qubits, with drawing and transpiling", ["checkpoint", "CPU seconds"], rows)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["shots", "cpu"]:
        {"shots": shots, "cpu": cpu}[name]()
