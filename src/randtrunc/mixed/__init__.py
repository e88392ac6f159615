"""Optimal k-sparse mixtures for small mixed states, by semidefinite programming (extra ``sdp``).

The problem is NP-hard, and the program has one block for each of the C(d, k) supports. It is refused
past d = 32 or C(d, k) k^2 = 20,000. For pure states, use the functions of the same names in `randtrunc`.
"""

from .._paper.moments import Mixture
from ._density_matrices import max_fidelity, min_trace_distance, optimal_mixture, robustness

__all__ = ["Mixture", "max_fidelity", "min_trace_distance", "optimal_mixture", "robustness"]
