"""Finding what is missing in each frame of a clip."""

from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from trbu_cli.commands.intake import damage
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.model import Array, Booleans
from trbu_cli.io.limits import Limits
from trbu_cli.io.video.clip import Clip
from trbu_cli.io.video.clip_mask import MaskFrames, mask_frames
from trbu_cli.io.video.frame import Frame
from trbu_cli.io.video.reader import Video
from trbu_cli.restore.masks import sources as masks
from trbu_cli.restore.masks.spec import Holes

_SLACK = 5e-4  # seconds: Matroska keeps time in milliseconds


@dataclass(frozen=True)
class Marked:
    """A frame and its holes, which are upright and (rows, columns, 1 or channels)."""

    frame: Frame
    missing: Booleans
    void: Booleans | None  # where the frame holds no value at all
    sentinels: tuple[Array, ...]


class ClipDamage:
    """Checked on creation. The frames can then be gone through any number of times."""

    def __init__(self, clip: Clip, holes: Holes, *, seed: int, limits: Limits) -> None:
        self.clip, self._holes, self._seed = clip, holes, seed
        self.notes: list[str] = []
        first = damage.sentinels_of(clip.first.content(), holes.nodata)
        damage.require_a_source(holes, clip.first.content(), first)
        self._check_span()
        self._none = np.zeros((*clip.shape[1:3], 1), bool)
        self.splits_pixels = holes.nodata is not None  # into known and missing channels
        self._moving: MaskFrames | None = None
        # What is the same in every frame is found once.
        fixed = masks.in_boxes(holes.boxes, self._none.shape, "yxc")
        if holes.mask is not None:
            source = damage.named_source(holes.mask, limits)
            self._moving = mask_frames(source, clip, invert=holes.invert_mask, notes=self.notes)
            if self._moving is None:
                marked = damage.from_mask(clip.outline(), source, holes, self.notes)
                self.splits_pixels = bool((marked != marked[..., :1]).any())
                marked = marked if self.splits_pixels else marked[..., :1]
                if len(marked) == 1:
                    fixed = fixed | marked[0]
                else:
                    self._moving = lambda: (plane for plane in marked)
        self._fixed = self._grown(fixed)
        if self._fixed.all() and holes.start is None and holes.end is None:
            raise damage.nothing_known(holes)

    def reinstate_dropped_frames(self) -> None:
        """Where whole frames are to be drawn anew, so are those that the file lacks."""
        is_whole = self._fixed.all() and not self._moving
        if (
            is_whole
            and isinstance(self.clip, Video)
            and (count := self.clip.reinstate(self._is_in_span))
        ):
            self.notes.append(f"{count:,} dropped frame(s) are put back into the timestamps' gaps")

    def frames(self) -> Generator[Marked, None, None]:
        random = np.random.default_rng(self._seed)
        planes = self._moving() if self._moving else None
        with closing(self.clip.frames()) as frames:
            try:
                for frame in frames:
                    yield self._mark(frame, self._next_plane(planes), random)
                if planes and next(planes, None) is not None:
                    raise self._other_length()
            finally:
                if planes:
                    planes.close()

    def _mark(self, frame: Frame, plane: Booleans | None, random: np.random.Generator) -> Marked:
        holes, void = self._holes, None
        sentinels: tuple[Array, ...] = ()
        if holes.nodata is not None or frame.may_have_voids:
            content = replace(frame.content(), data=frame.pixels(), layout="yxc", void=None)
            sentinels = damage.sentinels_of(content, holes.nodata)
            void = damage.find_void(content, sentinels)
        parts = [] if void is None else [self._grown(void)]
        if self._is_in_span(frame.seconds):
            parts.append(self._fixed)
            if plane is not None:
                parts.append(self._grown(plane))
            if holes.colour is not None:
                paint = damage.paint_in(frame.content(), holes.colour, holes.colour_tolerance)
                parts.append(self._grown(paint[0]))
            if holes.sample_rate is not None:
                shape = self._none.shape if holes.sampling == "pixel" else self.clip.shape[1:]
                parts.append(masks.dropped_at_random(shape, holes.sample_rate, random))
        return Marked(frame, reduce(np.logical_or, parts or [self._none]), void, sentinels)

    def _is_in_span(self, seconds: float) -> bool:
        start, end, time = self._holes.start, self._holes.end, seconds + _SLACK
        return (start or 0) <= time and (end is None or time < end)

    def _next_plane(self, planes: Iterator[Booleans] | None) -> Booleans | None:
        if planes is None:
            return None
        if (plane := next(planes, None)) is None:
            raise self._other_length()
        return plane

    def _grown(self, missing: Booleans) -> Booleans:
        return masks.grown(missing, self._holes.grow, (0, 1)) if self._holes.grow else missing

    def _check_span(self) -> None:
        start = self._holes.start
        if start is not None and start >= self.clip.seconds:
            raise UsageError(
                f"--start {start:g} is past the end of {self.clip.path}, which lasts "
                f"{self.clip.seconds:.3f} s: give an earlier time"
            )

    def _other_length(self) -> InputError:
        return InputError(
            f"the mask {self._holes.mask} and {self.clip.path} differ in their number of frames: "
            "give a mask frame for each frame, or one picture for all"
        )
