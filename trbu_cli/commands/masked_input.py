"""The first steps of every command: open the input, search it, and build each chunk's mask."""

import sys
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import islice, repeat
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.chunk import Chunk
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.layout import arrange
from trbu_cli.core.messages import Message, Option
from trbu_cli.core.model import Array, Booleans, Progress, progress_between
from trbu_cli.find.finding import Finding
from trbu_cli.find.search import SURVEY_SHARE, Search
from trbu_cli.io import formats
from trbu_cli.io.content import Source, format_shape
from trbu_cli.io.limits import Limits
from trbu_cli.io.mask import open_mask
from trbu_cli.io.mask_picture import MaskFrames
from trbu_cli.io.opening import open_reader
from trbu_cli.io.options import ReadOptions
from trbu_cli.io.reader import FileReader, Reader
from trbu_cli.io.video.clip import Clip
from trbu_cli.restore.masks.build import Given, MaskBuilder, require_known_samples
from trbu_cli.restore.masks.findings import MaskedChunk
from trbu_cli.restore.masks.spec import MaskSpec, Role

if TYPE_CHECKING:
    from trbu_cli.find.follow.objects import Followed, Seed

_FAR_APART = 150  # frames; more than lie on average between a frame and its key frame
LEAD = 24  # frames before a segment, which are searched and filled with it


class MaskedInput:
    """An input and the sources of its holes. Its chunks can be gone through more than once."""

    def __init__(
        self,
        reader: Reader,
        spec: MaskSpec,
        limits: Limits,
        given: Given = (),
        objects: Sequence[tuple[Booleans, float]] = (),
        moving: Sequence[tuple[Role, MaskFrames]] = (),
    ) -> None:
        """The caller may have masks, `objects` to follow and `moving` masks beside the spec's."""
        self.reader, self.spec = reader, spec
        _check_time_span(reader, spec)
        self.notes: list[str] = []
        constant = [*given]
        self._moving = [(role, Path(), frames) for role, frames in moving]
        self._splits_pixels = False
        areas: dict[int, Booleans] = {}
        for (role, place), path in spec.files().items():
            notes: list[str] = []
            invert = spec.invert_mask and role == "mask"
            source = Source.parse(path, limits)
            source = replace(source, quality=spec.quality) if role == "mask" else source
            file = open_mask(source, reader, invert=invert, notes=notes)
            self.notes += (
                notes
                if role == "mask"
                else [Message("{area}: {note}", area=Option(f"--{role}", str(path)), note=notes[0])]
            )
            if role == "follow":
                if file.constant is None:
                    raise UsageError.of(
                        "{it} has several frames: give the mask of one",
                        it=Option("--follow", str(path)),
                    )
                areas[place] = file.constant
                continue
            constant += [] if file.constant is None else [(role, file.constant)]
            self._moving += [(role, path, file.frames)] if file.frames else []
            self._splits_pixels |= file.splits_pixels
        self.builder = MaskBuilder(spec, reader.first.samples(), constant, self.notes)
        self.search = _search(reader, spec, limits) if spec.find else None
        self.tally = self.builder.tally
        self.tally.kinds += self.search.finders if self.search else ()
        self._seeds: list[Seed] = []
        self._followed: list[tuple[Role, Followed]] = []
        if spec.follow or objects:
            from trbu_cli.commands.following import seed_of  # OpenCV is slow to import

            for place, each in enumerate(spec.follow):
                area = each.area if isinstance(each.area, Box) else areas[place]
                self._seeds.append(seed_of(reader, area, each.time, str(each)))
            self._seeds += [seed_of(reader, *each, "") for each in objects]
        self._whole: MaskedChunk | None = None
        self._is_prepared = False

    @classmethod
    def open(
        cls, path: Path, options: ReadOptions, spec: MaskSpec, *, as_rgb: bool = False
    ) -> Self:
        """For a fill, which may need a video in RGB, or with its dropped frames put back."""
        # Subsampled colour cannot keep single known channels or pixels.
        as_rgb = as_rgb or spec.sample_rate is not None or bool(spec.nodata)
        opened = cls(open_reader(path, options, as_rgb=as_rgb), spec, options.limits)
        if opened._splits_pixels and not as_rgb:
            opened.reader = open_reader(path, options, as_rgb=True)
        reader, builder = opened.reader, opened.builder
        covers_frames = builder.covers_everything and not opened._moving
        if (
            isinstance(reader, Clip)
            and covers_frames
            and (n := reader.reinstate(builder.is_in_span))
        ):
            opened.notes.append(f"{n:,} dropped frame(s) are put back into the timestamps' gaps")
        return opened

    def check(self, progress: Progress = lambda share: None) -> Booleans:
        """Refuse a mask that leaves nothing known. Returns what is marked in every chunk."""
        self.prepare(progress)
        if not self.reader.is_clip:
            require_known_samples(self.spec, self.whole().mask.missing)
            return self.whole().mask.target
        self._follow_beyond_mask()
        if self.builder.covers_everything and not (self.spec.start or self.spec.end):
            require_known_samples(self.spec, self.builder.constant)
        return np.array(False) if self.spec.start or self.spec.end else self.builder.constant

    @property
    def prepared_share(self) -> float:
        """How much of the search `prepare` does. The rest is done while a clip is streamed."""
        if self._seeds:
            return 1
        if not self.search or not self.reader.is_clip:
            return float(bool(self.search))
        return SURVEY_SHARE if self.spec.find_options.surveys else 0

    def prepare(self, progress: Progress = lambda share: None) -> None:
        """Do, once, what needs all of the input: mask a picture or array, or survey a clip."""
        reader, search, spans = self.reader, self.search, self.spec.spans
        if self._is_prepared:
            return
        found: list[list[Finding]] = []
        if self._seeds:
            from trbu_cli.commands.following import follow_in, notes_on

            middle = 0.5 if search else 1
            followed = follow_in(reader, self._seeds, progress_between(progress, 0, middle))
            self._followed.append(("mask", followed))
            self.notes += notes_on(followed, reader)
            progress = progress_between(progress, middle, 1)
        if search and isinstance(reader, Clip):
            times = min(start for start, _ in spans), max(end for _, end in spans)
            first, last = (
                reader.index_at(time) if time < reader.seconds else reader.length for time in times
            )
            search.survey(partial(_frames_at, reader), range(first, last), progress)
        elif search:
            found = search.in_array(reader.first, progress)
        self.notes += search.notes if search else ()
        if not reader.is_clip:  # it is kept, since a fill changes the samples
            given, outline = [], reader.outline()
            for role, objects in self._followed:
                planes = np.stack([*map(objects.plane, range(len(outline.arranged("tyxc"))))])
                given.append((role, arrange(planes, "tyx", outline.axes or "")))
            self._whole = self.builder.build(reader.first, given, found)
        self._is_prepared = True

    def whole(self) -> MaskedChunk:
        """An input of one chunk, with its mask."""
        self.prepare()
        assert self._whole
        return self._whole

    def chunks(self, *, unfilled: bool = False) -> Generator[MaskedChunk, None, None]:
        """Each chunk with its mask. `unfilled` is for a pass that comes after the fill."""
        reader = self.reader
        self.prepare()
        if reader.is_clip:
            return self.frames(0, None, counted=range(0 if self.tally.has_counted else sys.maxsize))
        with closing(reader.unfilled_chunks() if unfilled else reader.chunks()) as chunks:
            return (self.whole()._replace(chunk=chunk) for chunk in [next(chunks)])

    def frames(
        self, start: int, stop: int | None, counted: range
    ) -> Generator[MaskedChunk, None, None]:
        """Of a prepared clip. Only the findings in the `counted` frames are tallied."""
        self.builder.rewind()
        self.tally.first_frame = counted.start
        with ExitStack() as stack:
            moving = [
                (role, path, stack.enter_context(closing(frames(start))))
                for role, path, frames in self._moving
            ]
            searched = stack.enter_context(closing(self._searched(start, stop, counted)))
            for index, (chunk, found) in enumerate(searched, start):
                given = [(role, each.plane(index)[..., None]) for role, each in self._followed]
                for role, path, planes in moving:
                    if (plane := next(planes, None)) is None:
                        raise self._other_length(path)
                    given.append((role, plane))
                self.tally.is_counting = index in counted
                yield self.builder.build(chunk, given, () if found is None else [found])
            for _, path, planes in moving if stop is None else ():
                if next(planes, None) is not None:
                    raise self._other_length(path)

    def has_object_at(self, index: int) -> bool:
        """Whether an object is followed in this frame, or a moving mask marks one."""
        if any(index in track for _, each in self._followed for track in each.tracks):
            return True
        for frames in (frames for role, _, frames in self._moving if role == "mask"):
            from trbu_cli.find.follow.mask_ends import has_object  # OpenCV is slow to import

            with closing(frames(index)) as planes:
                if any(has_object(np.any(plane, axis=2)) for plane in islice(planes, 1)):
                    return True
        return False

    def _searched(
        self, start: int, stop: int | None, counted: range
    ) -> Generator[tuple[Chunk, list[Finding] | None], None, None]:
        """The finders begin anew before each segment, so that all passes find the same."""
        clip, search = self.reader, self.search
        assert isinstance(clip, Clip)
        last = counted.stop if stop is not None else clip.length
        edges = (
            [it.start for it in clip.segments if start + LEAD < it.start < last] if search else []
        )
        for begin, end in zip([start, *edges], [*edges, stop], strict=True):
            first = begin if begin == start else begin - LEAD
            with closing(clip.chunks_from(first)) as chunks:
                found = search.in_stream(chunks, first) if search else zip(chunks, repeat(None))
                yield from islice(found, begin - first, None if end is None else end - first)

    def _follow_beyond_mask(self) -> None:
        """Or an object would be copied into its holes from the frames in which it is not marked."""
        for role, _, frames in self._moving:
            if role == "mask" and isinstance(self.reader, Clip):
                from trbu_cli.commands.following import beyond_mask

                with closing(frames(0)) as planes:
                    followed = beyond_mask(self.reader, planes)
                self._followed += [("follow", followed)] if followed.tracks else []

    def _other_length(self, mask: Path) -> InputError:
        return InputError(
            f"the mask {mask} and {self.reader.path} differ in their number of frames: "
            "give a mask frame for each frame, or one picture for all"
        )


def _search(reader: Reader, spec: MaskSpec, limits: Limits) -> Search:
    # A file's pages may be unrelated scans, unless the user calls them frames.
    has_own_axes = isinstance(reader, FileReader) and not reader.first.options.layout
    is_clip = not has_own_axes and len(reader.outline().arranged("tyxc")) > 1
    infrared = _infrared(reader, spec.infrared, limits)
    return Search(spec.find_options, is_clip=is_clip, infrared=infrared, surveyed=spec.surveyed)


def _frames_at(clip: Clip, indices: Sequence[int]) -> Iterator[Chunk]:
    """Frames that lie far apart are sought, if the clip allows that."""
    far = _FAR_APART if len(clip.segments) > 1 else clip.length
    for run in np.split(np.array(indices), np.flatnonzero(np.diff(indices) > far) + 1):
        wanted, first = set(run.tolist()), int(run[0])
        with closing(clip.chunks_from(first)) as frames:
            numbered = zip(range(first, run[-1] + 1), frames, strict=False)
            yield from (frame for index, frame in numbered if index in wanted)


def _check_time_span(reader: Reader, spec: MaskSpec) -> None:
    if not isinstance(reader, Clip):
        if spec.timed_boxes:
            raise UsageError.of("{path} is no clip: give {--box} without a time", path=reader.path)
        if spec.start or spec.end:
            raise UsageError.of(
                "{path} is no clip, and has no times: drop {--start} and {--end}", path=reader.path
            )
    elif spec.start and max(spec.start) >= reader.seconds:
        raise UsageError.of(
            "{--start:{start:g}} is past the end of {path}, which lasts {seconds:.3f} s: "
            "give an earlier time",
            start=max(spec.start),
            path=reader.path,
            seconds=reader.seconds,
        )


def _infrared(reader: Reader, path: Path | None, limits: Limits) -> Array | None:
    """As (frames, rows, columns): from `path`, or else the input's own fourth channel."""
    samples = reader.outline()
    pixels = samples.arranged("tyxc")
    if path is None:
        is_film_scan = samples.last_channel == "extra" and pixels.shape[3] in (2, 4)
        return pixels[..., -1] if is_film_scan else None
    if reader.is_clip:
        raise UsageError(
            f"{reader.path} is a clip, whose infrared must be its frames' last channel"
        )
    scan, _ = formats.read(Source(path, limits=limits))
    if scan.axes is None or scan.arranged("tyxc").shape[:3] != pixels.shape[:3]:
        raise InputError(
            f"the infrared scan {path} has the shape {format_shape(scan.data.shape)} and the "
            f"picture {format_shape(samples.data.shape)}: give one of the same size"
        )
    return scan.arranged("tyxc")[..., -1]
