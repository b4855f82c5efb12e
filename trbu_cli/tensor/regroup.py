"""Compiled moves between a tensor and its unfoldings.

With the first mode stored fastest, every shifted unfolding separates one run of neighbouring modes
from the rest. Singular values do not depend on the order of rows or columns, nor on transposition,
so an unfolding is stored in whichever order is cheapest to reach.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from trbu_cli.compiled import kernel
from trbu_cli.model import Array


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
    def loops(self) -> tuple[int, int, int]:
        """The sizes that the kernels take. At either end of the modes nothing has to move."""
        if self.inner == 1 or self.outer == 1:
            return 1, 1, self.outer * self.middle * self.inner
        return self.outer, self.middle, self.inner


@kernel
def gather(tensor: Array, matrix: Array, keep: float, loops: tuple[int, int, int]) -> None:
    """matrix = unfolding of tensor + keep·matrix, both flat."""
    outer, middle, inner = loops
    for m in range(middle):
        for o in range(outer):
            source, target = np.uint64((o * middle + m) * inner), np.uint64((m * outer + o) * inner)
            for i in range(np.uint64(inner)):
                matrix[target + i] = tensor[source + i] + keep * matrix[target + i]


@kernel
def scatter(
    matrix: Array, total: Array, loops: tuple[int, int, int], start: int, stop: int
) -> None:
    """total += folded matrix, both flat, for the entries of `total` from `start` to `stop`."""
    outer, middle, inner = loops
    o, m = divmod(start // inner, middle)
    i = start % inner
    while start < stop:
        count = min(inner - i, stop - start)
        source, target = np.uint64((m * outer + o) * inner + i), np.uint64(start)
        for j in range(np.uint64(count)):
            total[target + j] += matrix[source + j]
        start, i, m = start + count, 0, m + 1
        if m == middle:
            o, m = o + 1, 0
