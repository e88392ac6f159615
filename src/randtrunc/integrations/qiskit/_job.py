"""A Qiskit job that can be cancelled while it runs."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from qiskit.primitives import PrimitiveJob
from qiskit.providers import JobStatus

from ..._base.progress import cancellable


class CancellableJob(PrimitiveJob):
    """A job that starts at once. Qiskit's own can be cancelled only before its thread has begun."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self._request = threading.Event()

        def run() -> Any:
            with cancellable(self._request):
                return work()

        super().__init__(run)
        self._submit()

    def cancel(self) -> bool:
        """Stop the work after its present step, and say whether the job is now cancelled."""
        if self.status() in (JobStatus.DONE, JobStatus.ERROR):
            return False
        self._request.set()
        return True

    def status(self) -> Any:
        """Return the job's `JobStatus`."""
        if self._request.is_set():
            return JobStatus.CANCELLED
        # Qiskit would report an error for good if asked before the thread has begun.
        return super().status() if self._future.done() else JobStatus.RUNNING

    def result(self) -> Any:
        """Wait for the result, or raise a `concurrent.futures.CancelledError` if the job was cancelled."""
        if self._request.is_set():
            raise CancelledError("the job was cancelled")
        return super().result()
