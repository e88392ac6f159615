"""Randomized truncation inside TeNPy 1.1.1 (extra ``tenpy``), for finite chains and their charges."""

from ..._base.extras import needs_extra as _needs_extra

with _needs_extra("tenpy"):
    import tenpy as _  # noqa: F401

from ._centre import compress, matrix_elements
from ._svd import svd_theta
from ._sweeps import (
    RandomizedTimeDependentTwoSiteTDVP,
    RandomizedTwoSiteDMRGEngine,
    RandomizedTwoSiteTDVPEngine,
)
from ._tebd import RandomizedTEBDEngine, RandomizedTimeDependentTEBD
from ._tenpy_mps import from_tenpy, to_tenpy

__all__ = [
    "RandomizedTEBDEngine",
    "RandomizedTimeDependentTEBD",
    "RandomizedTimeDependentTwoSiteTDVP",
    "RandomizedTwoSiteDMRGEngine",
    "RandomizedTwoSiteTDVPEngine",
    "compress",
    "from_tenpy",
    "matrix_elements",
    "svd_theta",
    "to_tenpy",
]
