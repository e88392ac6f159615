"""Randomized truncation inside quimb 1.16 (extra ``quimb``), for open chains on NumPy arrays."""

from ..._base.extras import needs_extra as _needs_extra

with _needs_extra("quimb"):
    import quimb.tensor as _  # noqa: F401

from ._algorithms import RandomizedCircuitMPS, RandomizedDMRG2, RandomizedTEBD
from ._quimb_mps import from_quimb, to_quimb
from ._split import split_options

__all__ = [
    "RandomizedCircuitMPS",
    "RandomizedDMRG2",
    "RandomizedTEBD",
    "from_quimb",
    "split_options",
    "to_quimb",
]
