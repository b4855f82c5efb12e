"""The state of each sample: whether a solver learns from it, and whether the fill replaces it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from types import EllipsisType
from typing import Self

import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.model import Array, Booleans

_HALF_TRUSTED = 100.0  # the variance of a sample of weight 1/2, on the scale 0..255


@dataclass(frozen=True)
class Mask:
    """Gives each sample one of four states. Every array broadcasts to the data.

    |             | not target | target          |
    |-------------|------------|-----------------|
    | not missing | data       | to be corrected |
    | missing     | left alone | hole            |
    """

    missing: Booleans  # a solver does not learn from these
    target: Booleans  # the fill replaces these
    weight: Array | None = None  # from 0 to 1: how far to trust each sample that is not missing

    @classmethod
    def of_holes(cls, holes: Booleans) -> Self:
        """Every sample is data or a hole. One array then serves as `missing` and `target`."""
        return cls(holes, holes)

    @classmethod
    def stack(cls, masks: Sequence["Mask"]) -> Self:
        """Join masks along a new first axis."""

        def stacked(arrays: list[Array]) -> Array:
            return np.stack(np.broadcast_arrays(*arrays))

        missing = stacked([mask.missing for mask in masks])
        is_shared = all(mask.target is mask.missing for mask in masks)
        target = missing if is_shared else stacked([mask.target for mask in masks])
        if all(mask.weight is None for mask in masks):
            return cls(missing, target)
        weights = [np.ones((), "f4") if mask.weight is None else mask.weight for mask in masks]
        return cls(missing, target, stacked(weights))

    def map(self, view: Callable[[Array], Array]) -> "Mask":
        """Index or rearrange all of its arrays in the same way."""
        missing = view(self.missing)
        target = missing if self.target is self.missing else view(self.target)
        return Mask(missing, target, None if self.weight is None else view(self.weight))

    def holes_only(self) -> "Mask":
        """With no other targets."""
        if self.target is self.missing:
            return self
        return Mask(self.missing, self.target & self.missing, self.weight)

    def broadcast_to(self, shape: tuple[int, ...]) -> "Mask":
        return self.map(lambda array: np.broadcast_to(array, shape))

    def __getitem__(self, index: tuple[int | slice | EllipsisType, ...]) -> "Mask":
        return self.map(lambda array: array[index])

    @property
    def nbytes(self) -> int:
        arrays = {id(each): each for each in (self.missing, self.target, self.weight)}.values()
        return sum(unbroadcast(each).nbytes for each in arrays if each is not None)


def weight_of(variance: Array) -> Array:
    """For samples with this much noise, on the scale 0..255."""
    return np.asarray(_HALF_TRUSTED / (_HALF_TRUSTED + variance))


def variance_of(weight: Array) -> Array:
    return np.asarray(_HALF_TRUSTED * (1 / weight.astype(np.float32).clip(1e-3) - 1))


def index_of(marked: Booleans) -> tuple[Array, ...]:
    """An index of the true entries in C order. Whole pixels come as rows, which is far quicker."""
    if marked.ndim < 2 or marked.strides[-1]:
        return (marked,)
    return np.unravel_index(np.flatnonzero(marked[..., 0]), marked.shape[:-1])


def unbroadcast(array: Array) -> Array:
    """A view in which each axis that is only broadcast has length 1."""
    return array[(..., *(slice(None if stride else 1) for stride in array.strides))]


def drawn(parts: Iterable[tuple[Box, Booleans]], size: tuple[int, ...]) -> Booleans:
    """A plane in which each part lies at its box."""
    plane = np.zeros(size, bool)
    for box, marked in parts:
        plane[box.slices] |= marked
    return plane
