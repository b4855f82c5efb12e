"""Kernels that copy between a tensor and its unfoldings.

In Fortran order, every circular unfolding separates one run of consecutive modes from the rest.
Singular values depend neither on the order of rows or columns nor on transposition, so an
unfolding is stored in whichever order is cheapest to copy.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from trbu_cli.core.model import Array
from trbu_cli.runtime.compiled import kernel

Loops = tuple[int, int, int]


class Split(NamedTuple):
    """A stored tensor seen as outer × middle × inner; the middle is one side of the unfolding."""

    outer: int
    middle: int
    inner: int

    @classmethod
    def of(cls, shape: Sequence[int], shift: int, length: int) -> Self:
        """The split for the unfolding X_{shift,length}."""
        start, stop = shift, shift + length
        if stop > len(shape):  # the rows wrap around, so the columns are the unbroken run
            start, stop = stop - len(shape), shift
        return cls(*map(math.prod, (shape[stop:], shape[start:stop], shape[:start])))

    @property
    def matrix_shape(self) -> tuple[int, int]:
        """The shape in which the unfolding is stored."""
        if self.inner == 1:
            return self.outer, self.middle
        return self.middle, self.outer * self.inner

    @property
    def loops(self) -> Loops:
        """The sizes that the kernels take. At either end of the modes nothing has to move."""
        if self.inner == 1 or self.outer == 1:
            return 1, 1, self.outer * self.middle * self.inner
        return self.outer, self.middle, self.inner


@kernel
def gather(part: Array, start: int, matrix: Array, keep: float, loops: Loops) -> None:
    """matrix = part + keep·matrix, at the places of a flat tensor's entries from `start` on."""
    done, (outer, middle, inner) = 0, _digits(start, loops)
    while done < len(part):
        count = min(loops[2] - inner, len(part) - done)
        here, there = np.uint64(done), np.uint64((middle * loops[0] + outer) * loops[2] + inner)
        for i in range(np.uint64(count)):
            matrix[there + i] = part[here + i] + keep * matrix[there + i]
        done, (outer, middle, inner) = done + count, _next_run(outer, middle, loops)


@kernel
def scatter(matrix: Array, part: Array, start: int, loops: Loops) -> None:
    """part += the flat matrix, at the places of a flat tensor's entries from `start` on."""
    done, (outer, middle, inner) = 0, _digits(start, loops)
    while done < len(part):
        count = min(loops[2] - inner, len(part) - done)
        here, there = np.uint64(done), np.uint64((middle * loops[0] + outer) * loops[2] + inner)
        for i in range(np.uint64(count)):
            part[here + i] += matrix[there + i]
        done, (outer, middle, inner) = done + count, _next_run(outer, middle, loops)


@kernel
def _digits(index: int, loops: Loops) -> Loops:
    _, middle, inner = loops
    return index // (middle * inner), index // inner % middle, index % inner


@kernel
def _next_run(outer: int, middle: int, loops: Loops) -> Loops:
    return (outer, middle + 1, 0) if middle + 1 < loops[1] else (outer + 1, 0, 0)
