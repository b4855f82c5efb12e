"""A Dask cluster as an executor that never waits for ever."""

import logging
import math
import os
import pickle
import re
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
from itertools import product
from pkgutil import resolve_name
from typing import Any

from distributed import Client, KilledWorker
from distributed.metrics import time as scheduler_time

from trbu_cli.core.errors import UsageError, is_debugging
from trbu_cli.core.messages import Message
from trbu_cli.core.settings import refusal
from trbu_cli.runtime.code_version import CODE_VERSION
from trbu_cli.runtime.placement import WorkerChooser
from trbu_cli.runtime.workers import ClusterError, Outcome, WorkerLostError, Workers

_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:.]+\]):(?P<port>\d{1,5})")
_VERSION = "trbu_cli.runtime.code_version:CODE_VERSION"  # as text, for a machine without trbu
_DEFAULT_WAIT = 15
_CHECKS_PER_WAIT = 5
_WORKERS_DIED = Message(
    "several workers died on the same job, most likely for lack of memory: "
    "lower {--memory}, or raise their --memory-limit"
)


class DaskWorkers(Workers):
    """Sends jobs through a client that is connected."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._pending: set[Future[Any]] = set()
        self._lock, self._ended = threading.Lock(), threading.Event()
        self._failure = "the work on the cluster was stopped"
        self._lost_scheduler = "lost the scheduler"

    def submit(self, work: Callable[..., Outcome], /, *args: Any, **named: Any) -> Future[Outcome]:
        return self._submit(partial(work, *args, **named))

    def _submit(self, call: Callable[[], Outcome], **placing: Any) -> Future[Outcome]:
        ours: Future[Outcome] = Future()
        with self._lock:
            if self._ended.is_set():
                raise ClusterError(self._failure)
            self._pending.add(ours)
        # As bytes, which neither Dask's search for dependencies nor the scheduler looks into.
        pickled = pickle.dumps(call)
        try:
            executor = self._client.get_executor(pure=False, **placing)
            theirs = executor.submit(_work, CODE_VERSION, pickled)
        except Exception as error:
            raise ClusterError(self._lost_scheduler) from error
        ours.add_done_callback(partial(self._forget, theirs))
        theirs.add_done_callback(partial(self._copy_result, ours))
        return ours

    def _forget(self, theirs: Future[Any], ours: Future[Any]) -> None:
        with self._lock:
            self._pending.discard(ours)
        if ours.cancelled():
            with suppress(Exception):
                theirs.cancel()

    def _copy_result(self, ours: Future[Any], theirs: Future[Any]) -> None:
        with suppress(InvalidStateError):
            # A job raises no error of a file, so an OSError is the network's.
            if theirs.cancelled() or isinstance(failure := theirs.exception(), OSError):
                ours.set_exception(ClusterError(self._lost_scheduler))
            elif isinstance(failure, KilledWorker):
                ours.set_exception(WorkerLostError(_WORKERS_DIED))
            elif failure:
                ours.set_exception(failure)
            else:
                ours.set_result(theirs.result())


class Cluster(DaskWorkers):
    """Dask runs a lost worker's jobs again. If none is left to do so, the jobs fail in time."""

    jobs_per_worker = 3

    def __init__(self, address: str) -> None:
        found = _ADDRESS.fullmatch(address)
        if not found or not 0 < int(found["port"]) < 2**16:
            raise refusal("--scheduler", address, "tcp://HOST:PORT or tls://HOST:PORT")
        self._address, self._timeout = address, _timeout_seconds()
        self.placement = WorkerChooser()
        self._no_workers = (
            f"the cluster has had no workers for {self._timeout:g} s: "
            f"start some with `dask worker {address}`"
        )
        _silence_dask()
        try:
            client = _connect(address, self._timeout)
        except Exception as error:  # sockets, TLS and the handshake each have their own
            why = re.sub(r"^in <.*?>: (\w+Error: )?", "", str(error.__cause__ or error))
            raise ClusterError(
                f"cannot reach the scheduler at {address} ({why or 'no answer'}): "
                "check the address, and that `dask scheduler` runs there"
            ) from error
        super().__init__(client)
        self._lost_scheduler = f"lost the scheduler at {address}: start it again, and rerun"
        try:
            self._check_workers()
        except BaseException:
            self.shutdown()
            raise
        threading.Thread(target=self._watch, daemon=True).start()

    def submit_to(self, worker: str, work: Callable[..., Outcome], *args: Any) -> Future[Outcome]:
        """Another worker runs it if that one is lost, or is busy while others are idle."""
        return self._submit(partial(work, *args), workers=[worker], allow_other_workers=True)

    def workers_that_deny(self, test: Callable[[], bool]) -> set[str]:
        """Those where `test` is false or fails. If some worker does not answer, none."""
        with suppress(Exception):
            answers = self._call(self._client.run, test, on_error="return")
            return {worker for worker, answer in answers.items() if answer is not True}
        return set()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        self._end(self._failure)
        with suppress(Exception):
            self._client.close(timeout=2)

    def _call(self, method: Callable[..., Any], *args: Any, **named: Any) -> Any:
        """One of the client's calls, with a time limit."""

        async def awaited() -> Any:
            return await method(*args, **named)  # on its own loop, the client is asynchronous

        return self._client.sync(awaited, callback_timeout=self._timeout)

    def _count_threads(self) -> int:
        threads: dict[str, int] = self._call(self._client.nthreads)
        if threads:
            self.size, self.placement.threads = sum(threads.values()), threads
        return sum(threads.values())

    def _check_workers(self) -> None:
        deadline = time.monotonic() + self._timeout
        try:
            while not self._count_threads():
                if time.monotonic() > deadline:
                    raise ClusterError(self._no_workers)
                time.sleep(0.1)
            libraries = self._call(self._client.get_versions)
            versions = self._call(self._client.run, resolve_name, _VERSION, on_error="return")
            try:
                scheduler = self._call(self._client.run_on_scheduler, resolve_name, _VERSION)
            except ImportError as error:
                scheduler = error
        except ClusterError:
            raise
        except Exception as error:
            raise ClusterError(
                f"the cluster at {self._address} does not answer ({error!r}): check that it runs "
                "the same versions of Python and Dask as this machine"
            ) from error
        if mismatch := _version_mismatch(libraries):
            # Small differences often work, so this is said only if a job then fails to travel.
            self._lost_scheduler = (
                f"the cluster at {self._address} did not take the work, and {mismatch}: install "
                "the same versions on every machine"
            )
        for address, version in versions.items():
            if not isinstance(version, OSError):  # it has just been lost, which is not an error
                _require_version(f"the worker {address}", version, CODE_VERSION)
        _require_version("the scheduler", scheduler, CODE_VERSION)

    def _watch(self) -> None:
        last_seen = time.monotonic()
        while not self._ended.wait(self._timeout / _CHECKS_PER_WAIT):
            failure = self._no_workers
            try:
                self._call(self._client.run_on_scheduler, _remove_silent_workers, 2 * self._timeout)
                if self._count_threads():
                    last_seen = time.monotonic()
            except Exception:
                failure = self._lost_scheduler
            if time.monotonic() - last_seen > self._timeout:
                self._end(failure)

    def _end(self, failure: str) -> None:
        with self._lock:
            if self._ended.is_set():
                return
            self._failure, pending = failure, list(self._pending)
            self._ended.set()
        for future in pending:
            with suppress(InvalidStateError):
                future.set_exception(ClusterError(failure))


def _connect(address: str, wait: float) -> Any:
    """Dask's own time limit does not cover a port that accepts and then says nothing."""
    client: Future[Any] = Future()

    def connect() -> None:
        try:
            client.set_result(Client(address, timeout=wait, set_as_default=False))
        except Exception as error:
            client.set_exception(error)

    connecting = threading.Thread(target=connect, daemon=True)
    connecting.start()
    connecting.join(wait + 1)
    if not client.done():
        raise TimeoutError(f"no answer in {wait:g} s")
    return client.result()


def _work(version: str, call: bytes) -> Any:
    """Runs on a worker, which may have joined after the versions were checked."""
    _require_version("a worker", CODE_VERSION, version)
    return pickle.loads(call)()


async def _remove_silent_workers(seconds: float, dask_scheduler: Any) -> None:
    """Runs on the scheduler, which would itself wait 5 minutes for a frozen worker's heartbeat."""
    for address, worker in list(dask_scheduler.workers.items()):
        if worker.processing and scheduler_time() - worker.last_seen > seconds:
            await dask_scheduler.remove_worker(address, stimulus_id=f"trbu-silent-{address}")


def _version_mismatch(versions: dict[str, Any]) -> str | None:
    """The first difference that matters in the answer of `Client.get_versions`, in words."""
    others = {"the scheduler": versions["scheduler"]}
    others |= {f"the worker {address}": each for address, each in versions["workers"].items()}
    for (who, theirs), package in product(others.items(), ("python", "distributed", "dask")):
        pair = [str(each["packages"].get(package)) for each in (theirs, versions["client"])]
        if package == "python":  # its patch level does not matter
            pair = [".".join(version.split(".")[:2]) for version in pair]
        if pair[0] != pair[1]:
            return f"{who} has {package} {pair[0]} where this machine has {pair[1]}"
    return None


def _require_version(who: str, theirs: object, ours: str) -> None:
    if theirs == ours:
        return
    number = ours.partition("+")[0]
    if not isinstance(theirs, str):
        fault = f"does not have trbu {number}"
    elif theirs.partition("+")[0] == number:
        fault = f"has trbu {number} too, but its code differs ({theirs} there, {ours} here)"
    else:
        fault = f"has trbu {theirs}, and this is trbu {ours}"
    raise ClusterError(f"{who} {fault}: install the same trbu on every machine, and restart Dask")


def _timeout_seconds() -> float:
    text = os.environ.get("TRBU_CLUSTER_WAIT") or _DEFAULT_WAIT
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise UsageError(f"TRBU_CLUSTER_WAIT cannot be {text!r}: give a number of seconds")


def _silence_dask() -> None:
    """Dask logs, with tracebacks, what is reported here in a line."""
    if not is_debugging():
        logging.getLogger("distributed").setLevel(logging.CRITICAL + 1)
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", "Sending large graph")
