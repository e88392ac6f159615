"""Light cones, site orders and routes change no exact answer, and cut less."""

import itertools

import numpy as np
import pytest
from helpers import assert_canonical, assert_same_result, circuit_of
from hypothesis import given
from hypothesis import strategies as st
from oracles import PAULI, basis_state, complex_normal, pauli_expectations, random_brickwork, run_dense
from scipy.stats import unitary_group

from randtrunc._circuits.cones import light_cone
from randtrunc._circuits.gates import Gate, operator_on
from randtrunc._circuits.programs import Program, simplified
from randtrunc.mps import MPS, _choice, estimate
from randtrunc.mps._chains.chain import Chain
from randtrunc.mps._circuit import circuit_from
from randtrunc.mps._pilots import Prefix
from randtrunc.mps._plans import Planner

pytestmark = pytest.mark.usefixtures("on_chains")

CNOT, SWAP = np.eye(4)[[0, 1, 3, 2]], np.eye(4)[[0, 2, 1, 3]]


def mixed_gates(rng, n, count):
    """General, diagonal, controlled and swap gates on up to three sites anywhere."""
    for _ in range(count):
        sites = rng.permutation(n)[: rng.integers(1, 4)]
        size, kind = 2 ** len(sites), rng.integers(4)
        matrix = np.diag(np.exp(1j * rng.normal(size=size)))
        if kind == 0:
            matrix = unitary_group.rvs(size, random_state=rng)
        elif kind == 1:
            matrix[-2:, -2:] = unitary_group.rvs(2, random_state=rng)
        yield SWAP if kind == 2 and size == 4 else matrix, sites


@given(st.integers(3, 7), st.integers(0, 9999), st.booleans())
def test_every_plan_is_exact(n, seed, entangled):
    rng = np.random.default_rng(seed)
    state = MPS.from_dense(complex_normal(rng, 2**n)) if entangled else MPS.product(complex_normal(rng, n, 2))
    a, b = rng.permutation(n)[:2].tolist()
    strings = [f"Z{a}", f"{rng.choice(list('XZ'))}{a} Z{b}"]
    observables = [*strings, (np.kron(PAULI[strings[1][0]], PAULI["Z"]), [a, b])]
    stages, v, exact = [], state.to_dense(), []
    for _ in range(rng.integers(1, 4)):
        gates = list(mixed_gates(rng, n, rng.integers(12)))
        stages.append([Gate(*operator_on(*gate, [2] * n)) for gate in gates])
        v = run_dense(v, gates, [2] * n)
        exact.append(pauli_expectations(v, [*strings, strings[1]]))
    circuit = circuit_from(Program((2,) * n, [*stages, []], tuple(range(len(stages)))))
    final = circuit.run(state)
    assert final.to_dense() == pytest.approx(v, abs=1e-11 * np.linalg.norm(v))
    assert_canonical(final.tensors, final.centre)

    for rank in range(5):

        def ranked(plans, settings, budget, rank=rank, **_):
            plans = list(plans)
            return Prefix(plans[rank % len(plans)], settings, budget)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_choice, "best_prefix", ranked)
            assert estimate(state, observables, circuit=circuit, max_bond=8).mean == pytest.approx(
                np.array(exact), abs=1e-11
            )


def test_a_local_observable_does_not_feel_the_length_of_the_chain():
    gate = random_brickwork(2, 1)[0][0]
    short, long = (
        estimate(
            MPS.product("0" * n),
            "Z4",
            circuit=circuit_of([(gate, sites) for _, sites in random_brickwork(n, 4)], [2] * n),
            max_bond=3,
            rng=0,
        )
        for n in (12, 120)
    )
    assert_same_result(short, long)
    assert short.norm_growth > 1


def plans_for(gates, n, measured):
    program = simplified(Program((2,) * n, [gates]), is_product=True, is_whole=False)
    return Planner(light_cone(program, measured), Chain.zeros(program.dims)).plans()


def test_diagonal_gates_do_not_widen_the_light_cone():
    layer = [Gate(np.diag([1, 1j, 1j, 1]), (i, i + 1)) for i in range(19)]
    kick = [Gate(np.array([[0.6, 0.8], [0.8, -0.6]]), (i,)) for i in range(20)]
    (plan,) = plans_for((kick + layer) * 3, 20, {10: 1})
    assert plan.strategy == ("layers", (8, 9, 10, 11, 12))


def test_gates_that_are_not_unitary_reach_beyond_the_light_cone():
    circuit = circuit_of([(CNOT, [0, 2]), (np.diag([0, 1]), [2])], [2] * 3)
    assert estimate(MPS.product([[0.8, 0.6], 0, 0]), "Z0", circuit=circuit, max_bond=2).mean == pytest.approx(
        -1
    )


def test_a_shuffled_chain_is_put_back_in_order():
    names = np.random.default_rng(0).permutation(14)
    gates = [(gate, names[list(sites)]) for gate, sites in random_brickwork(14, 4)[::-1]]
    observables = [f"X{i}" for i in range(14)]
    result = estimate(MPS.product("0" * 14), observables, circuit=circuit_of(gates, [2] * 14), max_bond=16)
    assert result.samples == 1
    assert result.mean == pytest.approx(
        pauli_expectations(run_dense(basis_state("0" * 14), gates, [2] * 14), observables)
    )


def test_a_star_takes_one_step_for_each_gate():
    gates = [Gate(CNOT, (0, i)) for i in range(1, 300)]
    plan = next(plans_for(gates, 300, dict.fromkeys(range(300), 2)))
    assert len(plan.stages[0]) == 299


def distant_problem():
    rng = np.random.default_rng(1)
    gates = [
        (unitary_group.rvs(4, random_state=rng), pair) for pair in itertools.combinations(range(0, 6), 2)
    ][::2]
    observables = ["Z0", "X1 Y4", "Z5"]
    problem = {
        "state": MPS.product("0" * 6),
        "observables": observables,
        "circuit": circuit_of(gates, [2] * 6),
    }
    return problem, pauli_expectations(run_dense(basis_state("0" * 6), gates, [2] * 6), observables)


def test_routed_cuts_have_no_bias():
    problem, exact = distant_problem()
    result = estimate(**problem, max_bond=3, samples=1000, rng=0)
    assert np.all(np.abs(result.mean - exact) < 4 * result.stderr)
    assert result.norm_growth > 1.01


def test_a_checkpoint_keeps_its_route(tmp_path, monkeypatch):
    problem = distant_problem()[0] | {"max_bond": 2, "method": "trace", "rng": 0}
    estimate(**problem, samples=32, checkpoint=tmp_path / "run")
    whole = estimate(**problem, samples=64)
    monkeypatch.setattr(_choice, "best_prefix", None)
    assert_same_result(estimate(**problem, samples=64, checkpoint=tmp_path / "run"), whole)
