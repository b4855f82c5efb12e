"""The fill of the frame that is shown, brought up to date one region at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from trbu_cli.commands.paint.frames import Frames
from trbu_cli.commands.paint.history import History
from trbu_cli.commands.paint.logos import Logos
from trbu_cli.commands.paint.marks import Query
from trbu_cli.commands.paint.masks import Masks
from trbu_cli.commands.paint.raster import HOLE, PROTECTED, UNBLENDED, Raster, labels_in, tiles_of
from trbu_cli.core.boxes import CELL, Box
from trbu_cli.core.mask import Mask
from trbu_cli.core.model import Array, Progress
from trbu_cli.core.samples import match_channels
from trbu_cli.core.settings import Settings
from trbu_cli.restore.fill.blocks import cells, widest_context
from trbu_cli.restore.route import fill_samples
from trbu_cli.runtime.resources import Resources

_FRAMES_EACH_SIDE = 3  # Save uses more, and can so find more of what a hole hides
_MARGIN = 4  # pixels around a change, in which the holes are filled anew too


class LiveFill:
    """`filled` is right outside the boxes of `pending`. The last of these is solved first."""

    def __init__(self, frames: Frames, logos: Logos, index: int, history: History) -> None:
        self._frames, self._logos, self.index = frames, logos, index
        self._unblended: tuple[Query, Array] | None = None
        ((self.original, nodata),) = frames.get(range(index, index + 1))
        self.filled = self.original.data.copy()
        self.pending = [tile for tile in tiles_of(frames.box) if nodata.target[tile.slices].any()]
        self.invalidate(each for each in history.rasters if each.effect in ("hole", "unblend"))

    def show(self, written: Array) -> None:
        """The frame as Save has written it."""
        written = match_channels(written, self.filled)
        self.filled[..., : written.shape[2]], self.pending = written, []

    def invalidate(self, changed: Iterable[Raster]) -> list[Box]:
        """Returns the boxes of those that concern this frame."""
        changed = [raster for raster in changed if self.index in raster.frames]
        tiles = [tile for raster in changed for tile in raster.tiles()]
        self.pending = [*dict.fromkeys([*self.pending, *tiles])]
        return [raster.box for raster in changed]

    def solve_next(
        self,
        history: History,
        settings: Settings,
        resources: Resources,
        progress: Progress,
    ) -> Box:
        """Returns what has changed. If `progress` raises, the box stays pending."""
        rasters = history.rasters
        box = self._with_deep_holes(self.pending[-1], rasters)
        context = widest_context(box.in_cells())
        window = box.in_cells().grown(context).in_pixels(*self._frames.box.shape)
        first = max(self.index - _FRAMES_EACH_SIDE, 0)
        indices = range(first, min(self.index + _FRAMES_EACH_SIDE + 1, self._frames.count))
        frames = self._frames.get(indices)
        labels = np.stack([labels_in(window, rasters, index) for index in indices])[..., None]
        data = np.stack([frame.samples.data[window.slices] for frame in frames])
        nodata = Mask.stack([frame.nodata[window.slices] for frame in frames])
        missing, own = (labels == HOLE) | nodata.missing, self.index - first
        if (logo := labels == UNBLENDED).any():
            unblended = self._without_logos(history, progress)[window.slices]
            np.copyto(data[own], unblended, where=logo[own])
            logo[own] = False  # the other frames are not un-blended, and so no source
            missing |= logo
        inside = (slice(None), *box.seen_from(window).slices)
        target = np.zeros_like(missing)
        target[inside] = ((labels == HOLE) | (nodata.target & (labels != PROTECTED)))[inside]
        if target[own].any() and not missing.all():
            mask = Mask(missing, missing if np.array_equal(missing, target) else target)
            samples = replace(self.original, data=data, layout="tyxc", missing=None)
            fill_samples(samples, mask, settings, resources, progress)
        self.filled[box.slices] = data[inside][own]
        self.pending = [other for other in self.pending if other.clipped(box) != other]
        return box

    def _without_logos(self, history: History, progress: Progress) -> Array:
        if not (query := Masks(history, self._frames.box).query):
            return self.original.data
        if not self._unblended or self._unblended[0] != query:
            self._unblended = query, self._logos.unblended(query, self.index, progress)
        return self._unblended[1]

    def _with_deep_holes(self, box: Box, rasters: Sequence[Raster]) -> Box:
        """A wide hole is solved whole, or its parts would not match. A crack may be cut."""
        picture = self._frames.box
        box = box.grown(_MARGIN).clipped(picture)
        while True:
            around = box.in_cells().grown(1).in_pixels(*picture.shape)
            holes = labels_in(around, rasters, self.index) == HOLE
            _, covered = cells(holes[None, ..., None])
            if not covered.any():
                return box
            deep = Box.around(covered[..., 0], around.top // CELL, around.left // CELL)
            wider = box.joined(deep.grown(1).in_pixels(*picture.shape))
            if wider == box:
                return box
            box = wider
