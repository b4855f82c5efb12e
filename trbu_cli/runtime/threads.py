"""A thread pool in which the calling thread works too, and each thread knows its index."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from threading import Lock
from typing import Self, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class ThreadPool:
    """The calling thread and `size - 1` others, which take items from one queue."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._executor = ThreadPoolExecutor(max(size - 1, 1))  # starts threads only on demand

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown()

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """`work(item)` for every item, in the items' order."""
        done: dict[int, Result] = {}
        self.each(lambda index, _: done.setdefault(index, work(items[index])), range(len(items)))
        return [done[index] for index in range(len(items))]

    def each(self, work: Callable[[Item, int], object], items: Sequence[Item]) -> None:
        """Call `work(item, thread)` for every item; `thread` is an index for per-thread buffers."""
        queue, lock = list(reversed(items)), Lock()

        def take_until_done(thread: int) -> None:
            try:
                while True:
                    with lock:
                        if not queue:
                            return
                        item = queue.pop()
                    work(item, thread)
            finally:
                with lock:  # after an error or an interrupt, the others stop too
                    queue.clear()

        threads = range(1, min(self.size, len(items)))
        others = [self._executor.submit(take_until_done, thread) for thread in threads]
        take_until_done(0)
        for other in others:
            other.result()
