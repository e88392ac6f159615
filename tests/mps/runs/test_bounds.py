"""Each bias bound is met with equality, or nearly, so that a smaller one fails."""

import decimal
import functools

import numpy as np
import pytest
from helpers import circuit_of, gates_of, local_observables, random_problem
from oracles import HEISENBERG, basis_state, pauli_expectations, random_brickwork, run_dense

from randtrunc._base.names import METHODS
from randtrunc._paper.cutter import Cutter
from randtrunc.mps import MPS, estimate, tebd

pytestmark = pytest.mark.usefixtures("on_chains")

CNOT = np.eye(4)[[0, 1, 3, 2]]


def test_the_cutoff_bound_of_unbiased_is_nearly_attained():
    small = 0.01
    problem = {"circuit": circuit_of([(CNOT, [0, 1])], [2, 2]), "max_bond": 2, "cutoff": 1e-3}
    state = MPS.product([[np.sqrt(1 - small**2), small], 0])
    result = estimate(state, ["X0 X1", "X0 X1 - 3"], **problem)
    assert result.mean[0] == pytest.approx(0, abs=1e-15)
    assert result.bias_bound == pytest.approx(np.array([1, 4]) * small * (2 + small))
    assert 0.99 * result.bias_bound[0] < state_value(state, problem) < result.bias_bound[0]


def state_value(state, problem):
    return pauli_expectations(run_dense(state.to_dense(), [(CNOT, [0, 1])], [2, 2]), ["X0 X1"])[0]


def test_discarded_is_the_norm_of_what_was_dropped():
    cutter = Cutter("unbiased", "pivotal", 0)
    _, drawn = cutter.cut(np.full(4, 0.5), 1)
    values = drawn[0] * np.array([0.96, 0.28])
    cutter.cut(values, 2, survivors=1)
    assert cutter.log.discarded == pytest.approx(values[1]) == pytest.approx(0.56)


@pytest.mark.parametrize("method", ["top", "trace", "robustness"])
def test_errors_of_several_cuts_add_up(method):
    weak = np.array([np.cos(0.05), 0, 0, np.sin(0.05)])
    one, two = (
        estimate(MPS.from_dense(v), "3 X0 X1 + 1", max_bond=1, method=method, rng=0).bias_bound
        for v in (weak, np.kron(weak, weak))
    )
    distance = {"top": np.sin(0.05), "robustness": np.sin(0.1) / (1 + np.sin(0.1))}.get(method)
    if distance is not None:
        assert one == pytest.approx(6 * distance)
    assert two == pytest.approx(2 * one)
    assert one >= 3 * np.sin(0.1)  # a product state has <X X> = 0


@pytest.mark.parametrize(("method", "cutoff"), [("trace", 0), ("unbiased", 1e-5)])
def test_branches_keep_the_bound(method, cutoff):
    circuit = tebd(6, HEISENBERG, 1.5, dt=0.125)
    problem = {
        "circuit": circuit,
        "max_bond": 4,
        "method": method,
        "cutoff": cutoff,
        "samples": 128,
        "rng": 0,
    }
    plain, forked = (estimate(MPS.product("010101"), "Z2", **problem, branches=b) for b in (1, 4))
    assert forked.mean != plain.mean
    assert forked.bias_bound == pytest.approx(plain.bias_bound, rel=0.05)
    assert plain.bias_bound < 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rounded", [lambda gate: gate.astype(np.complex64), lambda gate: gate.round(8)])
def test_gates_that_are_nearly_unitary_keep_their_bound(method, rounded):
    problem, exact = random_problem()
    circuit = circuit_of([(rounded(gate), sites) for gate, sites in random_brickwork(6, 4)], [2] * 6)
    clean, result = (estimate(**problem | c, method=method, rng=0) for c in ({}, {"circuit": circuit}))
    assert result.bias_bound == pytest.approx(clean.bias_bound, abs=1e-4)
    assert np.all(result.bias_bound >= clean.bias_bound - 1e-6)
    assert np.all(np.abs(result.mean - exact) <= result.bias_bound + 4 * result.stderr)


def test_a_slight_stretch_is_in_the_bound():
    """<X X> plus the norm never varies, so all that the mean can miss by is bias."""
    circuit = circuit_of([((1 + 9e-6) * np.eye(2), [0])] * 100, [2, 2])
    result = estimate(MPS.from_dense([1, 0, 0, 1]), "X0 X1", circuit=circuit, max_bond=1, rng=0)
    assert 0.99 * result.bias_bound < result.mean - 1 <= result.bias_bound * (1 + 1e-9)


class TestImaginaryTime:
    total_z = " + ".join(f"Z{i}" for i in range(6))

    def run(self, bits, time, dt=0.1, method="unbiased"):
        circuit = tebd(6, 4 * HEISENBERG, time, dt=dt, imaginary=True)
        return estimate(MPS.product(bits), self.total_z, circuit=circuit, max_bond=8, method=method)

    @pytest.mark.parametrize("time", [6, 7, 8, 10])
    def test_a_run_that_rounding_may_have_taken_over_is_refused_unless_a_state_vector_is_safe(
        self, time, monkeypatch
    ):
        with pytest.raises(ValueError, match="magnify rounding"):
            self.run("000001", time)
        monkeypatch.undo()  # which allows a state vector again
        circuit = tebd(6, 4 * HEISENBERG, time, dt=0.1, imaginary=True)
        result = estimate(MPS.product("000001"), self.total_z, circuit=circuit)
        assert abs(result.mean - 4) <= result.bias_bound < 1e-9

    def test_a_single_run_is_refused_too(self):
        with pytest.raises(ValueError, match="magnify rounding"):
            tebd(6, 4 * HEISENBERG, 10, dt=0.1, imaginary=True).run(MPS.product("000001"))

    @pytest.mark.parametrize("time", [0.5, 2, 3, 4, 5])
    def test_the_bound_holds_on_the_way_there(self, time):
        """It covers what becomes of a rounding error that flips one spin."""
        step = tebd(6, 4 * HEISENBERG, 0.1, dt=0.1, imaginary=True)
        units = np.eye(64)[[0b000001, 0b001001]]
        is_elsewhere = [index.bit_count() != 1 for index in range(64)]
        for _ in range(round(10 * time)):
            units = [step.run(MPS.from_dense(unit)).to_dense() for unit in units]
            units[0][is_elsewhere] = 0  # as in exact arithmetic
        state_error = 1e-15 * np.linalg.norm(units[1]) / np.linalg.norm(units[0])
        result = self.run("000001", time, method="top")
        assert abs(result.mean - 4) <= result.bias_bound
        assert min(12, 12 * state_error) <= result.bias_bound

    @pytest.mark.parametrize(("bits", "time", "value"), [("010101", 10, 0), ("000001", 1, 4)])
    def test_a_harmless_run_has_a_tiny_bound(self, bits, time, value):
        result = self.run(bits, time)
        assert abs(result.mean - value) <= result.bias_bound < 1e-6
        assert result.bias_bound > 0
        assert result.warnings == ()

    def test_a_step_that_underflows_names_dt(self):
        with pytest.raises(ValueError, match="lower dt"):
            self.run("000000", 400, dt=400)


def test_what_is_not_hermitian_has_a_complex_mean():
    problem, _ = random_problem(bond=2)
    final = run_dense(basis_state("0" * 6), random_brickwork(6, 4), [2] * 6)
    hop = np.kron([[0, 1], [0, 0]], [[0, 0], [1, 0]])
    value = np.vdot(final, run_dense(final, [(hop, [3, 1])], [2] * 6))
    x, y, z = pauli_expectations(final, ["X2", "Y2", local_observables(6)[0]])
    observables = [(hop, [3, 1]), {"X2": 1, "Y2": 1j}, "X2 - 1j Y2", "Z0"]
    exact = np.array([value, x + 1j * y, x - 1j * y, z])
    assert MPS.from_dense(final).expectation(observables) == pytest.approx(exact, abs=1e-13)
    result = estimate(**problem | {"observables": observables}, samples=2000, rng=0)
    assert np.all(np.abs(result.mean - exact) < 3 * result.stderr)
    assert result.stderr.max() < abs(y) / 5
    assert (result.mean[3].imag, result.stderr.dtype, result.labels[1]) == (0, float, "1 X2 + 1j Y2")
    top = estimate(**problem | {"observables": observables}, method="top")
    assert np.all(np.abs(top.mean - exact) < top.bias_bound)


def test_a_stretch_widens_the_bound_of_a_cut():
    """A filter that favours the dropped value makes the same cut cost more."""
    circuit = circuit_of([(np.diag([1 - 9e-6, 1 + 9e-6]), [0])] * 100, [2, 2])
    state = MPS.from_dense([1, 0, 0, 1e-3])
    result = estimate(state, "X0 X1", circuit=circuit, max_bond=1, method="top")
    assert circuit.run(state).expectation("X0 X1") <= result.bias_bound < 2.01e-3


def in_high_precision(vectors, gates):
    """The probabilities after real gates on neighbours, in 80 digits."""
    with decimal.localcontext(prec=80):
        exact = np.vectorize(decimal.Decimal, otypes=[object])
        state = functools.reduce(np.multiply.outer, map(exact, vectors)).ravel()
        for matrix, (site, _) in gates:
            state = (exact(matrix) @ state.reshape(2**site, 4, -1)).ravel()
        return (state * state / (state @ state)).astype(float)


@pytest.mark.parametrize("route", ["state vector", "exact MPS"])
def test_in_imaginary_time_the_bound_holds_or_the_call_is_refused(route, monkeypatch):
    """Domain walls in strong fields, also in a turned basis, where no zero is exact."""
    if route == "state vector":
        monkeypatch.undo()
    n, refused = 8, 0
    signs = 1 - 2 * (np.arange(2**n)[:, None] >> np.arange(n)[::-1] & 1)
    for rng in map(np.random.default_rng, range(40)):
        angle = rng.choice([0, 0, 0.3])
        turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
        both, fields = np.kron(turn, turn), rng.uniform(0, 6) * rng.uniform(-1, 1, n - 1)
        terms = [
            both @ (HEISENBERG.real + field * np.diag([0.5, 0.5, -0.5, -0.5])) @ both.T for field in fields
        ]
        circuit = tebd(n, terms, rng.choice([1, 3, 8, 20]), dt=0.5, imaginary=True)
        vectors = turn.T[np.sort(rng.integers(2, size=n))]
        try:
            result = estimate(
                MPS([each.reshape(1, 2, 1) for each in vectors]), [f"Z{i}" for i in range(n)], circuit=circuit
            )
        except ValueError as error:
            assert "magnify rounding" in str(error)  # noqa: PT017
            assert route == "exact MPS" or angle
            refused += 1
            continue
        assert result.route == route
        assert np.all(
            np.abs(result.mean - in_high_precision(vectors, gates_of(circuit)) @ signs) <= result.bias_bound
        )
    assert 0 < refused <= 24
