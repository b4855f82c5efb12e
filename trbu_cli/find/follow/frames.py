"""The frames of a shot as the tracker takes them: small RGB bytes, in either direction."""

from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing
from itertools import islice

import cv2
import numpy as np

from trbu_cli.core.chunk import Chunk
from trbu_cli.core.model import Array, Booleans
from trbu_cli.imaging.cuts import Thumbnail, find_cuts

FramesFrom = Callable[[int], Generator[Chunk, None, None]]  # all from this index on

_USUAL_SIDE, _LONGEST_SIDE, _SHORTEST_SIDE = 432, 864, 48
_SMALLEST_OBJECT = 24  # the side of a square of its area, if the frame has that much detail
_BLOCK_BYTES = 60_000_000  # of the frames that are read forwards, to be given backwards
_AHEAD = 2  # frames that show whether a change is a cut


def scale_for(area: Booleans) -> float:
    """Of the frames in which the object of this plane is followed."""
    side = max(area.shape)
    scale = np.clip(
        _SMALLEST_OBJECT / np.sqrt(area.sum()), _USUAL_SIDE / side, _LONGEST_SIDE / side
    )
    return float(max(min(scale, 1), _SHORTEST_SIDE / min(area.shape)))


class Reduction:
    """To RGB bytes like those of `colours`, at a size that suits the object in its `area`."""

    def __init__(self, colours: Array, area: Booleans) -> None:
        scale = scale_for(area)
        self.size = round(area.shape[1] * scale), round(area.shape[0] * scale)
        finite = colours[::4, ::4][np.isfinite(colours[::4, ::4])].astype(float)
        is_stretched = colours.dtype != np.uint8 and finite.size
        self._range = np.percentile(finite, (0.1, 99.9)) if is_stretched else None
        self.first = self._as_bytes(colours)

    def reduced(self, planes: Array) -> Array:
        return np.asarray(cv2.resize(planes, self.size, interpolation=cv2.INTER_AREA))

    def _as_bytes(self, colours: Array) -> Array:
        if colours.shape[2] != 3:
            colours = colours[..., np.linspace(0, colours.shape[2] - 1, 3).astype(int)]
        if self._range is None:
            return self.reduced(np.ascontiguousarray(colours, np.uint8))
        low, high = self._range
        levels = self.reduced(np.nan_to_num(colours.astype(np.float32)).clip(low, high))
        return np.asarray((levels - low) * (255 / (high - low or 1)), np.uint8)


class ReducedFrames(Reduction):
    """`area` is a plane of the frame at `index`."""

    def __init__(self, frames_from: FramesFrom, index: int, area: Booleans) -> None:
        self._frames_from, self._index = frames_from, index
        with closing(frames_from(index)) as frames:
            super().__init__(next(frames).samples().colours()[0], area)

    def in_shot(self, step: int) -> Generator[Array, None, None]:
        """Those after the first if `step` is 1, or before it if that is -1, as far as a cut."""
        waiting, changes = deque[Array](), deque[float | None]([0.0], 2 * _AHEAD + 2)
        nothing = np.zeros((*self.first.shape[:2], 1), bool)
        with closing(self._from(self._index + 1) if step > 0 else self._backwards()) as frames:
            last = Thumbnail.of(self.first, nothing)
            for frame in frames:
                waiting.append(frame)
                changes.append(last.change_to(last := Thumbnail.of(frame, nothing)))
                if len(waiting) > _AHEAD:
                    if len(changes) - len(waiting) in find_cuts([*changes]):
                        return
                    yield waiting.popleft()
        while waiting and len(changes) - len(waiting) not in find_cuts([*changes]):
            yield waiting.popleft()

    def _from(self, index: int) -> Generator[Array, None, None]:
        with closing(self._frames_from(index)) as frames:
            yield from (self._as_bytes(frame.samples().colours()[0]) for frame in frames)

    def _backwards(self) -> Generator[Array, None, None]:
        count = _BLOCK_BYTES // self.first.nbytes + 1
        for stop in range(self._index, 0, -count):
            with closing(self._from(start := max(stop - count, 0))) as frames:
                block = [*islice(frames, stop - start)]
            yield from reversed(block)
