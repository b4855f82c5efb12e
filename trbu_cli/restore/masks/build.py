"""The one place where all sources of holes are combined into a mask."""

from collections.abc import Iterable, Iterator, Sequence
from functools import reduce

import numpy as np

from trbu_cli.core.chunk import Chunk
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.layout import arrange
from trbu_cli.core.mask import Mask
from trbu_cli.core.messages import Message, Option
from trbu_cli.core.model import Booleans
from trbu_cli.core.nodata import find_nodata, sentinels_of
from trbu_cli.core.samples import Samples
from trbu_cli.core.text import format_share
from trbu_cli.find.tally import Tally
from trbu_cli.imaging.morphology import grown
from trbu_cli.restore.masks import gaps, sources
from trbu_cli.restore.masks.findings import ByFrame, FindingMasks, MaskedChunk
from trbu_cli.restore.masks.spec import MaskSpec, Role, TimedBox
from trbu_cli.restore.masks.wild import find_wild_values

# What mask files, or the Python caller's arrays, select. Each broadcasts to a chunk.
Given = Sequence[tuple[Role, Booleans]]

_TIME_TOLERANCE = 5e-4  # seconds: Matroska keeps time in milliseconds


class MaskBuilder:
    """Builds the mask of each chunk of one input. What all chunks share is computed once.

    `first` is the first chunk's samples, and `given` holds for every chunk.
    """

    def __init__(
        self, spec: MaskSpec, first: Samples, given: Given = (), notes: list[str] | None = None
    ) -> None:
        self._spec, self._shape, self._axes = spec, first.data.shape, first.axes
        self._table = first.table
        self._empty = np.zeros(self._plane_shape(), bool)
        self._random = np.random.default_rng(spec.seed)
        self.notes = [] if notes is None else notes
        self.topics: dict[str, str] = {}  # the note on each
        self.tally = Tally([], spec.skip_finding)
        if spec.find:
            self._findings = FindingMasks(self._axes_for("--find"), first.frame_size)
        axes = self._axes or first.named_axes
        self._given = [*given]
        for role, option, boxes in spec.boxes_by_role():
            plane = sources.in_boxes(boxes, self._shape, _require_axes(axes, option), option)
            self._given.append((role, plane))
        self._timed: list[tuple[TimedBox, Booleans]] = []
        for each in spec.timed_boxes:
            axes = self._axes_for("--box")
            plane = sources.in_boxes([each.box], self._shape, axes, Option("--box"))
            self._timed.append((each, self._grown(plane)))
        for name in spec.draw:
            from trbu_cli.restore.masks.patterns import draw

            axes = self._axes_for("--draw")
            self._given.append(
                ("mask", arrange(draw(name, *first.frame_size, spec.seed), "yx", axes))
            )
        self.constant = self._grown(self._union(_with_role("mask", self._given)))
        self._constant_limits = _allowed(self._given)

    @property
    def covers_everything(self) -> bool:
        """Whether all of every chunk in the span of time is a hole."""
        return bool(self.constant.all()) and not self._spec.is_confined

    def rewind(self) -> None:
        """Begin a pass over a clip. Every pass draws the same random samples."""
        self._random = np.random.default_rng(self._spec.seed)

    def build(self, chunk: Chunk, given: Given = (), found: ByFrame = ()) -> MaskedChunk:
        """The next chunk's mask. `given` and `found` hold for this chunk alone."""
        spec, nodata = self._spec, self.find_nodata(chunk)
        has_limits = any(role in ("within", "protect") for role, _ in given)
        allowed = _allowed([*self._given, *given]) if has_limits else self._constant_limits
        is_in_span = self.is_in_span(chunk.seconds)
        found = found if is_in_span else [[] for _ in found]
        if found:
            seconds = chunk.seconds if chunk.is_frame else None
            found = [
                self.tally.accepted(own, seconds) for own in self._findings.confined(found, allowed)
            ]
        marked, implied = [], []  # only a mark overrides the rules that leave no-data alone
        if is_in_span:
            marked = [self.constant, *map(self._grown, self._varying(chunk, given))]
            if found:
                marked.append(self._grown(self._findings.holes(found)))
            if spec.sample_rate is not None:
                implied.append(self._dropped_at_random(spec.sample_rate))
        now = chunk.seconds + _TIME_TOLERANCE
        marked += [plane for each, plane in self._timed if each.start <= now < each.end]
        kept = None
        if nodata is not None:
            kept = self._kept_missing(chunk, nodata, allowed, marked)
            implied.append(self._grown(nodata if kept is None else nodata & ~kept))
        target = self._union(marked + (implied if kept is None else [self._union(implied) & ~kept]))
        target = target if allowed is None else target & allowed
        if (keys := self._keys(chunk)) is not None:
            target, kept = target & ~keys, keys if kept is None else kept | keys
        missing = target if kept is None else target | kept
        # An object is still there where it is not removed, and must not be copied into the holes.
        objects = _with_role("follow", given)
        objects += _with_role("mask", given) if not is_in_span or allowed is not None else []
        if objects and (elsewhere := self._grown(self._union(objects)) & ~missing).any():
            missing = missing | elsewhere
        if spec.denoise and is_in_span:
            target = target | (~missing if allowed is None else ~missing & allowed)
        mask = Mask(self._with_wild_values(chunk, missing), target)
        if not found:
            return MaskedChunk(chunk, mask)
        return self._findings.with_corrections(chunk, mask, found, allowed)

    def find_nodata(self, chunk: Chunk) -> Booleans | None:
        """Where the chunk holds no value, if that counts as missing."""
        spec = self._spec
        if not spec.nodata and not (spec.includes_nodata and chunk.may_have_nodata):
            return None
        samples = chunk.samples()
        nodata = find_nodata(samples, spec.nodata)
        is_float = samples.data.dtype.kind == "f"
        if is_float and nodata is not None and (count := np.count_nonzero(np.isinf(samples.data))):
            self._note("infinite", chunk, f"{count:,} infinite value(s) count as missing")
        return nodata

    def is_in_span(self, seconds: float) -> bool:
        return any(start <= seconds + _TIME_TOLERANCE < end for start, end in self._spec.spans)

    def _keys(self, chunk: Chunk) -> Booleans | None:
        """What describes the data, and is none: a table's keys, or the input's quality band."""
        if self._table and (self._table.variable_of < 0).any():
            return np.asarray(self._table.variable_of < 0)
        if self._spec.mask or not self._spec.mask_band:
            return None
        samples = chunk.samples()
        if not (index := self._spec.quality.band_index(samples)):
            raise UsageError.of("the input has one band: give the quality band with {--mask}")
        band = np.zeros([n if k == len(index) - 1 else 1 for k, n in enumerate(self._shape)], bool)
        band[index] = True
        return band

    def _kept_missing(
        self, chunk: Chunk, nodata: Booleans, allowed: Booleans | None, marks: list[Booleans]
    ) -> Booleans | None:
        """The no-data that is left alone unless it is marked, or None if there is none."""
        samples, most = chunk.samples(), self._spec.max_gap
        parts: list[Booleans] = []

        def keep(topic: str, where: Booleans | None, text: str) -> None:
            if where is None:
                return
            parts.append(where)
            marked = self._union(marks)
            is_kept = where & ~(marked if allowed is None else marked & allowed)
            if count := np.count_nonzero(np.broadcast_to(is_kept, samples.data.shape)):
                note = Message("{count:,} missing entries {text}", count=count, text=text)
                self._note(topic, chunk, note)

        if self._table:
            text = "lie in keys or identifiers, or in rows that lack a key, and stay so"
            keep("keys", nodata & (self._table.variable_of < 0), text)
        never = gaps.never_observed(samples, nodata)
        text = Message("lie where nothing is ever observed, and stay so: {--mask} fills them")
        keep("never", never, "lie in series with no value, and stay so" if self._table else text)
        if most is not None:
            wide = gaps.wider_than(most, samples, nodata, never)
            text = Message(
                "lie in gaps that reach further than {--max-gap:{n}}, and stay so", n=most
            )
            keep("wide", wide, text)
        if allowed is not None:
            outside = reduce(np.logical_and, map(np.logical_not, parts), nodata & ~allowed)
            keep("outside", outside, "lie outside the area to fill, and stay so")
        kept = self._union(parts)
        return kept if kept.any() else None

    def _with_wild_values(self, chunk: Chunk, missing: Booleans) -> Booleans:
        if not (self._spec.includes_nodata and chunk.may_have_nodata):
            return missing
        data = chunk.samples().data
        if (wild := find_wild_values(data, missing, self._table)) is None:
            return missing
        values, counts = np.unique(data[wild], return_counts=True)
        commonest = str(values[counts.argmax()]).removesuffix(".0")
        kept = Message(
            "kept but not learnt from: if they mean no data, {--nodata:{value}} fills them",
            value=commonest,
        )
        note = Message(
            "{count:,} value(s) such as {value} lie far outside all others, so they are {fate}",
            count=counts.sum(),
            value=commonest,
            fate="filled like holes" if self._spec.denoise else kept,
        )
        self._note("wild", chunk, note)
        return missing | wild

    def _varying(self, chunk: Chunk, given: Given) -> Iterator[Booleans]:
        spec = self._spec
        yield from _with_role("mask", given)
        if spec.mask_band and not spec.mask:
            samples = chunk.samples()
            yield spec.quality.select(samples.data[spec.quality.band_index(samples)])
        if (colour := spec.mask_color) is not None:
            axes = self._axes_for("--mask-color")
            painted = sources.painted(chunk.samples(), colour, spec.color_tolerance)
            if not chunk.is_frame:  # one frame's share would say nothing of a clip
                self.notes.append(
                    f"{colour} covers {format_share(painted.mean())} of the picture"
                    if painted.any()
                    else Message(
                        "no pixel is {colour}: check the colour, or raise {--color-tolerance}",
                        colour=colour,
                    )
                )
            yield arrange(painted, "tyxc", axes)

    def _dropped_at_random(self, rate: float) -> Booleans:
        shape = list(self._shape)
        if self._spec.sampling == "pixel" and "c" in (
            axes := self._axes_for("--sampling", "pixel")
        ):
            shape[axes.index("c")] = 1
        return sources.dropped_at_random(tuple(shape), rate, self._random)

    def _plane_shape(self) -> list[int]:
        axes = self._axes or "-" * len(self._shape)
        return [size if axis in "yx" else 1 for axis, size in zip(axes, self._shape, strict=True)]

    def _union(self, parts: Iterable[Booleans]) -> Booleans:
        parts = [part for part in parts if part is not self._empty]
        return reduce(np.logical_or, parts) if parts else self._empty

    def _grown(self, holes: Booleans) -> Booleans:
        if not self._spec.grow or holes is self._empty:
            return holes
        along = map(self._axes.index, "yx") if self._axes else range(holes.ndim)
        return grown(holes, self._spec.grow, along)

    def _axes_for(self, flag: str, value: str = "") -> str:
        return _require_axes(self._axes, Option(flag, value))

    def _note(self, topic: str, chunk: Chunk, text: str) -> None:
        """Of a clip, only the first frame that it concerns is named."""
        when = f"first at {chunk.seconds:.2f} s: " if chunk.is_frame else ""
        self.note_once(topic, Message("{when}{text}", when=when, text=text))

    def note_once(self, topic: str, note: str) -> None:
        if topic not in self.topics:
            self.topics[topic] = note
            self.notes.append(note)


def _require_axes(axes: str | None, option: Option) -> str:
    if axes is None:
        raise UsageError.of(
            "{option} needs rows and columns: name the axes with {--layout}, as in yxc",
            option=option,
        )
    return axes


def _with_role(wanted: Role, given: Given) -> list[Booleans]:
    return [selected for role, selected in given if role == wanted]


def _allowed(given: Given) -> Booleans | None:
    """Where holes may lie: inside any `within`, and outside every `protect`. None: anywhere."""
    within, limits = _with_role("within", given), [~area for area in _with_role("protect", given)]
    limits += [reduce(np.logical_or, within)] if within else []
    return reduce(np.logical_and, limits) if limits else None


def require_a_source(spec: MaskSpec, samples: Samples) -> None:
    """Refuse to fill data in which neither the options nor the file can mark a hole."""
    has_marks = sentinels_of(samples, spec.nodata) or samples.missing is not None
    if not (spec.names_a_source or has_marks or samples.data.dtype.kind == "f"):
        raise UsageError.of(
            "nothing says what is missing: give {--mask}, {--box}, {--follow}, {--find}, "
            "{--mask-color}, {--nodata} or {--sample-rate}"
        )


def require_known_samples(spec: MaskSpec, missing: Booleans) -> None:
    if missing.size and missing.all():
        hint = Message(", and check whether the mask needs {--invert-mask}") if spec.mask else ""
        raise InputError.of(
            "everything is marked as missing, so nothing can be filled: "
            "keep some known pixels{hint}",
            hint=hint,
        )
