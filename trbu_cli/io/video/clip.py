"""A clip: frames that are read one at a time, from a video file or a folder of pictures."""

from bisect import bisect_right
from collections.abc import Callable, Generator
from contextlib import closing
from fractions import Fraction
from functools import cached_property
from itertools import islice

import numpy as np

from trbu_cli.core.chunk import Chunk
from trbu_cli.core.samples import Samples
from trbu_cli.io.reader import Reader

_QUEUED_FRAMES = 32  # about as many as a window fills
_QUEUED_BYTES = 100_000_000  # as RGB, which is twice the size of most video frames


class Clip(Reader):
    """Each call of `chunks` reads every frame anew."""

    seconds: float
    rate: Fraction  # frames a second, on average

    @cached_property
    def _first_samples(self) -> Samples:
        return self.first.samples()

    @property
    def shape(self) -> tuple[int, ...]:
        """(frames, rows, columns, channels), upright."""
        return self.length, *self._first_samples.data.shape

    @property
    def frames_to_queue(self) -> int:
        """How many may wait between the fill and a thread that decodes or encodes."""
        return min(_QUEUED_BYTES // self._first_samples.data.nbytes + 1, _QUEUED_FRAMES)

    def outline(self) -> Samples:
        first = self._first_samples
        data = np.broadcast_to(np.zeros((), first.data.dtype), self.shape)
        return Samples(data=data, layout="tyxc", last_channel=first.last_channel)

    def chunks_from(self, index: int) -> Generator[Chunk, None, None]:
        with closing(self.chunks()) as frames:
            yield from islice(frames, index, None)

    def chunks_at(self, indices: range) -> list[Chunk]:
        """These frames alone. There may be fewer, if the clip is shorter than its index says."""
        with closing(self.chunks_from(indices.start)) as frames:
            return [*islice(frames, len(indices))]

    def seconds_at(self, index: int) -> float:
        return float(index / self.rate)

    def index_at(self, seconds: float) -> int:
        """Of the frame that is shown at that time. Times are often given rounded."""
        return max(bisect_right(range(self.length), seconds + 0.006, key=self.seconds_at) - 1, 0)

    def count(self) -> int:
        """The true number of frames, by decoding them all."""
        with closing(self.chunks()) as frames:
            return sum(1 for _ in frames)

    def reinstate(self, is_wanted: Callable[[float], bool]) -> int:
        """From now on, yield a blank frame for each dropped one at such a time. Counts them."""
        return 0


class ClipSpan(Clip):
    """Some frames of a clip. They keep their times."""

    def __init__(self, whole: Clip, indices: range) -> None:
        super().__init__(whole.path, whole.first)
        self._whole, self._start, self.length = whole, indices.start, len(indices)
        self.rate, self.seconds, self.span = whole.rate, whole.seconds, whole.span

    def chunks(self) -> Generator[Chunk, None, None]:
        return self.chunks_from(0)

    def chunks_from(self, index: int) -> Generator[Chunk, None, None]:
        with closing(self._whole.chunks_from(self._start + index)) as frames:
            yield from islice(frames, max(self.length - index, 0))
