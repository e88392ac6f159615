"""A thin SVD that survives the rare failure of LAPACK's fast driver."""

import math

import numpy as np

from .types import Array, Floats


def svd(matrix: Array) -> tuple[Array, Floats, Array]:
    """Try gesdd, then the slower but sturdier gesvd. `matrix` must be finite."""
    try:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        if not math.isnan(values[0]):
            return left, values, right
    except np.linalg.LinAlgError:
        pass
    import scipy.linalg  # slow to import, and seldom needed

    left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    return left, values, right
