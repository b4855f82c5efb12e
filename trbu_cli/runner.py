"""One bounded, ordered map over an executor."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import TypeVar

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")


def bounded_map(
    executor: Executor, work: Callable[[Job], Outcome], jobs: Iterable[Job], in_flight: int
) -> Iterator[Outcome]:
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
