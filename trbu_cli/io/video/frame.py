"""One frame of a clip, whose regions can be read and whose holes can be written."""

from abc import ABC, abstractmethod

from trbu_cli.core.layers import Layer
from trbu_cli.core.model import Array
from trbu_cli.io.content import Content, picture_content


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
