"""How a kernel's arguments travel: as a row of 64-bit words, and a form that says what they are."""

import struct
from typing import Any

import numpy as np

# A number:  (its type,), in one word, as an int64 or a float64.
# An array:  (np.ndarray, dtype, order, is contiguous, is writeable), as the object's address.
# A tuple:   (its type, the form of each item), as the words of its items.
Form = tuple[Any, ...]


def pack(arguments: tuple[Any, ...]) -> tuple[Form, bytes]:
    """The form and the words of these arguments, which must outlive the words."""
    words: list[Any] = []
    codes: list[str] = []

    def add(value: Any) -> Form:
        if isinstance(value, np.ndarray):
            words.append(id(value))
            codes.append("P")
            flags = value.flags
            return np.ndarray, value.dtype, value.ndim, flags.c_contiguous, flags.writeable
        if isinstance(value, tuple):
            return type(value), *map(add, value)
        is_float = isinstance(value, float | np.floating)
        words.append(value if is_float else int(value))
        codes.append("d" if is_float else "q")
        return (type(value),)

    return add(arguments), struct.pack("".join(codes), *words)
