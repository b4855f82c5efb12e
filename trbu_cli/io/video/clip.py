"""A clip: frames that are read one at a time, from a video file or a folder of pictures."""

from bisect import bisect_right
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from trbu_cli.core.chunk import Chunk
from trbu_cli.core.samples import Samples
from trbu_cli.io.reader import Reader
from trbu_cli.io.video.segments import segments_of


class Clip(Reader):
    """Each call of `chunks` reads every frame anew."""

    seconds: float
    rate: Fraction  # frames a second; of a variable rate, one whose steps fit the frames' times

    def __getstate__(self) -> dict[str, Any]:
        """A copy reads its first frame again, but does not scan the file."""
        return {name: value for name, value in vars(self).items() if "first" not in name}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._read_first()

    def _read_first(self) -> None:
        with closing(self.chunks()) as frames:
            self.first = next(frames)

    @cached_property
    def _first_samples(self) -> Samples:
        return self.first.samples()

    @property
    def shape(self) -> tuple[int, ...]:
        """(frames, rows, columns, channels), upright."""
        return self.length, *self._first_samples.data.shape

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

    @cached_property
    def segments(self) -> list[range]:
        """Runs of frames that can each be read, searched and filled on their own."""
        return segments_of(self.length, self.entry_points)

    def entry_points(self) -> Sequence[int]:
        """The frames from which `chunks_from` reads without decoding all before them."""
        return ()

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
