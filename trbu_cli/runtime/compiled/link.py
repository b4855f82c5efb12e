"""Loading a kernel's machine code into this process."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import count
from typing import Any

from llvmlite import binding as llvm

ENTRY = "trbu_kernel"

# Numba's convention: room for the result, room for an exception, then the arguments.
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_numbers = count()


@dataclass(frozen=True)
class Code:
    """An object file that defines `ENTRY`."""

    image: bytes
    returns: str  # the result's layout, for `struct`


class Routine:
    """Machine code that is ready to call. The call's status is positive after an exception."""

    def __init__(self, address: int, returns: str, owner: object) -> None:
        self.call: Callable[..., int] = _PROTOTYPE(address)
        self.returns = returns
        self._owner = owner  # the code is unloaded when this goes


def link(code: Code) -> Routine:
    """Raises RuntimeError if the code needs something that this process lacks."""
    builder = llvm.JITLibraryBuilder().add_object_img(code.image).add_current_process()
    library = builder.export_symbol(ENTRY).link(_linker(), f"kernel{next(_numbers)}")
    return Routine(library[ENTRY], code.returns, library)


@cache
def processor() -> tuple[str, str, str]:
    """The system, the processor's name and its features: all that machine code depends on."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some systems do not tell
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    """LLVM's code generator for this processor."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = processor()
    target = llvm.Target.from_triple(triple)
    return target.create_target_machine(name, features, opt=3, codemodel="jitdefault", jit=True)


@cache
def _linker() -> Any:
    return llvm.create_lljit_compiler(target_machine(), suppress_errors=True)
