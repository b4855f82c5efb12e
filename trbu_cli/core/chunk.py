"""The unit that goes through the pipeline: a whole picture or array, or one frame of a clip."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from trbu_cli.core.layers import ArrayLayer, Layer
from trbu_cli.core.model import Array
from trbu_cli.core.samples import Samples

Field = tuple[slice, list[Layer]]  # some of the stored rows, and their samples


class Chunk(ABC):
    """A frame's samples have the layout `yxc`. Any other chunk keeps the axes of its file."""

    is_frame: bool = False
    seconds: float = 0  # since the clip's start
    date: float | None = None  # in days, of a file whose name has one
    may_have_nodata = True  # False saves converting a video frame only to search it

    @abstractmethod
    def samples(self) -> Samples:
        """Upright. Those of a video frame are a converted copy: write through `layers`."""

    def pixels(self) -> Array:
        return self.samples().data

    def layers(self) -> list[Layer]:
        """A frame's samples as they are stored, to be filled in place."""
        samples = self.samples()
        return [ArrayLayer(samples.data, group) for group in samples.channel_groups]

    @property
    def is_interlaced(self) -> bool:
        return False

    def fields(self) -> list[Field]:
        """The even rows and the odd ones, if it can be interlaced. Otherwise all rows."""
        return [(slice(None), self.layers())]

    @property
    def frame_size(self) -> tuple[int, int]:
        """The rows and columns of a chunk that is one frame, without converting it."""
        # Turning back swaps the sides just as turning does.
        rows, columns = self.as_stored(self.layers()[0].preview()[..., 0]).shape
        return rows, columns

    def frames(self) -> list["Chunk"]:
        """A frame itself, or views of the colours of each frame of an array."""
        if self.is_frame:
            return [self]
        return [ArrayChunk(Samples(data=each, layout="yxc")) for each in self.samples().colours()]

    def as_stored(self, upright: Array) -> Array:
        """View an upright plane in the orientation of the layers, which may be rotated."""
        return upright


@dataclass
class ArrayChunk(Chunk):
    """Samples that are in memory and belong to no file."""

    _samples: Samples

    def samples(self) -> Samples:
        return self._samples
