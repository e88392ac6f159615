"""What a caller asks of `batch`, checked."""

import dataclasses
from typing import Self

from ..._base.checks import one_of, real_number, seed_from, whole_number
from ..._base.messages import Message, option
from ..._base.names import PREPARATIONS, Method, Preparation
from ..._base.types import Seed


@dataclasses.dataclass(frozen=True)
class Request:
    """The options of `batch`. Exactly one of `k`, `max_overhead` and `max_trace_distance` is set."""

    method: Preparation
    circuits: int
    seed: int
    k: int | None
    max_overhead: float | None
    max_trace_distance: float | None

    def less(self, trace_distance: float) -> Self:
        """Return what is left of the request once this much error is spent."""
        if self.max_trace_distance is None:
            return self
        if trace_distance > self.max_trace_distance:
            raise ValueError(f"the tolerance alone costs a trace distance of {trace_distance:.2g}; lower it")
        return dataclasses.replace(self, max_trace_distance=self.max_trace_distance - trace_distance)

    @property
    def truncation(self) -> Method:
        """The method of the cuts. A signed batch starts from the draws of "unbiased"."""
        return "unbiased" if self.method == "signed" else self.method

    def require_enough_circuits(self) -> None:
        """Raise a ValueError if the circuits are too few for any error bar."""
        fewest = 4 if self.method == "signed" else 2
        if self.circuits < fewest:
            raise ValueError(
                f"method {self.method!r} needs at least {fewest} circuits for an error bar; ask for more"
            )


def checked_request(
    method: Preparation,
    circuits: int,
    rng: Seed,
    k: int | None,
    max_overhead: float | None,
    max_trace_distance: float | None,
) -> Request:
    """Return the caller's options as a request, or raise an error that names the bad one."""
    one_of(method, "method", PREPARATIONS)
    if sum(limit is not None for limit in (k, max_overhead, max_trace_distance)) != 1:
        raise ValueError("give exactly one of k, max_overhead and max_trace_distance")
    if max_overhead is not None:
        if method != "signed":
            raise ValueError(f"method {method!r} has no overhead; give k or a largest trace distance instead")
        real_number(max_overhead, option("max_overhead"), 1)
    if max_trace_distance is not None:
        if method == "signed":
            raise ValueError("method 'signed' has no bias at any k; give k or a largest overhead instead")
        real_number(max_trace_distance, Message("max_trace_distance", "--error"), 0)
    size = None if k is None else whole_number(k, "k")
    return Request(
        method, whole_number(circuits, "circuits"), seed_from(rng), size, max_overhead, max_trace_distance
    )
