"""The paper's test states, as unit vectors."""

from ._families import power_law, random_power_law_mps, two_level, uniform

__all__ = ["power_law", "random_power_law_mps", "two_level", "uniform"]
