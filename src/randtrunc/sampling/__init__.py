"""Random subsets of a fixed size with given inclusion probabilities."""

from ._design import Design
from ._pivotal import Pivotal
from ._systematic import Systematic

__all__ = ["Design", "Pivotal", "Systematic"]
