"""Running trials on any executor, and storing each row as it finishes."""

from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager

from trbu_cli.commands.bench.isolation import run_isolated, stop_workers
from trbu_cli.commands.bench.store import Store
from trbu_cli.commands.bench.trial import Trial
from trbu_cli.runtime.resources import usable_cores
from trbu_cli.runtime.workers import as_finished, open_cluster


def execute(
    trials: Sequence[Trial], store: Store, *, jobs: int | None, scheduler: str | None
) -> Generator[None, None, None]:
    """Run the trials, and yield once after storing each row."""
    with ExitStack() as stack:
        if scheduler is None:
            in_flight = jobs or usable_cores()
            executor = stack.enter_context(_thread_pool(in_flight))
        else:
            executor = cluster = stack.enter_context(open_cluster(scheduler))
            in_flight = cluster.in_flight
        finished = as_finished(executor, run_isolated, trials, in_flight)
        for _, future in stack.enter_context(closing(finished)):
            store.add(future.result())
            yield


@contextmanager
def _thread_pool(count: int) -> Iterator[Executor]:
    """Threads that each wait on a worker process. All are stopped when the block ends."""
    pool = ThreadPoolExecutor(count)
    try:
        yield pool
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop_workers()
        pool.shutdown()
        stop_workers()  # one may have been starting
