"""Reading and writing a stream in threads of their own, in order, while the caller computes."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from itertools import count, islice
from typing import ParamSpec, TypeVar

from trbu_cli.runtime.workers import bounded_map

Item = TypeVar("Item")
Arguments = ParamSpec("Arguments")


def read_ahead(items: Generator[Item, None, None], most: int) -> Generator[Item, None, None]:
    """The same items and the same error, with up to `most` of them taken early."""
    with closing(items), ThreadPoolExecutor(1) as thread:
        taken = bounded_map(thread, lambda _: list(islice(items, 1)), count(), most)
        with closing(taken):
            while one := next(taken):
                yield one.pop()


@contextmanager
def write_behind(
    write: Callable[Arguments, None], most: int
) -> Iterator[Callable[Arguments, None]]:
    """Yields a `write` that lets up to `most` calls wait. An error is raised by a later call.

    The block ends when all are done, or if it fails, when the one that is running is.
    """
    pending: deque[Future[None]] = deque()

    def in_turn(earlier: Future[None] | None, call: Callable[[], None]) -> None:
        if earlier:
            earlier.result()  # nothing is written after an error
        call()

    def queue(*args: Arguments.args, **named: Arguments.kwargs) -> None:
        earlier = pending[-1] if pending else None
        pending.append(thread.submit(in_turn, earlier, lambda: write(*args, **named)))
        while pending and (len(pending) > most or pending[0].done()):
            pending.popleft().result()

    thread = ThreadPoolExecutor(1)
    try:
        yield queue
        for future in pending:
            future.result()
    finally:
        thread.shutdown(cancel_futures=True)
