"""What a caller asks of `batch`, checked."""

import dataclasses
from typing import Self

from ..._base.checks import real_number, require_one_of, seed_from, whole_number
from ..._base.names import PREPARATIONS, Method, Preparation
from ..._base.types import Seed

_USUAL_CIRCUITS = 256
_MOST_PAIRED_CIRCUITS = 4096  # unless the caller asks for more
_FEWEST_PAIRED_AMPLITUDES = 3  # a state of two would be its own pair
_FEWEST_CIRCUITS = {"paired": 8, "signed": 4}  # two draws from each part; the other methods have one part


@dataclasses.dataclass(frozen=True)
class Request:
    """The options of `batch`. Exactly one of `k`, `max_overhead` and `max_trace_distance` is set."""

    method: Preparation
    circuits: int
    seed: int
    k: int | None
    max_overhead: float | None
    max_trace_distance: float | None
    picks_its_size: bool = False  # `circuits` is then only a limit
    has_growing_blocks: bool = False  # as a paired batch has if no limit is named

    def less(self, trace_distance: float) -> Self:
        """Return what is left of the request once this much error is spent."""
        if self.max_trace_distance is None:
            return self
        if trace_distance > self.max_trace_distance:
            raise ValueError(f"the tolerance alone costs a trace distance of {trace_distance:.2g}; lower it")
        return dataclasses.replace(self, max_trace_distance=self.max_trace_distance - trace_distance)

    @property
    def truncation(self) -> Method:
        """The method of the cuts. A batch with signs starts from the draws of "unbiased"."""
        return "unbiased" if self.method == "signed" or self.method == "paired" else self.method

    def require_enough_circuits(self) -> None:
        """Raise a ValueError if the circuits are too few for any error bar."""
        fewest = _FEWEST_CIRCUITS.get(self.method, 2)
        if self.circuits < fewest:
            raise ValueError(
                f"method {self.method!r} needs at least {fewest} circuits for an error bar; ask for more"
            )


def checked_request(
    method: Preparation,
    circuits: int | None,
    rng: Seed,
    k: int | None,
    max_overhead: float | None,
    max_trace_distance: float | None,
) -> Request:
    """Return the caller's options as a request, or raise an error that names the bad one."""
    require_one_of(method, "method", PREPARATIONS)
    has_signs = method in ("signed", "paired")
    grows = method == "paired" and k is None and max_overhead is None and max_trace_distance is None
    if grows:
        k = _FEWEST_PAIRED_AMPLITUDES - 1
    if sum(limit is not None for limit in (k, max_overhead, max_trace_distance)) != 1:
        raise ValueError("give exactly one of k, max_overhead and max_trace_distance")
    if max_overhead is not None:
        if not has_signs:
            raise ValueError(f"method {method!r} has no overhead; give k or a largest trace distance instead")
        real_number(max_overhead, "`max_overhead`", 1)
    if max_trace_distance is not None:
        if has_signs:
            raise ValueError(f"method {method!r} has no bias at any k; give k or a largest overhead instead")
        real_number(max_trace_distance, "`max_trace_distance`", 0)
    size = None if k is None else whole_number(k, "k")
    picks_its_size = method == "paired" and circuits is None
    usual = _MOST_PAIRED_CIRCUITS if picks_its_size else _USUAL_CIRCUITS
    count = usual if circuits is None else whole_number(circuits, "circuits")
    return Request(
        method, count, seed_from(rng), size, max_overhead, max_trace_distance, picks_its_size, grows
    )
