"""Running independent jobs in other processes or on a cluster, behind one `Executor`."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from itertools import islice
from typing import TypeVar

from trbu_cli.core.errors import SolverError

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


class ClusterError(SolverError):
    """The cluster cannot be used, whatever the job."""


class WorkerLostError(SolverError):
    """A worker died while it ran the job."""


class Workers(Executor):
    """Runs `size` jobs at a time. Leaving its `with` stops those that still run.

    Jobs and their results must be picklable.
    """

    size = jobs_per_worker = 1
    shares_files = False  # whether they are likely to see the files of whoever submits

    @property
    def in_flight(self) -> int:
        """How many jobs to hand over at a time, so that no worker waits."""
        return self.jobs_per_worker * self.size


def bounded_map(
    executor: Executor, work: Callable[[Job], Outcome], jobs: Iterable[Job], in_flight: int
) -> Generator[Outcome, None, None]:
    """Yield `work(job)` in the jobs' order, taking a job only when there is room for it."""
    pending: deque[Future[Outcome]] = deque()
    try:
        for job in jobs:
            pending.append(executor.submit(work, job))
            if len(pending) >= in_flight:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def as_finished(
    executor: Executor, work: Callable[[Job], Outcome], jobs: Iterable[Job], in_flight: int
) -> Generator[tuple[Job, Future[Outcome]], None, None]:
    """For jobs that may fail alone, in any order: yield each with its future once that is done."""
    waiting = iter(jobs)
    pending: dict[Future[Outcome], Job] = {}
    try:
        while True:
            for job in islice(waiting, in_flight - len(pending)):
                pending[executor.submit(work, job)] = job
            if not pending:
                return
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                yield pending.pop(future), future
    finally:
        for future in pending:
            future.cancel()
