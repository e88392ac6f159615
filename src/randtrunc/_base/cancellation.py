"""Let one thread stop the work of another, between two of its steps."""

import contextlib
import contextvars
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError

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
