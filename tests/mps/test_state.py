import numpy as np
import pytest
from helpers import assert_canonical
from oracles import (
    PAULI,
    apply_dense,
    assert_mean,
    complex_normal,
    pauli_expectations,
    run_dense,
    trace_distance,
)

import randtrunc as rt
from randtrunc._base.names import DESIGNS, METHODS
from randtrunc.mps import MPS
from randtrunc.mps._chains import chain

DIMS = (2, 3, 4, 1, 2)
V = complex_normal(np.random.default_rng(0), 48)


@pytest.mark.parametrize("scale", [1, 1e-170, 1e170])
def test_dense_round_trip_and_schmidt_values(scale):
    state = MPS.from_dense(V * scale, DIMS)
    assert state.dims == DIMS
    assert state.norm() / scale == pytest.approx(np.linalg.norm(V), rel=1e-12)
    for centre in range(5):
        moved = state.canonical(centre)
        assert_canonical(moved.tensors, centre)
        assert MPS(moved.tensors).to_dense() / scale == pytest.approx(V, abs=1e-11)
    for bond, rows in enumerate([2, 6, 24, 24]):
        exact = np.linalg.svd(V.reshape(rows, -1), compute_uv=False)
        assert state.schmidt_values(bond) / scale == pytest.approx(exact, abs=1e-11)


def test_tensors_and_overlaps():
    rng = np.random.default_rng(1)
    tensors = [complex_normal(rng, *shape) for shape in [(1, 2, 5), (5, 3, 4), (4, 2, 1)]]
    state, dense = MPS(tensors), np.einsum("aib,bjc,ckd->ijk", *tensors).ravel()
    tensors[0][:] = 0
    assert state.to_dense() == pytest.approx(dense)
    assert MPS.from_dense(V[:12], (2, 3, 2)).overlap(state) == pytest.approx(np.vdot(V[:12], dense))


def test_product_states():
    assert np.flatnonzero(MPS.product("0101").to_dense()).tolist() == [5]
    assert MPS.product([2, [1, 1j]], dims=(3, 2)).to_dense() == pytest.approx([0, 0, 0, 0, 1, 1j])
    assert MPS.from_dense([3, 4]).compress(1).to_dense() == pytest.approx([3, 4])


def test_a_norm_beyond_float64_is_kept_as_a_logarithm():
    state = MPS.product([[3, 4]] * 1000)
    assert state.log_norm() == pytest.approx(1000 * np.log(5))
    assert state.expectation("Z999") == pytest.approx(-0.28)
    assert state.normalized().norm() == 1
    with pytest.raises(ValueError, match="normalized"):
        state.norm()


def test_pauli_strings_and_sums():
    state, strings = MPS.from_dense(V[:32]), ["Z0", "Y4", "X1 Y3", "Y3 X1 Z4", "X1 Z2", "Z0 Z1 Z2 Z3 Z4"]
    exact = pauli_expectations(V[:32], strings)
    assert state.expectation(strings) == pytest.approx(exact, abs=1e-13)
    sums = ["0.5 Z0 - 2e-1*X1Y3 + 3", {"Z0": 0.5, "X1 Y3": -0.2, "I2": 3}]
    assert state.expectation(sums) == pytest.approx([0.5 * exact[0] - 0.2 * exact[2] + 3] * 2, abs=1e-13)


@pytest.mark.parametrize("sites", [[1], [0, 4], [2, 1], [4, 0, 2]])
def test_matrices_on_named_sites(sites):
    size = np.prod([DIMS[site] for site in sites])
    M = complex_normal(np.random.default_rng(2), size, size)
    M += M.conj().T
    exact = np.vdot(V, apply_dense(V, M, sites, DIMS)).real / np.vdot(V, V).real
    assert MPS.from_dense(V, DIMS).expectation((M, sites)) == pytest.approx(exact, abs=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("design", DESIGNS)
def test_compress_keeps_its_promises(method, design):
    v = V[:32] / np.linalg.norm(V[:32])
    state, rng = MPS.from_dense(v), np.random.default_rng(0)
    assert state.compress(4, method=method, design=design).to_dense() == pytest.approx(v, abs=1e-12)
    draws = [state.compress(2, method=method, design=design, rng=rng) for _ in range(600)]
    assert all(max(draw.bond_dimensions) == 2 for draw in draws)
    assert_canonical(draws[0].tensors, draws[0].centre)
    dense = np.array([draw.to_dense() for draw in draws])
    assert np.linalg.norm(dense, axis=1) ** 2 == pytest.approx([draw.cut_log.norm_growth for draw in draws])
    if method == "unbiased":
        assert_mean(dense, v)
    else:
        assert trace_distance(v, dense.T @ dense.conj() / 600) <= np.mean(
            [d.cut_log.error_bound for d in draws]
        )
    assert state.to_dense() == pytest.approx(v, abs=1e-12)


def test_two_sites_compress_as_a_bipartite_state():
    draw = MPS.from_dense(V, (6, 8)).compress(3, rng=4)
    ensemble = rt.truncate_schmidt(V, 3, dims=(6, 8))
    assert draw.to_dense() == pytest.approx(ensemble.sample(rng=4))
    assert draw.cut_log.error_bound == pytest.approx(ensemble.spectrum.trace_distance_bound)


def test_cutoff_drops_a_share_of_the_weight():
    state = MPS.from_dense(np.diag(np.sqrt([0.9, 0.07, 0.02, 0.01])).ravel(), 4)
    ranks = [state.compress(4, cutoff=cutoff).bond_dimensions[0] for cutoff in (0, 0.011, 0.031, 0.99)]
    assert ranks == [4, 3, 2, 1]
    assert state.compress(4, cutoff=0.031).cut_log.error_bound == pytest.approx(0.03**0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MPS([]), "at least one"),
        (lambda: MPS([np.ones((2, 2))]), "left, site, right"),
        (lambda: MPS([np.ones((1, 2, 2)), np.ones((3, 2, 1))]), "before site 1"),
        (lambda: MPS([np.ones((2, 2, 2))]), "outer bonds"),
        (lambda: MPS([np.eye(1, 2).reshape(1, 1, 2), np.eye(1, 2, 1).reshape(2, 1, 1)]), "zero"),
        (lambda: MPS.from_dense(np.zeros(4)), "zero"),
        (lambda: MPS.from_dense([1, np.nan]), "NaN"),
        (lambda: MPS.from_dense(np.ones(6)), "check dims"),
        (lambda: MPS.product("012"), "site 2"),
        (lambda: MPS.product("0" * 60).to_dense(), "expectation"),
        (lambda: MPS.product("00").compress(0), "at least 1"),
        (lambda: MPS.product("00").compress(1, cutoff=1), "below 1"),
        (lambda: MPS.product("00").schmidt_values(1), "out of range"),
        (lambda: MPS.product("00").overlap(MPS.product("0")), "same local dimensions"),
        (lambda: MPS.product("00", dims=3).expectation("Z0"), "dimension 3"),
        (lambda: MPS.product("00").expectation((PAULI["Z"], [0, 1])), "shape"),
        (lambda: MPS.product("00").expectation([]), "non-empty"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    "text",
    ["", "Z", "ZZZ", "Q0", "z0", "Z0 Z0", "Z2", "Z-1", "Z0.5", "Z0 +", "Z0 1", "011", "Z 0", "1e999 Z0"],
)
def test_malformed_pauli_strings(text):
    with pytest.raises(ValueError, match=r"Pauli string|site|finite"):
        MPS.product("00").expectation(text)


def test_a_wide_matrix_is_contracted_whole():
    rng = np.random.default_rng(0)
    bra, ket, matrix = (
        rng.normal(size=shape) + 1j * rng.normal(size=shape) for shape in (1024, 1024, (256, 256))
    )
    sites = [9, 0, 2, 3, 5, 4, 7, 8]
    value = MPS.from_dense(bra).matrix_elements(MPS.from_dense(ket), (matrix, sites))
    assert value == pytest.approx(np.vdot(bra, run_dense(ket, [(matrix, sites)], [2] * 10)), rel=1e-12)


def test_all_spectra_take_one_sweep(monkeypatch):
    calls, qr = [], chain.blocked_qr
    state = MPS(np.ones((1 + (i > 0), 2, 1 + (i < 199))) for i in range(200)).canonical(70)
    monkeypatch.setattr(chain, "blocked_qr", lambda matrix: calls.append(1) or qr(matrix))
    assert [state.schmidt_values(bond)[0] for bond in range(199)] == pytest.approx([state.norm()] * 199)
    assert len(calls) < 200


def test_spectra_survive_an_svd_that_does_not_converge(monkeypatch):
    state = MPS.from_dense([3, 0, 0, 4])
    monkeypatch.setattr("scipy.linalg.lapack.dgesdd", lambda *arguments: (None, None, None, 1))
    assert state.schmidt_values(0) == pytest.approx([4, 3])
