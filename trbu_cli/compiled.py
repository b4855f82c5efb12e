"""How kernels are compiled, and how a caller learns that compilation has begun."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums and fused multiply-adds, but NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_waiting: list[Callable[[], None]] = []


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and run without the interpreter lock."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to its arrays."""
    return _compile(function, _nrt=False)


def _compile(function: Function, **options: object) -> Function:
    import numba

    _announce_compilation()
    options |= {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the package nor the home folder is writable
        return cast(Function, numba.njit(**options)(function))


def on_first_compile(callback: Callable[[], None]) -> None:
    """Call `callback` once, if and when a kernel is compiled rather than loaded from the cache."""
    _waiting[:] = [callback]


@cache
def _announce_compilation() -> None:
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            if _waiting:
                _waiting.pop()()

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compile", Announcer())
