"""What the plots share."""

from collections.abc import Sequence
from typing import Any

from .._base.text import printable


def axes_for(given: Sequence[Any] | None, count: int, width: float = 5.0) -> tuple[Any, ...]:
    if given is None:
        import matplotlib.pyplot as plt  # picks a backend, so only when a new figure is needed

        given = list(
            plt.subplots(1, count, figsize=(width * count, 3.6), layout="constrained", squeeze=False)[1][0]
        )
    if len(given) != count:
        raise ValueError(f"this plot needs {count} axes, got {len(given)}")
    return tuple(given)


def literal(text: str) -> str:
    """A user's text, kept from being read as mathematics."""
    return printable(text).replace("$", r"\$")
