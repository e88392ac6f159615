"""The paper: the optimal random truncation of one vector, or of one Schmidt spectrum."""

from .optima import k_support_norm, max_fidelity, min_trace_distance, robustness, smallest_k, top_k_norm
from .schmidt import SchmidtEnsemble, truncate_schmidt
from .vector import Ensemble, truncate

__all__ = [
    "Ensemble",
    "SchmidtEnsemble",
    "k_support_norm",
    "max_fidelity",
    "min_trace_distance",
    "robustness",
    "smallest_k",
    "top_k_norm",
    "truncate",
    "truncate_schmidt",
]
