"""One frame of a clip, whose regions can be read and whose holes can be written."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from trbu_cli.media.content import Content, picture_content
from trbu_cli.model import Array, Booleans

Area = tuple[slice, slice]  # rows and columns; it starts at multiples of 4


class Layer(Protocol):
    """Channels that are filled together. `missing` is the area's, as (rows, columns, 1 or all)."""

    @property
    def channels(self) -> slice:
        """Which of the frame's channels these are."""

    def preview(self) -> Array:
        """A view that shows the whole picture, as (rows, columns, channels)."""

    def read(self, area: Area, missing: Booleans) -> Array:
        """The area as (rows, columns, channels)."""

    def write(self, area: Area, values: Array, missing: Booleans) -> None:
        """Store those of `values` that are missing, and change nothing else."""


@dataclass(frozen=True)
class Samples:
    """A layer that is an array of (rows, columns, channels)."""

    data: Array
    channels: slice

    def preview(self) -> Array:
        return self.data[..., self.channels]

    def read(self, area: Area, missing: Booleans) -> Array:
        return self.data[*area, self.channels]

    def write(self, area: Area, values: Array, missing: Booleans) -> None:
        np.copyto(self.data[*area, self.channels], values, where=missing)


def layers_of(data: Array, *, last_apart: bool) -> list[Layer]:
    """Alpha and infrared are no colours, and are filled on their own."""
    parts = (slice(-1), slice(-1, None)) if last_apart else (slice(None),)
    return [Samples(data, part) for part in parts]


class Frame(ABC):
    """A frame as it is stored, which may be on its side."""

    seconds: float  # since the clip's start
    may_have_voids = False  # NaN, or a no-data mark of its own

    @abstractmethod
    def pixels(self) -> Array:
        """Upright grey or RGB, and any alpha, as (rows, columns, channels). Only to be read."""

    @abstractmethod
    def layers(self) -> list[Layer]:
        """Its samples, to be filled in place."""

    def content(self) -> Content:
        """The frame as a picture."""
        pixels = self.pixels()
        return picture_content(pixels[..., 0] if pixels.shape[2] == 1 else pixels)

    def as_stored(self, upright: Array) -> Array:
        """A view of an upright plane that lies as the layers do."""
        return upright
