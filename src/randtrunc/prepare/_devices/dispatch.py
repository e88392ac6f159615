"""Send jobs to a primitive and collect them, so that nothing which was paid for is lost."""

import abc
import collections
import contextlib
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..._base.progress import progress_bar
from ..._base.types import Indices
from .._gates.members import Members
from .._weights.weighting import Weighting
from .circuits import Circuits, contents_of
from .jobs import Job, plan_jobs
from .ledger import Ledger, Totals
from .spending import Spending

_JOBS_IN_FLIGHT = 3  # a simulator gives each a thread and a state of its own
_SEED_STRIDE = 2**32  # a simulator adds small numbers to its seed for each circuit and shot
_RUNTIME_SEED = "options.simulator"
_SEED_HOLDERS = ("options", _RUNTIME_SEED, "backend.options")


class Errand(abc.ABC):
    """What is asked of a primitive: how a job is sent, and what its results add to the totals."""

    def __init__(self, primitive: Any, circuits: Circuits, bases: int, seed: int) -> None:
        self.primitive = primitive
        self.circuits = circuits
        self.spending = Spending(primitive, bases)
        self.seed = seed  # the batch's

    @abc.abstractmethod
    def send(self, job: Job) -> Any: ...

    @abc.abstractmethod
    def add(self, totals: Totals, job: Job, results: Any) -> None:
        """A member whose result is of no use stays as it was in "done"."""

    def complete(self, ledger: Ledger, shots: Indices | None, progress: bool) -> None:
        """Run what the ledger lacks. Any error carries a `checkpoint` to resume from."""
        in_flight: collections.deque[tuple[Job, Any]] = collections.deque()
        holders = map(self._seed_holder, _SEED_HOLDERS)
        holder = next((each for each in holders if each is not None), None)
        together = _JOBS_IN_FLIGHT if holder is None else 1  # the seed must stay until its job has read it
        # The runtime's local mode gives every circuit of a job the same seed.
        alone = self._seed_holder(_RUNTIME_SEED) is not None
        try:
            self._fetch_earlier_jobs(ledger)
            missing = (1 if shots is None else shots) - ledger.totals["done"]
            jobs = plan_jobs(self.circuits.gate_counts(), missing, shots is not None, self.spending, alone)
            for job in map(ledger.numbered, progress_bar(jobs, "jobs", progress)):
                with _seed_moved(holder, job.number):
                    handle = self.send(job)
                    in_flight.append((job, handle))
                    ledger.note_sent(job, _ask(handle, "job_id"))
                    if len(in_flight) == together:
                        self._collect_the_first(in_flight, ledger)
            while in_flight:
                self._collect_the_first(in_flight, ledger)
        except BaseException as error:
            try:
                self._wind_down(in_flight, ledger, may_wait=isinstance(error, Exception))
            finally:
                self._attach_checkpoint(error, ledger)
            raise

    def _collect_the_first(self, in_flight: collections.deque[tuple[Job, Any]], ledger: Ledger) -> None:
        job, handle = in_flight[0]
        try:
            results = handle.result()
        except Exception:
            in_flight.popleft()  # it stays under way, in case only the connection failed
            raise
        in_flight.popleft()
        if not self._enter(ledger, job, results):
            raise ValueError("the primitive returned a value that is not finite; run again what is missing")

    def _enter(self, ledger: Ledger, job: Job, results: Any) -> bool:
        """Says whether every member's result was of use."""
        before = ledger.totals["done"][job.members]
        totals = {name: array.copy() for name, array in ledger.totals.items()}
        self.add(totals, job, results)
        ledger.note_ended(job, totals)
        return bool(np.all(totals["done"][job.members] > before))

    def _wind_down(self, in_flight: Iterable[tuple[Job, Any]], ledger: Ledger, may_wait: bool) -> None:
        """Jobs that wait are cancelled. One that runs is paid for, so it is collected now or on resuming."""
        # From the last, or a job could start while an earlier one is awaited.
        for job, handle in reversed(list(in_flight)):
            with contextlib.suppress(Exception):  # the first error is the one to tell
                is_running = _ask(handle, "running")
                if _ask(handle, "done") or (is_running and may_wait):
                    self._enter(ledger, job, handle.result())
                elif not is_running and handle.cancel() is not False:
                    ledger.note_ended(job, ledger.totals)

    def _attach_checkpoint(self, error: BaseException, ledger: Ledger) -> None:
        path = ledger.rescue()
        if path is not None:
            error.checkpoint = path  # type: ignore[attr-defined]
            error.add_note(
                f"What was finished is kept. Call again with checkpoint={str(path)!r}, on this batch: its "
                f"seed is {self.seed}."
            )

    def _fetch_earlier_jobs(self, ledger: Ledger) -> None:
        for job in list(ledger.under_way.values()):
            job_id = ledger.ids[job.number]
            try:
                results = _backend_of(self.primitive).service.job(job_id).result()
            except Exception:  # it failed, or there is no service to ask
                warnings.warn(f"job {job_id} cannot be fetched, so its circuits are sent again", stacklevel=5)
                ledger.note_ended(job, ledger.totals)
            else:
                self._enter(ledger, job, results)

    def _seed_holder(self, path: str) -> Any:
        """The options at this path, if they give a simulator a fixed seed."""
        holder = self.primitive
        for name in path.split("."):
            holder = getattr(holder, name, None)
        return holder if isinstance(getattr(holder, "seed_simulator", None), int | np.integer) else None


def request_of(
    members: Members, weighting: Weighting, primitive: Any, then: Any, *more: Any
) -> Iterator[Any]:
    """All that a checkpoint is tied to. A pass manager is not, since each circuit may have its own layout."""
    yield from members.stored().values()
    yield weighting.weights
    yield str(weighting.seed)
    yield str(getattr(_backend_of(primitive), "name", None))
    yield str(getattr(getattr(primitive, "options", None), "resilience_level", None))
    if then is not None:
        yield from contents_of(then)
    yield from more


def _backend_of(primitive: Any) -> Any:
    backend = getattr(primitive, "backend", None)
    return backend() if callable(backend) else backend


def _ask(handle: Any, name: str) -> Any:
    """Not every provider's jobs answer every question."""
    return getattr(handle, name)() if hasattr(handle, name) else None


@contextlib.contextmanager
def _seed_moved(holder: Any, job: int) -> Iterator[None]:
    """With one seed, every job would repeat the same shot noise, which no scatter shows."""
    if holder is None:
        yield
        return
    seed = holder.seed_simulator
    holder.seed_simulator = (int(seed) + job * _SEED_STRIDE) % 2**62
    try:
        yield
    finally:
        holder.seed_simulator = seed
