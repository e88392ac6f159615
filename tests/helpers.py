"""Small problems that several test files share."""

import contextlib
import inspect
import sys

import numpy as np
from oracles import basis_state, pauli_expectations, random_brickwork, run_dense

import randtrunc as rt
from randtrunc._paper.cutter import Cutter
from randtrunc.mps._circuit import program_of


def circuit_of(gates, dims):
    circuit = rt.mps.Circuit(len(dims), dims=dims)
    for matrix, sites in gates:
        circuit.apply(matrix, sites)
    return circuit


def local_observables(n):
    return [f"Z{i}" for i in range(n)] + [f"Z{i} Z{i + 1}" for i in range(n - 1)]


def random_problem(n=6, layers=4, bond=3):
    """Keywords for `estimate`, and the exact answer."""
    gates, observables = random_brickwork(n, layers), local_observables(n)
    problem = {
        "state": rt.mps.MPS.product("0" * n),
        "observables": observables,
        "circuit": circuit_of(gates, [2] * n),
        "max_bond": bond,
    }
    return problem, pauli_expectations(run_dense(basis_state("0" * n), gates, [2] * n), observables)


def assert_same_result(first, second):
    assert (first.samples, first.seed, first.log_norm_growth) == (
        second.samples,
        second.seed,
        second.log_norm_growth,
    )
    assert all(map(np.array_equal, first.history, second.history))
    for name in ("mean", "stderr", "bias_bound"):
        assert np.array_equal(getattr(first, name), getattr(second, name))


def assert_canonical(tensors, centre):
    for site, tensor in enumerate(tensors):
        if site != centre:
            rows = tensor.reshape(-1, tensor.shape[2]).T if site < centre else tensor.reshape(len(tensor), -1)
            assert np.abs(rows @ rows.conj().T - np.eye(len(rows))).max() < 1e-10


def record_cuts(monkeypatch, context=lambda: None):
    """A list that gains (values handed to the sampler, values drawn, context()) at every cut."""
    cuts, cut = [], Cutter.cut

    def recorded(self, values, *limits):
        seen = context()
        kept, drawn = cut(self, values, *limits)
        cuts.append((values.copy(), drawn.copy(), seen))
        return kept, drawn

    monkeypatch.setattr(Cutter, "cut", recorded)
    return cuts


def assert_schmidt_values(v, bond, values):
    """The dense qubit state has these Schmidt values, up to its norm, between sites bond and bond + 1."""
    exact = np.linalg.svd(np.reshape(v, (2 ** (bond + 1), -1)), compute_uv=False)
    padded = np.zeros((2, max(len(exact), len(values))))
    padded[0, : len(exact)], padded[1, : len(values)] = exact, np.sort(values)[::-1]
    padded /= np.linalg.norm(padded, axis=1, keepdims=True)
    assert np.abs(padded[0] - padded[1]).max() < 1e-10


@contextlib.contextmanager
def names_called():
    """A set that gains the name of every Python function that runs."""
    names = set()
    sys.setprofile(lambda frame, event, _: names.add(frame.f_code.co_name) if event == "call" else None)
    try:
        yield names
    finally:
        sys.setprofile(None)


def public_methods(cls):
    """By their functions' own names, so that an alias counts as what it stands for."""
    members = (inspect.getattr_static(cls, name) for name in dir(cls) if not name.startswith("_"))
    functions = (getattr(m, "fget", None) or getattr(m, "__func__", m) for m in members)
    return {inspect.unwrap(f).__name__ for f in functions if inspect.isfunction(f)}


def dense_rows(states, d):
    """The sparse states that a batch drew, at unit norm."""
    rows = np.zeros((len(states), d), complex)
    for row, state in zip(rows, states, strict=True):
        row[state.bits @ (1 << np.arange(state.qubits))] = state.values / np.linalg.norm(state.values)
    return rows


def gates_of(circuit):
    return [(gate.matrix, gate.sites) for gate in program_of(circuit).gates]


def method_for(engine):
    """Our engines need a method, and their hosts take none."""
    return {"method": "trace"} if hasattr(engine, "cut_log") else {}
