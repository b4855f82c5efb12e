"""The cluster as a job on one of its workers uses it."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from threading import get_ident
from typing import Any

from distributed import get_client, get_worker, secede

from trbu_cli.runtime.cluster import Cluster, DaskWorkers
from trbu_cli.runtime.resources import free_memory
from trbu_cli.runtime.stored_call import StoredCall
from trbu_cli.runtime.workers import Outcome, Workers

_USABLE_MEMORY = 0.6  # of a worker's limit: Dask pauses it at 0.8, and the program takes some


class Peers(Workers):
    """Runs jobs in this thread, which costs no transfer, until other workers have time for them."""

    jobs_per_worker = Cluster.jobs_per_worker
    shares_files = True

    def __init__(self, size: int, have_time: Callable[[], bool], folder: Path | None) -> None:
        """`folder` is one that all workers see."""
        self._folder = folder
        self.size, self._have_time, self._thread = size, have_time, get_ident()
        self._others: DaskWorkers | None = None

    def submit(self, work: Callable[..., Outcome], /, *args: Any, **named: Any) -> Future[Outcome]:
        if not self._others and get_ident() == self._thread and self._have_time():
            self._others = DaskWorkers(get_client())
            secede()  # so that this worker takes jobs too, even if it is the last one
        if self._others and self._folder:
            call = StoredCall.of(partial(work, *args, **named), self._folder)
            future: Future[Outcome] = self._others.submit(call)
            future.add_done_callback(lambda _: call.path.unlink(missing_ok=True))
            return future
        if self._others:
            return self._others.submit(work, *args, **named)
        done: Future[Outcome] = Future()
        done.set_result(work(*args, **named))
        return done


def own_address() -> str:
    return str(get_worker().address)


def memory_for_a_job() -> int:
    """The bytes that each of this worker's threads may take."""
    worker = get_worker()
    limit = worker.memory_manager.memory_limit or free_memory()
    return max(int(_USABLE_MEMORY * limit / worker.state.nthreads), 1)
