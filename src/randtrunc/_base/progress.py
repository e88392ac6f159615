"""Progress bars, which show only on a terminal and only once the wait is felt."""

from collections.abc import Iterable
from typing import Any, TypeVar, cast

from tqdm import tqdm

T = TypeVar("T")


def progress_bar(items: Iterable[T], unit: str, wanted: bool) -> Iterable[T]:
    if not wanted:
        return items
    return cast(Iterable[T], tqdm(items, unit=f" {unit}", disable=None, leave=False, delay=0.5))


def counting_bar(total: int | None, unit: str, wanted: bool, done: int = 0) -> Any:
    """A bar that its owner advances with `update`."""
    is_hidden = None if wanted else True  # None: unless on a terminal
    return tqdm(total=total, initial=done, unit=f" {unit}", disable=is_hidden, leave=False)
