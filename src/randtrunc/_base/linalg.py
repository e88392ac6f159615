"""Thin SVD, QR and Schur form of finite float64 or complex128 matrices, and the threads that they use."""

import functools
import math
import sys
from contextlib import AbstractContextManager
from typing import Any, cast

import numpy as np
import threadpoolctl

from .types import Array, Floats

# For small matrices NumPy's wrappers cost as much as the factorisation, so LAPACK is called directly.
_SMALL_QR = 64
_SMALL_SVD = 1024  # entries
_ENTRIES_IN_THE_CACHE = 2**15
_PANEL = 16  # columns


def svd(matrix: Array) -> tuple[Array, Floats, Array]:
    """Return the thin SVD as (U, S, Vh). If LAPACK's gesdd does not converge, the slower gesvd takes over."""
    try:
        if matrix.size <= _SMALL_SVD:
            lapack = _scipy_linalg().lapack
            gesdd = lapack.zgesdd if matrix.dtype.kind == "c" else lapack.dgesdd
            left, values, right, failed = gesdd(matrix, 1, 0)
        else:
            left, values, right = np.linalg.svd(matrix, full_matrices=False)
            failed = False
        if not (failed or math.isnan(values[0])):
            return left, values, right
    except np.linalg.LinAlgError:
        pass
    left, values, right = _scipy_linalg().svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, right


def qr(matrix: Array) -> tuple[Array, Array]:
    """Return the thin QR decomposition, as the isometry and the upper triangle."""
    rank = min(matrix.shape)
    if rank > _SMALL_QR:
        isometry, rest = np.linalg.qr(matrix)
        return isometry, rest
    lapack = _scipy_linalg().lapack
    is_complex = matrix.dtype.kind == "c"
    factorise = lapack.zgeqrf if is_complex else lapack.dgeqrf
    unpack = lapack.zungqr if is_complex else lapack.dorgqr
    packed, reflectors, _, _ = factorise(matrix)
    isometry, _, _ = unpack(packed[:, :rank], reflectors)
    return isometry, packed[:rank] * _upper_mask(rank, matrix.shape[1])


def triangle(matrix: Array) -> Array:
    """Return the R of a QR decomposition. A tall matrix goes in pieces that stay in the cache."""
    height, width = matrix.shape
    step = max(8 * width, _ENTRIES_IN_THE_CACHE // width)
    if height > step:
        return triangle(
            np.vstack([triangle(matrix[start : start + step]) for start in range(0, height, step)])
        )
    lapack = _scipy_linalg().lapack
    factorise = lapack.zgeqrt if matrix.dtype.kind == "c" else lapack.dgeqrt
    packed = factorise(min(_PANEL, height, width), matrix)[0]
    return np.asarray(np.triu(packed[:width]))


def schur(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of a normal matrix, and a basis that is unitary at degenerate ones too."""
    _, _, eigenvalues, basis, _, _ = _scipy_linalg().lapack.zgees(lambda _: None, matrix)
    return eigenvalues, basis


@functools.lru_cache(maxsize=256)
def _upper_mask(rows: int, columns: int) -> Floats:
    return np.triu(np.ones((rows, columns)))


@functools.cache
def _scipy_linalg() -> Any:
    import scipy.linalg  # slow to import, and the truncate command seldom needs it

    return scipy.linalg


def one_blas_thread() -> AbstractContextManager[object]:
    """Return a context in which BLAS uses one thread.

    Workers then do not fight for cores, and every worker count gives the same bits.
    """
    _scipy_linalg()  # SciPy brings its own BLAS, which must be loaded to be limited
    return cast(AbstractContextManager[object], _thread_pools(len(sys.modules)).limit(limits=1))


@functools.lru_cache(maxsize=1)
def _thread_pools(module_count: int) -> Any:
    """Return the controller of the loaded libraries.

    Finding them is slow, so it is redone only after an import.
    """
    return threadpoolctl.ThreadpoolController()


def real_if_possible(array: Array) -> Array:
    """Return the real part if the imaginary part is zero, since real arithmetic is several times cheaper.

    The result may be `array` itself, or a view of it.
    """
    return array if array.imag.any() else array.real
