"""Progress bars, and cancelling work between two of its steps."""

import contextlib
import contextvars
import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar, cast

from tqdm import tqdm

# Progress bars, which show only on a terminal or in a notebook, and only once the wait is felt.

T = TypeVar("T")
_DELAY = 0.5  # seconds; a bar for a shorter wait would only flicker


def progress_bar(items: Iterable[T], unit: str, wanted: bool) -> Iterable[T]:
    """Return the items, wrapped in a bar that counts them in `unit` if one is wanted."""
    return cast(Iterable[T], counting_bar(None, unit, wanted, iterable=items)) if wanted else items


def counting_bar(total: int | None, unit: str, wanted: bool, **options: Any) -> Any:
    """Return a bar that its owner advances with `update`. The options are tqdm's."""
    # A notebook's standard error is no terminal, but it redraws a line like one.
    is_in_a_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    is_hidden = (False if is_in_a_notebook else None) if wanted else True  # None: unless on a terminal
    return tqdm(total=total, unit=f" {unit}", disable=is_hidden, leave=False, **{"delay": _DELAY} | options)


# Let one thread stop the work of another, between two of its steps.

_REQUEST = contextvars.ContextVar[threading.Event | None]("cancellation", default=None)


@contextlib.contextmanager
def cancellable(request: threading.Event) -> Iterator[None]:
    """Run the block so that it stops soon after the event is set."""
    token = _REQUEST.set(request)
    try:
        yield
    finally:
        _REQUEST.reset(token)


def stop_if_cancelled() -> None:
    """Raise a CancelledError if this thread's work has been cancelled."""
    request = _REQUEST.get()
    if request is not None and request.is_set():
        raise CancelledError("the job was cancelled")
