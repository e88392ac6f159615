"""Vectors that are mostly zeros, dense or SciPy's, against the same entries with no zeros between them."""

import numpy as np
import pytest
import scipy.sparse
from scipy import sparse

import randtrunc as rt

SIZE = 5000
POSITIONS = np.sort(np.random.default_rng(0).permutation(SIZE)[:40])
VALUES = np.random.default_rng(1).normal(size=(40, 2)) @ [1, 1j]
DENSE = np.zeros(SIZE, complex)
DENSE[POSITIONS] = VALUES


def unsorted_with_duplicates(row):
    columns = np.r_[POSITIONS[::-1], POSITIONS, 0]
    return sparse.coo_array((np.r_[VALUES[::-1] / 2, VALUES / 2, 0], (0 * columns, columns)), shape=row.shape)


FORMS = {
    "dense": lambda row: row[0],
    "a row": sparse.csr_array,
    "a column": lambda row: sparse.csc_matrix(row.T),
    "a dictionary of keys": sparse.dok_array,
    "one axis": lambda row: sparse.coo_array(row[0]),
    "unsorted, with duplicates": unsorted_with_duplicates,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("method", ["top", "trace", "unbiased"])
def test_draws_have_the_vector_s_own_indices(form, method):
    given = FORMS[form](DENSE[None])
    ensemble, packed = rt.truncate(given, 7, method=method), rt.truncate(VALUES, 7, method=method)
    indices, values = ensemble.sample_sparse(5, rng=0)
    packed_indices, packed_values = packed.sample_sparse(5, rng=0)
    assert np.array_equal(indices, POSITIONS[packed_indices])
    assert values == pytest.approx(packed_values, rel=1e-14)
    assert np.array_equal(np.flatnonzero(ensemble.sample(rng=0)), POSITIONS[packed.sample_sparse(rng=0)[0]])
    assert np.array_equal(ensemble.regions.sampled, POSITIONS[packed.regions.sampled])
    assert ensemble.inclusion.shape == ensemble.witness.shape == (SIZE,)
    assert ensemble.inclusion[POSITIONS] == pytest.approx(packed.inclusion, rel=1e-13)
    assert rt.robustness(given, 7) == pytest.approx(rt.robustness(VALUES, 7), rel=1e-13)


@pytest.mark.parametrize("design", ["pivotal", "systematic", "maxent"])
def test_the_exact_expectation_is_that_of_the_draws(design):
    ensemble = rt.truncate(DENSE, 7, design=design)
    pairs = sparse.coo_array((np.ones(39), (POSITIONS[1:], POSITIONS[:-1])), shape=(SIZE, SIZE))
    neighbours = sparse.csr_array(sparse.diags(DENSE) @ pairs @ sparse.diags(DENSE.conj()))
    observable = neighbours + neighbours.conj().T
    draws = ensemble.sample(2000, rng=0) / np.linalg.norm(DENSE)
    values = np.einsum("nd,dn->n", draws.conj(), observable @ draws.T).real
    assert abs(values.mean() - ensemble.expectation(observable)) < 4 * values.std() / 2000**0.5


def test_a_huge_sparse_vector_is_never_made_dense():
    vector = sparse.coo_array(([0.3, 0.1, 0.4], ([0, 0, 0], [1, 5, 10**12])), shape=(1, 2**50))
    ensemble = rt.truncate(vector, 2, method="top")
    assert ensemble.sample_sparse()[0].tolist() == [1, 10**12]
    assert "dropped=1" in repr(ensemble)
    for dense_result in (ensemble.sample, lambda: ensemble.inclusion):
        with pytest.raises(ValueError, match="sample_sparse"):
            dense_result()


def test_bad_vectors():
    with pytest.raises(TypeError, match="one row or column"):
        rt.truncate(sparse.eye(3), 2)
    with pytest.raises(ValueError, match="zero vector"):
        rt.truncate(sparse.csr_array((1, 9)), 2)
    with pytest.raises(ValueError, match=r"v\[4321\] is NaN"):
        rt.truncate(np.where(np.arange(SIZE) == 4321, np.nan, DENSE), 2)


@pytest.mark.parametrize("shape", [(16, 1), (1, 16)])
def test_a_ket_with_no_dims_is_refused(shape):
    with pytest.raises(ValueError, match=r"`dims`"):
        rt.truncate_schmidt(np.ones(shape), 2)
    with pytest.raises(ValueError, match="Schmidt rank 1"):
        rt.min_trace_distance(np.ones(shape), 2, schmidt=True)


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("shape", [(8,), (8, 1), (1, 8), (8, 1, 1), (1, 8, 1), (1, 1, 8)], ids=str)
@pytest.mark.parametrize("form", ["coo", "dok", "csr", "csc", "lil", "dia", "bsr"])
def test_every_sparse_format_and_shape_gives_the_dense_vector_s_draws(form, shape):
    v, order = np.array([0.7, 0.4, 0, -0.3, 0.25, 0.2j, 0.15, 0.1]), [5, 0, 7, 4, 1, 6, 3, 5]
    try:
        halves = v[order] / np.bincount(order)[order]
        stored = scipy.sparse.coo_array((halves, np.unravel_index(order, shape)), shape).asformat(form)
    except (ValueError, TypeError, NotImplementedError):
        pytest.skip("SciPy has no such array")
    if form == "dok":
        stored = scipy.sparse.dok_array(shape, dtype=complex)
        for index in order:
            stored[tuple(map(int, np.unravel_index(index, shape))) if len(shape) > 1 else index] = v[index]
    sparse, dense = (rt.truncate(each, 3, method="robustness") for each in (stored, v))
    assert sparse.sample(50, rng=0) == pytest.approx(dense.sample(50, rng=0))
    assert sparse.density_matrix() == pytest.approx(dense.density_matrix())
