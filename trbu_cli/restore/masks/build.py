"""The one place where all sources of holes are combined into a mask."""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from trbu_cli.core.chunk import Chunk
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.layout import arrange
from trbu_cli.core.mask import Mask
from trbu_cli.core.model import Array, Booleans, Progress
from trbu_cli.core.nodata import find_nodata, sentinels_of
from trbu_cli.core.samples import Samples
from trbu_cli.core.text import format_share
from trbu_cli.restore.masks import sources
from trbu_cli.restore.masks.spec import MaskSpec

_TIME_TOLERANCE = 5e-4  # seconds: Matroska keeps time in milliseconds


class MaskBuilder:
    """Builds the mask of each chunk of one input. What all chunks share is computed once.

    `first` is the first chunk's samples. `given` marks holes in every chunk: a mask file's, or the
    Python caller's. `infrared` is (frames, rows, columns), for the finders.
    """

    def __init__(
        self,
        spec: MaskSpec,
        first: Samples,
        given: Booleans | None = None,
        infrared: Array | None = None,
        notes: list[str] | None = None,
    ) -> None:
        self._spec, self._infrared = spec, infrared
        self._shape, self._axes = first.data.shape, first.axes
        self._empty = np.zeros(self._plane_shape(), bool)
        self._random = np.random.default_rng(spec.seed)
        self.notes = [] if notes is None else notes
        self.defect_counts: dict[str, int] = {}
        parts = [] if given is None else [given]
        if spec.box:
            parts.append(sources.in_boxes(spec.box, self._shape, self._axes_for("--box")))
        for name in spec.draw:
            from trbu_cli.restore.masks.patterns import draw

            axes, (_, rows, columns, _) = self._axes_for("--draw"), first.arranged("tyxc").shape
            parts.append(arrange(draw(name, rows, columns, spec.seed), "yx", axes))
        self.constant = self._grown(reduce(np.logical_or, parts)) if parts else self._empty

    def restart(self) -> None:
        """Before another pass over the chunks, so that it draws the same random samples."""
        self._random = np.random.default_rng(self._spec.seed)

    def build_mask(
        self, chunk: Chunk, given: Booleans | None = None, progress: Progress = lambda share: None
    ) -> Mask:
        """The next chunk's mask. `given` marks holes in this chunk alone."""
        spec = self._spec
        parts = [] if (nodata := self.find_nodata(chunk)) is None else [self._grown(nodata)]
        if self.is_in_span(chunk.seconds):
            parts += [self.constant, *map(self._grown, self._varying(chunk, given, progress))]
            if spec.sample_rate is not None:
                parts.append(self._dropped_at_random(spec.sample_rate))
        parts = [part for part in parts if part is not self._empty]
        return Mask.of_holes(reduce(np.logical_or, parts or [self._empty]))

    def find_nodata(self, chunk: Chunk) -> Booleans | None:
        """Where the chunk holds no value, if that counts as a hole."""
        spec = self._spec
        if spec.nodata is None and not (spec.includes_nodata and chunk.may_have_nodata):
            return None
        return find_nodata(chunk.samples(), spec.nodata)

    def is_in_span(self, seconds: float) -> bool:
        start, end, time = self._spec.start, self._spec.end, seconds + _TIME_TOLERANCE
        return (start or 0) <= time and (end is None or time < end)

    def _varying(
        self, chunk: Chunk, given: Booleans | None, progress: Progress
    ) -> Iterator[Booleans]:
        spec = self._spec
        if given is not None:
            yield given
        if (colour := spec.mask_color) is not None:
            axes = self._axes_for("--mask-color")
            painted = sources.painted(chunk.samples(), colour, spec.color_tolerance)
            if not chunk.is_frame:  # one frame's share would say nothing of a clip
                self.notes.append(
                    f"{colour} covers {format_share(painted.mean())} of the picture"
                    if painted.any()
                    else f"no pixel is {colour}: check the colour, or raise --color-tolerance"
                )
            yield arrange(painted, "tyxc", axes)
        if spec.find:
            from trbu_cli.restore.detect.search import find_defects

            axes, frames = self._axes_for("--find"), chunk.samples().colours()
            defective, self.defect_counts = find_defects(
                frames, spec.find, spec.sensitivity, self._infrared, progress
            )
            if "infrared" in self.defect_counts:
                self.notes.append(
                    "dust and scratches were found by their shadows in the infrared channel"
                )
            yield arrange(defective, "tyx", axes)

    def _dropped_at_random(self, rate: float) -> Booleans:
        shape = list(self._shape)
        if self._spec.sampling == "pixel" and "c" in (axes := self._axes_for("--sampling pixel")):
            shape[axes.index("c")] = 1
        return sources.dropped_at_random(tuple(shape), rate, self._random)

    def _plane_shape(self) -> list[int]:
        axes = self._axes or "-" * len(self._shape)
        return [size if axis in "yx" else 1 for axis, size in zip(axes, self._shape, strict=True)]

    def _grown(self, holes: Booleans) -> Booleans:
        along = map(self._axes.index, "yx") if self._axes else range(holes.ndim)
        return sources.grown(holes, self._spec.grow, along) if self._spec.grow else holes

    def _axes_for(self, option: str) -> str:
        if self._axes is None:
            raise UsageError(
                f"{option} needs rows and columns: name the axes with --layout, as in yxc"
            )
        return self._axes


def require_a_source(spec: MaskSpec, samples: Samples) -> None:
    """Refuse to fill data in which neither the options nor the file can mark a hole."""
    has_marks = sentinels_of(samples, spec.nodata) or samples.missing is not None
    if not (spec.names_a_source or has_marks or samples.data.dtype.kind == "f"):
        raise UsageError(
            "nothing says what is missing: give --mask, --box, --mask-color, --nodata "
            "or --sample-rate"
        )


def require_known_samples(spec: MaskSpec, missing: Booleans) -> None:
    if missing.size and missing.all():
        hint = ", and check whether the mask needs --invert-mask" if spec.mask else ""
        raise InputError(
            "everything is marked as missing, so nothing can be filled: "
            f"keep some known pixels{hint}"
        )
