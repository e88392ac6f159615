"""Circuits for matrix product states: CNOTs beside mps-to-circuit, and signed beside top.

Install the peer with `pip install --no-deps mps-to-circuit==0.1.2`.
"""

import itertools
import sys
import warnings

import numpy as np
import quimb.tensor as qtn
from qiskit import transpile
from qiskit.transpiler import CouplingMap
from reporting import in_parallel, rms, table

import randtrunc as rt
from randtrunc.prepare._low_rank import bond_draws
from randtrunc.prepare._low_rank import staircase as _low_rank
from randtrunc.prepare._weights import request as _request
from randtrunc.prepare._weights.measured import Measured
from randtrunc.prepare._weights.weighting import combined

CIRCUITS = 1024
SHOTS = 1e6


def ground_state(model, n):
    # quimb's spins are halves, so this is the Ising chain at field 1.5.
    H = qtn.MPO_ham_heis(n) if model == "Heisenberg" else qtn.MPO_ham_heis(n, j=(-4, 0, 0), bz=3)
    dmrg = qtn.DMRG2(H, bond_dims=[8, 16, 32, 64], cutoffs=1e-13, p0=qtn.MPS_rand_state(n, 4, seed=0))
    dmrg.solve(tol=1e-9)
    return rt.integrations.quimb.from_quimb(dmrg.state).normalized()


def sizes(circuit):
    """CNOTs and their depth after Qiskit's level 2: all to all, and then on a line."""
    found = []
    for coupling in (None, CouplingMap.from_line(circuit.num_qubits)):
        done = transpile(circuit, None, ["u", "cx"], coupling, optimization_level=2, seed_transpiler=0)
        found += [done.count_ops()["cx"], done.depth(lambda gate: len(gate.qubits) == 2)]
    return found


def infidelity(circuit, state):
    simple = transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)
    zeros = rt.mps.MPS.product("0" * len(state))
    prepared = rt.integrations.qiskit.to_circuit(simple).run(zeros, 64, method="top", cutoff=1e-24)
    return max(0.0, 1 - abs(prepared.overlap(state)) ** 2)


def cnot_rows(n):
    from mps_to_circuit import mps_to_circuit

    exact, rows, layered = ground_state("Heisenberg", n), [], []
    for bond in (2, 4, 8):
        state = exact.compress(bond, method="top")
        arrays = list(rt.integrations.quimb.to_quimb(state.canonical(n - 1)).arrays)
        circuit = rt.prepare.circuit(state)
        ours, theirs = sizes(circuit), sizes(mps_to_circuit(arrays, method="exact"))
        cells = [f"{a:,} / {b:,} = {a / b:.2f}" for a, b in zip(ours, theirs, strict=True)]
        rows.append([n, bond, cells[0], cells[2], cells[1]])
        # The layered method gets as many CNOTs as our circuit has.
        layers = max(1, round(ours[0] / (2 * n)))
        arrays = list(
            rt.integrations.quimb.to_quimb(exact.compress(16, method="top").canonical(n - 1)).arrays
        )
        approximate = mps_to_circuit(
            arrays, method="approximate", num_layers=layers, compress=True, chi_max=32
        )
        layered.append(
            [
                n,
                bond,
                ours[0],
                infidelity(circuit, exact),
                layers,
                sizes(approximate)[0],
                infidelity(approximate, exact),
            ]
        )
    return rows, layered


def cnots():
    rows, layered = (
        list(itertools.chain(*part))
        for part in zip(*in_parallel(cnot_rows, [[12], [50]], "peer"), strict=True)
    )
    table(
        "Ours over mps-to-circuit's exact method", ["sites", "bond", "CNOTs", "on a line", "CNOT depth"], rows
    )
    header = ["sites", "bond", "CNOTs", "infidelity", "layers", "their CNOTs", "their infidelity"]
    table("Beside its layered method, against the ground state", header, layered)


def correlators(tensors, pairs):
    """<X_i X_j> in each member. Their tensors are left isometries."""
    members = len(tensors[0])
    rights = [np.ones((members, 1, 1))]
    for tensor in reversed(tensors):
        half = (tensor.reshape(members, -1, tensor.shape[3]) @ rights[0]).reshape(*tensor.shape[:2], -1)
        rights.insert(0, half @ tensor.conj().reshape(half.shape).swapaxes(1, 2))
    values = []
    for i, j in pairs:
        left = np.broadcast_to(np.eye(tensors[i].shape[1]), (members, *[tensors[i].shape[1]] * 2))
        for site in range(i, j + 1):
            acted = tensors[site][:, :, ::-1] if site in (i, j) else tensors[site]
            half = (left.swapaxes(1, 2) @ acted.reshape(members, len(left[0]), -1)).reshape(
                members, -1, acted.shape[3]
            )
            left = half.swapaxes(1, 2) @ tensors[site].conj().reshape(half.shape)
        values.append((left * rights[j + 1]).sum(axis=(1, 2)).real)
    return np.transpose(values)


def estimate(chain, method, k, circuits, seed, pairs):
    request = _request.Request(method, circuits, seed, k, None, None)
    forecast = bond_draws.forecast_for(chain, request)
    parts = [
        (correlators(d.tensors, pairs), d.weights, d.level)
        for d in bond_draws.draw_low_rank(chain, forecast, request)
    ]
    values, factors, levels = zip(*parts, strict=True)
    weighting = bond_draws.low_rank_weighting(np.concatenate(factors), max(levels), forecast, request)
    known = {"norms": np.ones(len(pairs)), "variances": np.zeros((len(weighting.weights), len(pairs)))}
    result = combined(weighting, Measured(np.concatenate(values), [""] * len(pairs), **known))
    return result, (1 + 2 * weighting.robustness) ** 2


def problem(model, n):
    """Pairs of neighbours along the chain, and pairs about its middle that are 3 to n / 2 apart."""
    state = ground_state(model, n)
    near = [(i, i + 1) for i in range(0, n - 1, 1 if n < 20 else 5)]
    far = [(n // 2 - d // 2, n // 2 - d // 2 + d) for d in range(3, n // 2 + 1, 1 if n < 20 else 3)]
    exact = state.expectation([f"X{i} X{j}" for i, j in near + far]).real
    return state, near + far, len(near), exact


def study_rows(model, n, bonds):
    state, pairs, near, exact = problem(model, n)
    chain, rows = _low_rank.low_rank_state(state, 0)[0], []

    def errors(result, overhead):
        """With the expected shot noise added."""
        total = np.sqrt(np.abs(result.mean - exact) ** 2 + overhead / SHOTS)
        return f"{1000 * rms(total[:near]):.1f} / {1000 * rms(total[near:]):.1f}"

    for k in bonds:
        count = rt.prepare.batch(state, k, "top").circuits[0].count_ops()["cx"]
        row = [f"{model}, {n}", k, f"{count:,}", errors(*estimate(chain, "top", k, 1, 0, pairs))]
        try:
            result, overhead = estimate(chain, "signed", k, CIRCUITS, 0, pairs)
            rows.append([*row, errors(result, overhead), f"{overhead:.3g}"])
        except ValueError:
            rows.append([*row, "refused", "over 10,000, or unsure"])
    return rows


def study():
    cases = [
        ("Heisenberg", 50, (4, 8, 16)),
        ("Ising", 50, (2, 4)),
        ("Ising", 12, (2, 4)),
        ("Heisenberg", 12, (2, 4, 8)),
    ]
    rows = list(itertools.chain(*in_parallel(study_rows, cases, "study")))
    header = ["ground state, sites", "bond", "CNOTs", "top", "signed", "overhead"]
    table(
        "RMS error in thousandths of XX between neighbours / distant sites, at a million shots", header, rows
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", rt.montecarlo.ErrorBarWarning)
    for part in (cnots, study):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
