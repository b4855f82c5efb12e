"""The frames that a window holds, with their holes' cells, their changes and their motion."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.chunk import Chunk
from trbu_cli.core.layers import Layer
from trbu_cli.core.mask import Mask
from trbu_cli.core.model import Booleans
from trbu_cli.imaging.cuts import Thumbnail
from trbu_cli.restore.fill import blocks

if TYPE_CHECKING:
    from trbu_cli.imaging.speed import Speeds

MaskedFrame = tuple[Chunk, Mask]


@dataclass
class HeldFrame:
    """A frame on its way through the windows."""

    source: MaskedFrame
    layers: list[Layer]
    mask: Mask  # (rows, columns, 1 or channels), oriented as the layers are
    holed: Booleans  # which cells have a target
    covered: Booleans  # and which have nothing else
    change: float | None  # from the last frame; None if nothing of it is known
    speeds: "Speeds | None" = None  # towards the next frame, once they were needed

    @cached_property
    def shows_motion(self) -> bool:
        """Whether most of it is known, and no more is missing than the holes."""
        missing, target = self.mask.missing, self.mask.target
        return self.holed.mean() < 0.5 and (missing is target or not (missing & ~target).any())


def measured(frames: Iterable[MaskedFrame]) -> Iterator[HeldFrame]:
    last: Thumbnail | None = None
    target = holed = covered = np.zeros(0, bool)
    for chunk, upright in frames:
        # A logo's or a subtitle's mask is the same in many frames, which then share one plane.
        if upright.target is not target and not np.array_equal(upright.target, target):
            target = upright.target
            holed, by_channel = blocks.cells(chunk.as_stored(target)[None])
            covered = np.asarray(by_channel.any(axis=2))
        missing = target if upright.missing is upright.target else upright.missing
        upright = Mask(missing, target, upright.weight)
        layers, mask, change = chunk.layers(), upright.map(chunk.as_stored), None
        if not mask.missing.all():
            thumbnail = Thumbnail.of(layers[0].preview(), mask.missing)
            change, last = last.change_to(thumbnail) if last else 0.0, thumbnail
        yield HeldFrame((chunk, upright), layers, mask, holed, covered, change)


def fastest(frames: list[HeldFrame], times: range, cells: Box) -> float:
    """The motion into and out of the frames at these times. Infinite if it cannot be told."""
    from trbu_cli.imaging.speed import Speeds  # it needs SciPy, which is slow to import

    speeds = []
    for pair in pairwise(frames[max(times.start - 1, 0) : times.stop + 1]):
        if not all(each.shows_motion for each in pair):
            return math.inf
        planes = [(it.layers[0].preview()[..., 0], it.mask.missing[..., 0]) for it in pair]
        pair[0].speeds = pair[0].speeds or Speeds.between(*planes)
        speeds.append(pair[0].speeds.fastest_in(cells.in_pixels(*planes[0][0].shape)))
    return max(speeds, default=math.inf)


def as_known(frame: HeldFrame) -> HeldFrame:
    """A frame that has been filled. What was left alone is still missing."""
    missing, target = frame.mask.missing, frame.mask.target
    nothing = np.broadcast_to(False, (*missing.shape[:2], 1))
    mask = Mask(nothing if missing is target else missing & ~target, nothing)
    return replace(frame, mask=mask, holed=np.zeros_like(frame.holed), change=frame.change or 0.0)
