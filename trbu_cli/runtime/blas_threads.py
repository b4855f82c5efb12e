"""Holding BLAS to one thread, since its own threads are far slower on these small matrices."""

import sys
from collections.abc import Iterator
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
        if libraries not in _limited:
            _limits.enter_context(libraries.limit(limits=1))
            _limited.add(libraries)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()
                _limited.clear()


@cache
def _libraries(*, with_scipy: bool) -> Any:
    """The search is slow, so it is made only before SciPy's library is loaded, and after."""
    return ThreadpoolController().select(user_api="blas")
