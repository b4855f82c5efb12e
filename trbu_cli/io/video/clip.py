"""A clip: frames that are read one at a time, from a video file or a folder of pictures."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from contextlib import closing
from fractions import Fraction
from pathlib import Path

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.io.content import Content
from trbu_cli.io.video.frame import Frame

# Takes a filled frame, where its holes were, upright, and the values that mean "no data".
WriteFrame = Callable[[Frame, Booleans, tuple[Array, ...]], None]


class Clip(ABC):
    """What is known of a clip before its frames are read."""

    path: Path
    shape: tuple[int, int, int, int]  # frames, then as `Frame.pixels`
    dtype: np.dtype[np.generic]  # of `Frame.pixels`
    first: Frame
    has_alpha: bool
    seconds: float
    rate: Fraction  # frames a second, on average
    span: tuple[float, float] | None  # black and white in the layers, where the format says

    @abstractmethod
    def frames(self) -> Generator[Frame, None, None]:
        """Every frame from the first, read anew on each call."""

    def count(self) -> int:
        """The number of frames for certain, where `shape` has it from an index."""
        with closing(self.frames()) as frames:
            return sum(1 for _ in frames)

    def outline(self) -> Content:
        """Content of the clip's shape and type, which holds no memory."""
        data = np.broadcast_to(np.zeros((), self.dtype), self.shape)
        return Content(
            data=data, layout="tyxc", last_channel="alpha" if self.has_alpha else "colour"
        )
