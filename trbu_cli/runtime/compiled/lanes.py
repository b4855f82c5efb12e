"""SIMD vectors of float32, for kernels on matrices too small for BLAS or the auto-vectoriser.

These Python definitions give the meaning, and run under `NUMBA_DISABLE_JIT=1`. In compiled code,
`lanes_lowering` turns each into a vector instruction. An index counts from an array's first entry,
whatever its number of axes. Nothing checks bounds: an array must reach `LANES` entries past any
index that is loaded or stored.
"""

import numpy as np

from trbu_cli.core.model import Array
from trbu_cli.runtime.compiled.link import processor

LANES = 16 if "+avx512f" in processor()[2].split(",") else 8
LINE = 16  # float32 numbers in a cache line

Lanes = Array  # can be added, subtracted, multiplied and divided


def aligned(size: int, dtype: np.dtype[np.floating]) -> Array:
    """Zeros from the start of a cache line: a vector that straddles two is slower to load."""
    memory = np.zeros(size + LINE, dtype)
    start = -memory.ctypes.data // memory.itemsize % LINE
    return memory[start : start + size]


def load(array: Array, index: int) -> Lanes:
    return array.flat[index : index + LANES]


def store(array: Array, index: int, lanes: Lanes) -> None:
    array.flat[index : index + LANES] = lanes


def splat(value: float) -> Lanes:
    return np.full(LANES, value, np.float32)


def load_splat(array: Array, index: int) -> Lanes:
    return splat(array.flat[index])


def larger(first: Lanes, second: Lanes) -> Lanes:
    """In each lane; the second where either is NaN."""
    return np.where(first > second, first, second)


def total(lanes: Lanes) -> float:
    return lanes.sum()  # type: ignore[no-any-return]
