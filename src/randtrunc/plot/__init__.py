"""Plots (extra ``plot``). Each draws on the Matplotlib axes given, or on new ones, and returns them."""

from .._base.extras import needs_extra as _needs_extra

with _needs_extra("plot"):
    import matplotlib as _  # noqa: F401

from ._estimates import estimate, extrapolation
from ._truncations import density_matrices, error_curves, regions

__all__ = ["density_matrices", "error_curves", "estimate", "extrapolation", "regions"]
