"""Choosing the worker for a whole file: one that sees it, and has a thread without a file."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from threading import Condition

_SECONDS_BETWEEN_LOOKS = 0.5  # for workers that have joined


class WorkerChooser:
    """Dask would put many files on one worker, as one that waits for blocks frees its thread."""

    def __init__(self) -> None:
        self.threads: dict[str, int] = {}  # of each worker, by its address
        self._changed = Condition()
        self._files: Counter[str] = Counter()  # by worker
        self._waiting = 0
        self._unseeing: dict[Hashable, set[str]] = {}  # by kind of file

    @property
    def has_spare_threads(self) -> bool:
        """Whether there are fewer files for the workers than threads."""
        with self._changed:
            return self._files.total() + self._waiting < sum(self.threads.values())

    def survey(self, kind: Hashable, find_unseeing: Callable[[], set[str]]) -> None:
        """Once for each kind. A worker that joins later counts as seeing until it is excluded."""
        with self._changed:
            if kind not in self._unseeing:
                self._unseeing[kind] = find_unseeing()

    def exclude(self, kind: Hashable, worker: str) -> None:
        with self._changed:
            self._unseeing[kind].add(worker)

    @contextmanager
    def reserve(self, kind: Hashable) -> Iterator[str | None]:
        """Yields a worker, or None if the only ones that may be free do not see such files."""
        with self._changed:
            self._waiting += 1
            while not (worker := self._freest(kind)) and self.all_see(kind):
                self._changed.wait(_SECONDS_BETWEEN_LOOKS)
            self._waiting -= 1
            chosen = [worker] if worker else []
            self._files.update(chosen)
        try:
            yield worker
        finally:
            with self._changed:
                self._files.subtract(chosen)
                self._changed.notify()

    def all_see(self, kind: Hashable) -> bool:
        with self._changed:
            return self._unseeing[kind].isdisjoint(self.threads)

    def _freest(self, kind: Hashable) -> str | None:
        free = {
            worker: threads - self._files[worker]
            for worker, threads in self.threads.items()
            if worker not in self._unseeing[kind] and self._files[worker] < threads
        }
        return max(free, key=free.__getitem__, default=None)
