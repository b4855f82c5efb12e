"""Kernels: Python functions that run as machine code, without the interpreter lock.

Numba compiles them, but takes a second to start even from its own cache. So their machine code is
kept here, and a later run links it without importing Numba at all.
"""

import ctypes
import struct
from collections.abc import Callable
from functools import update_wrapper
from threading import Lock
from typing import Any, TypeVar, cast

import numpy as np

from trbu_cli.runtime.compiled import store
from trbu_cli.runtime.compiled.forms import Form, pack
from trbu_cli.runtime.compiled.link import Routine, link

Function = TypeVar("Function", bound=Callable[..., Any])

# Makes the float32 scalars that kernels take, which the type checker may treat as floats.
single = cast(Callable[[Any], float], np.float32)
# Hides that a number is a constant, for which Numba would compile the callee once more.
whole = cast(Callable[[int], int], np.int64)

_preparing = Lock()
_waiting: list[Callable[[], None]] = []


def kernel(function: Function) -> Function:
    """Compile `function` on first use, for each form of arguments.

    It takes arrays, numbers and tuples of them, returns numbers or nothing, and allocates nothing.
    """
    return cast(Function, update_wrapper(Kernel(function), function))


def on_first_compile(callback: Callable[[], None]) -> None:
    """Call `callback` once, if and when a kernel is compiled rather than loaded from the cache."""
    _waiting[:] = [callback]


class Kernel:
    """A function, and the routines that it has become."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function
        self._routines: dict[Form, Routine] = {}

    def __call__(self, *arguments: Any) -> Any:
        form, words = pack(arguments)
        routine = self._routines.get(form) or self._prepare(form)
        result = ctypes.create_string_buffer(64)
        if routine.call(result, ctypes.byref(ctypes.c_void_p()), words) > 0:
            raise RuntimeError(f"the kernel {self.__wrapped__.__name__} failed")
        numbers = struct.unpack_from(routine.returns, result)
        return numbers if len(numbers) > 1 else numbers[0] if numbers else None

    def _prepare(self, form: Form) -> Routine:
        with _preparing:
            if form not in self._routines:
                self._routines[form] = self._load_or_compile(form)
            return self._routines[form]

    def _load_or_compile(self, form: Form) -> Routine:
        name = store.name_of(self.__wrapped__, form)
        if code := store.read(name):
            return link(code)
        if _waiting:
            _waiting.pop()()
        from trbu_cli.runtime.compiled.build import build

        routine, code = build(self.__wrapped__, form, Kernel)
        if code:
            store.write(name, code)
        return routine
