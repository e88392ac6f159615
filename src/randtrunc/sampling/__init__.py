"""Random subsets of a fixed size with given inclusion probabilities."""

from ._design import Design
from ._max_entropy import MaxEntropy
from ._pivotal import Pivotal
from ._probabilities import inclusion_probabilities
from ._systematic import Systematic

__all__ = ["Design", "MaxEntropy", "Pivotal", "Systematic", "inclusion_probabilities"]
