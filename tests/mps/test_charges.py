"""Conserved charges, local values, dense vectors, and Trotter circuits beyond neighbours."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.quantum_info import SparsePauliOp, Statevector, random_statevector
from scipy.linalg import expm

import randtrunc as rt
from randtrunc.mps._chains import blocks
from randtrunc.mps._mps import chain_of


@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.integers(2, 20), st.integers(2, 20)),
    times=st.sampled_from([1, 1, 7]),
    is_complex=st.booleans(),
    rank=st.sampled_from([1, 3, 200]),
    grading=st.sampled_from([0, 12, 60]),
)
def test_blocks_are_factorised_to_rounding_and_keep_their_zeros(
    seed, shape, times, is_complex, rank, grading
):
    rng = np.random.default_rng(seed)
    height, width = np.multiply(shape, times)
    first, second = (rng.normal(size=(size, rank, 2)) @ [1, 1j * is_complex] for size in (height, width))
    row_charges, column_charges = (
        np.append([0, 1], rng.integers(5, size=size - 2)) for size in (height, width)
    )
    matrix = (
        first @ second.T * (row_charges[:, None] == column_charges) * 10 ** -rng.uniform(0, grading, width)
    )
    matrix = (matrix if is_complex else matrix.real) / np.linalg.norm(matrix)
    left, values, right, _ = blocks.blocked_svd(matrix)
    isometry, rest, _ = blocks.blocked_qr(matrix)
    assert values == pytest.approx(np.linalg.svd(matrix, compute_uv=False)[: values.size], abs=1e-14)
    for product in (left * values @ right, isometry @ rest, blocks.blocked_product(isometry, rest)):
        assert np.abs(product - matrix).max() < 1e-14
        assert grading == 60 or not product[matrix == 0].any()
    for each in (left, right.T, isometry):
        assert np.abs(each.conj().T @ each - np.eye(each.shape[1])).max() < 1e-13


def heisenberg(sites, reach=(1,), is_periodic=False):
    pairs = [(i, (i + step) % sites) for step in reach for i in range(sites if is_periodic else sites - step)]
    return SparsePauliOp.from_sparse_list([(2 * p, pair, 0.25) for pair in pairs for p in "XYZ"], sites)


@pytest.mark.parametrize(("bond", "method"), [(3, "unbiased"), (5, "trace"), (24, "unbiased"), (40, "top")])
def test_a_conserved_number_stays_exact(bond, method):
    """The Neel state has equal Schmidt values of different charge, which a dense SVD would mix."""
    circuit = rt.mps.tebd(14, heisenberg(14), 3, dt=0.25)
    for seed in range(3):
        state = circuit.run(rt.mps.MPS.product("01" * 7), bond, method=method, rng=seed)
        assert {index.bit_count() for index in np.flatnonzero(state.to_dense()).tolist()} == {7}


def test_random_cuts_of_blocks_are_unbiased():
    state, circuit = rt.mps.MPS.product("01" * 4), rt.mps.tebd(8, heisenberg(8), 1.5, dt=0.5)
    observables = ["Z3", "X2 X3", "Z0 Z5"]
    exact = circuit.run(state).expectation(observables)
    result = rt.mps.estimate(state, observables, circuit=circuit, max_bond=3, samples=2048, rng=0)
    plain = circuit.run(state, 3, method="top").expectation(observables)
    assert (np.abs(result.mean - exact) < 3 * result.stderr).all()
    assert (np.abs(plain - exact) > 6 * result.stderr).any()


def test_blocks_count_as_less_work(monkeypatch):
    def work():
        circuit = rt.mps.tebd(14, heisenberg(14), 4, dt=0.5)
        return chain_of(circuit.run(rt.mps.MPS.product("01" * 7), 128, method="top")).work

    with_blocks = work()
    monkeypatch.setattr(blocks, "_may_have_blocks", lambda _: False)
    assert with_blocks < 0.6 * work()


@pytest.mark.parametrize("centre", [0, 3, 6])
def test_local_values_at_any_centre_and_in_any_order(centre):
    vector = random_statevector(2**7, 0)
    state = rt.mps.MPS.from_dense(vector).canonical(centre)
    terms = [
        ("Y", [5]),
        ("X", [1]),
        ("ZY", [0, 6]),
        ("XY", [4, 5]),
        ("Z", [3]),
        ("YZ", [1, 2]),
        ("", []),
        ("Z", [6]),
    ]
    operators = [SparsePauliOp.from_sparse_list([(*term, 1)], 7) for term in terms]
    operators.append(sum(weight * each for weight, each in zip([1, 2j, 3] * 3, operators, strict=False)))
    expected = [vector.expectation_value(each) for each in operators]
    assert [state.expectation(each) for each in operators] == pytest.approx(expected, abs=1e-14)
    assert state.normalized().expectation(operators) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8"])
def test_rounding_in_a_dense_vector_adds_no_bond(dtype):
    vector = np.ones(1, dtype)
    for site in range(18):
        vector = np.kron(vector, np.array([np.cos(0.3 + site), np.sin(0.3 + site)], dtype))
    assert max(rt.mps.MPS.from_dense(vector).bond_dimensions) == 1
    vector[5] += 1e3 * np.finfo(dtype).eps
    assert max(rt.mps.MPS.from_dense(vector).bond_dimensions) == 2


def test_a_dense_vector_is_cut_as_compress_cuts_it():
    vector = 3 * random_statevector(2**11, 0).data
    exact = rt.mps.MPS.from_dense(vector)
    assert np.allclose(exact.to_dense(), vector, atol=1e-14)
    for options in ({"max_bond": 5}, {"max_bond": 99, "cutoff": 0.05}):
        cut, expected = rt.mps.MPS.from_dense(vector, **options), exact.compress(**options, method="top")
        assert np.allclose(cut.to_dense(), expected.to_dense(), atol=1e-12)
        assert cut.cut_log.error_bound == pytest.approx(expected.cut_log.error_bound)


def test_the_endian_of_a_dense_vector():
    vector = random_statevector(8, 0)
    little = rt.mps.MPS.from_dense(vector.data, endian="little")
    assert little.expectation("Y0 X1") == pytest.approx(rt.prepare.expectation(vector.data, "Y0 X1"))
    mixed = rt.mps.MPS.from_dense(np.eye(6)[2 * 2 + 1], [2, 3], endian="little")
    assert abs(mixed.overlap(rt.mps.MPS.product([1, 2], [2, 3]))) == pytest.approx(1)
    with pytest.raises(ValueError, match="little-endian"):
        rt.mps.MPS.from_dense(vector, endian="big")


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("imaginary", [False, True])
def test_terms_beyond_neighbours_keep_the_trotter_order(order, imaginary):
    H = heisenberg(5, (1, 2), is_periodic=True) + SparsePauliOp(["XIYIZ", "IIXII", "IZXYI"], [0.3, 0.2, 0.4])
    start = random_statevector(32, 0)
    exact = Statevector(expm(-(1 if imaginary else 1j) * H.to_matrix()) @ start.data)

    def error(dt):
        state = rt.mps.tebd(5, H, 1, dt=dt, order=order, imaginary=imaginary).run(start)
        wanted = rt.mps.MPS.from_dense(exact)
        return np.linalg.norm(state.normalized().to_dense() - wanted.normalized().to_dense())

    assert np.log2(error(1 / 8) / error(1 / 16)) == pytest.approx(order, abs=0.1)


def test_a_term_that_is_too_wide_is_refused():
    with pytest.raises(ValueError, match="limit is 8"):
        rt.mps.tebd(9, "X" * 9, 1, dt=0.1)
