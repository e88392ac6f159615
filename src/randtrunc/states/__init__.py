"""States from chemistry and from other conventions, and the paper's test states."""

from ._amplitudes import from_amplitudes
from ._chemistry import from_ci
from ._families import power_law, random_power_law_mps, two_level, uniform

__all__ = ["from_amplitudes", "from_ci", "power_law", "random_power_law_mps", "two_level", "uniform"]
