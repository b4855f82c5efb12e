"""Independent pieces of work on a few threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Lock
from typing import Self, TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class ThreadPool:
    """The calling thread and `size - 1` others, which take items from a common list."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._pool = ThreadPoolExecutor(size - 1) if size > 1 else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown()

    def map(self, work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
        """`work(item)` for every item, in the items' order."""
        done: dict[int, Outcome] = {}
        self.each(lambda index, _: done.setdefault(index, work(items[index])), range(len(items)))
        return [done[index] for index in range(len(items))]

    def each(self, work: Callable[[Item, int], object], items: Sequence[Item]) -> None:
        """Call `work(item, member)` for every item; `member` numbers the thread from 0."""
        waiting, lock = list(reversed(items)), Lock()

        def take_until_done(member: int) -> None:
            try:
                while True:
                    with lock:
                        if not waiting:
                            return
                        item = waiting.pop()
                    work(item, member)
            finally:
                with lock:  # after a fault or an interrupt, the others stop too
                    waiting.clear()

        members = range(1, min(self.size, len(items)))
        others = [self._pool.submit(take_until_done, m) for m in members] if self._pool else []
        take_until_done(0)
        for other in others:
            other.result()
