"""Loading a kernel's machine code into this process."""

import ctypes
import struct
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import count
from typing import Any

from llvmlite import binding as llvm

ENTRY = "trbu_kernel"

# Numba's convention: pointers to the result and to an exception, then the arguments.
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_numbers = count()


@dataclass(frozen=True)
class Code:
    """Object files, of which one defines `ENTRY`."""

    images: tuple[bytes, ...]
    returns: str  # the result's layout, for `struct`


def link(code: Code, name: str) -> Callable[[object, bytes], Any]:
    """A function of a kernel's arguments and their words. Raises RuntimeError if linking fails."""
    builder = llvm.JITLibraryBuilder().add_current_process()
    for image in code.images:
        builder.add_object_img(image)
    library = builder.export_symbol(ENTRY).link(_linker(), f"kernel{next(_numbers)}")
    entry: Any = _PROTOTYPE(library[ENTRY])
    entry.library = library  # the code is unloaded when this is freed

    def call(_: object, words: bytes) -> Any:
        result = ctypes.create_string_buffer(64)
        if entry(result, ctypes.byref(ctypes.c_void_p()), words) > 0:
            raise RuntimeError(f"the kernel {name} failed")
        numbers = struct.unpack_from(code.returns, result)
        return numbers if len(numbers) > 1 else numbers[0] if numbers else None

    return call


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
