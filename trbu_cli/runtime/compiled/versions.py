"""Which way kernels run here: the environment's switches, and where the linker has been tested."""

import os
import platform
import sys
from functools import cache
from importlib.metadata import version
from typing import NamedTuple


class Toolchain(NamedTuple):
    system: str
    machine: str
    numba: str
    llvmlite: str


# To add a line: add it, and run tests/runtime, tests/tensor and tests/methods with that toolchain.
TESTED = {
    Toolchain("linux", "x86_64", "0.62.0", "0.45.0"),
    Toolchain("linux", "x86_64", "0.68.1", "0.50.0"),
}


@cache
def installed() -> Toolchain:
    """Read from the packages' metadata, without importing Numba."""
    return Toolchain(sys.platform, platform.machine(), version("numba"), version("llvmlite"))


def linker_is_enabled() -> bool:
    return installed() in TESTED and not os.environ.get("TRBU_PLAIN_NUMBA")


def jit_is_disabled() -> bool:
    return os.environ.get("NUMBA_DISABLE_JIT", "") not in ("", "0")
