"""What quimb's and TeNPy's engines share: their cutter, and what they refuse."""

from .._base.names import DesignName, Method
from .._base.types import Floats, Indices, Seed
from .._paper.cutter import CutLog, Cutter, required_method


class HostCutter(Cutter):
    """The cutter of quimb's and TeNPy's engines. As in those libraries, plain truncation loses weight."""

    def __init__(
        self, method: Method | None, design: DesignName, rng: Seed, log: CutLog | None = None
    ) -> None:
        super().__init__(required_method(method), design, rng, log, top_keeps_norm=False)
        self.fidelity = 1.0  # the product of each result's squared overlap with what was cut

    def cut(self, values: Floats, max_bond: int, survivors: int | None = None) -> tuple[Indices, Floats]:
        """Cut as `Cutter` does, and multiply `fidelity` by this cut's."""
        kept, drawn = super().cut(values, max_bond, survivors)
        if kept.size < values.size:
            before = values / values[0]
            after = drawn / values[0]
            self.fidelity *= float((before[kept] @ after) ** 2 / (before @ before) / (after @ after))
        return kept, drawn


class UnsupportedError(ValueError, NotImplementedError):
    """The input is valid for the host library, but beyond what randomized truncation covers here."""


def require_normalised(method: Method | None, algorithm: str) -> None:
    """Refuse method "unbiased" for an algorithm that is not linear in the state."""
    if method == "unbiased":
        raise UnsupportedError(
            f"{algorithm} is not linear in the state, so method 'unbiased' would not be unbiased; "
            "use 'trace', 'robustness' or 'top', or use TEBD"
        )
