"""The design behind each `design=` name."""

from .._base.names import DesignName
from ._design import Design
from ._max_entropy import MaxEntropy
from ._pivotal import Pivotal
from ._systematic import Systematic

DESIGN_CLASSES: dict[DesignName, type[Design]] = {
    "pivotal": Pivotal,
    "systematic": Systematic,
    "maxent": MaxEntropy,
}
