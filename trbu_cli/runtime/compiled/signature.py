"""A kernel's arguments as 64-bit words, and the signature that gives their types."""

import struct
from typing import Any

import numpy as np

# A number:  (its type,), in one word, as an int64 or a float64.
# An array:  (np.ndarray, dtype, ndim, memory order, is writeable), as the object's address.
# A tuple:   (its type, the signature of each item), as the words of its items.
Signature = tuple[Any, ...]
_FLOATS = (float, np.floating)


def pack(arguments: tuple[Any, ...]) -> tuple[Signature, bytes]:
    """The signature and the words of these arguments, which must outlive the words."""
    words: list[Any] = []
    codes: list[str] = []
    return _add(arguments, words, codes), struct.pack("".join(codes), *words)


def _add(value: Any, words: list[Any], codes: list[str]) -> Signature:
    if isinstance(value, np.ndarray):
        words.append(id(value))
        codes.append("P")
        flags = value.flags
        order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return np.ndarray, value.dtype, value.ndim, order, flags.writeable
    if isinstance(value, tuple):
        return type(value), *[_add(item, words, codes) for item in value]
    is_float = isinstance(value, _FLOATS)
    words.append(value if is_float else int(value))
    codes.append("d" if is_float else "q")
    return (type(value),)
