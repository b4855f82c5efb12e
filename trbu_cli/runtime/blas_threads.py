"""Holding BLAS to one thread, since its own threads are far slower on these small matrices."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock
from typing import Any

from threadpoolctl import ThreadpoolController

_lock, _limits, _users = Lock(), ExitStack(), 0
_limited: set[object] = set()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit the libraries that are loaded by now. Enter it again after importing `scipy.linalg`.

    The limit is the whole process's, so it is lifted only when the last user has left.
    """
    global _users
    with _lock:
        # This module brings SciPy's BLAS, and has done so once the attribute is set.
        libraries = _libraries(with_scipy=hasattr(sys.modules.get("scipy.linalg"), "cython_blas"))
        if libraries not in _limited and any(
            lib.num_threads != 1 for lib in libraries.lib_controllers
        ):
            _for_any_thread(libraries, lambda: _limits.enter_context(libraries.limit(limits=1)))
            _limited.add(libraries)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users and _limited:
                _for_any_thread(libraries, _limits.close)
                _limited.clear()


def _for_any_thread(libraries: Any, change: Callable[[], object]) -> None:
    """threadpoolctl lets only the thread that limited OpenBLAS lift the limit, while it lives.

    The last user to leave need not be the first that came, so a short-lived thread does both.
    With OpenMP the limit is each thread's own, and must be set by the caller.
    """
    if all(
        getattr(lib, "threading_layer", "") in ("pthreads", "windows")
        for lib in libraries.lib_controllers
    ):
        with ThreadPoolExecutor(1) as thread:
            thread.submit(change).result()
    else:
        change()


@cache
def _libraries(*, with_scipy: bool) -> Any:
    """The search is slow, so it is made only before SciPy's library is loaded, and after."""
    return ThreadpoolController().select(user_api="blas")
