"""`--plot FILE`: a figure that needs no screen and is written atomically."""

from pathlib import Path
from typing import Any

from .. import plot as plot  # first, so that a missing extra says how to install it
from .._base.files import atomic_write

from matplotlib.figure import Figure  # isort: skip


def new_axes(count: int) -> list[Any]:
    """Return that many axes side by side, in a figure that needs no screen."""
    return list(
        Figure(figsize=(1.5 + 4.5 * count, 4), layout="constrained").subplots(1, count, squeeze=False)[0]
    )


def save(ax: Any, path: str) -> None:
    """Write the figure of these axes atomically, in the format that the file's name gives."""
    with atomic_write(path) as stream:
        ax.figure.savefig(stream, format=Path(path).suffix[1:].lower(), dpi=130)
