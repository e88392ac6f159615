"""Progress bars, which show only on a terminal and only once the wait is felt."""

from collections.abc import Iterable
from typing import TypeVar, cast

from tqdm import tqdm

T = TypeVar("T")


def progress_bar(items: Iterable[T], unit: str, wanted: bool) -> Iterable[T]:
    if not wanted:
        return items
    return cast(Iterable[T], tqdm(items, unit=f" {unit}", disable=None, leave=False, delay=0.5))
