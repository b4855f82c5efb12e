"""The first steps of every command: open the input, and build the mask of each chunk."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

import numpy as np

from trbu_cli.core.chunk import Chunk, MaskedChunk
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.mask import Mask
from trbu_cli.core.model import Array, Booleans, Progress, progress_between
from trbu_cli.io import formats
from trbu_cli.io.content import Source, format_shape
from trbu_cli.io.limits import Limits
from trbu_cli.io.mask import MaskFrames, open_mask
from trbu_cli.io.options import ReadOptions
from trbu_cli.io.reader import FileReader, Reader, open_reader
from trbu_cli.io.video.clip import Clip
from trbu_cli.restore.masks.build import MaskBuilder, require_known_samples
from trbu_cli.restore.masks.spec import MaskSpec, Role

_LOGO_SHARE = 0.5  # of the time to search a clip


class MaskedInput:
    """An input and the sources of its holes. Its chunks can be gone through more than once."""

    def __init__(self, reader: Reader, spec: MaskSpec, limits: Limits) -> None:
        self.reader, self.spec = reader, spec
        _check_time_span(reader, spec)
        self.notes: list[str] = []
        constant: list[tuple[Role, Booleans]] = []
        self._moving: list[tuple[Role, Path, MaskFrames]] = []
        self._splits_pixels = False
        for (role, _), path in spec.files().items():
            notes: list[str] = []
            invert = spec.invert_mask and role == "mask"
            file = open_mask(Source.parse(path, limits), reader, invert=invert, notes=notes)
            self.notes += notes if role == "mask" else [f"--{role} {path}: {notes[0]}"]
            constant += [] if file.constant is None else [(role, file.constant)]
            self._moving += [(role, path, file.frames)] if file.frames else []
            self._splits_pixels |= file.splits_pixels
        infrared = _infrared(reader, spec.infrared, limits) if spec.find else None
        first = reader.first.samples()
        # A file's pages may be unrelated scans, unless the user calls them frames.
        has_own_axes = isinstance(reader, FileReader) and not reader.first.options.layout
        is_clip = reader.length > 1 if reader.is_clip else not has_own_axes
        self.builder = MaskBuilder(spec, first, constant, infrared, self.notes, is_clip)
        self._whole_mask: Mask | None = None

    @classmethod
    def open(
        cls, path: Path, options: ReadOptions, spec: MaskSpec, *, as_rgb: bool = False
    ) -> Self:
        """For a fill, which may need a video in RGB, or with its dropped frames put back."""
        # Subsampled colour cannot keep single known channels or pixels.
        as_rgb = as_rgb or spec.sample_rate is not None or spec.nodata is not None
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
        if not self.reader.is_clip:
            mask = self.whole_mask(progress)
            require_known_samples(self.spec, mask.missing)
            return mask.target
        self.find_logos(progress)
        if self.builder.covers_everything and not (self.spec.start or self.spec.end):
            require_known_samples(self.spec, self.builder.constant)
        return np.array(False) if self.spec.start or self.spec.end else self.builder.constant

    def find_logos(self, progress: Progress = lambda share: None) -> None:
        """Those of a clip, if they are wanted, in the frames that lie in the spans of time."""
        reader, spans = self.reader, self.spec.spans
        if not isinstance(reader, Clip):
            return

        def read(indices: Sequence[int]) -> Iterator[Chunk]:
            wanted = set(indices)
            with closing(reader.chunks()) as frames:
                numbered = zip(range(indices[-1] + 1), frames, strict=False)
                yield from (frame for index, frame in numbered if index in wanted)

        times = min(start for start, _ in spans), max(end for _, end in spans)
        first, last = (round(min(time * reader.rate, reader.length)) for time in times)
        self.builder.find_logos(reader.first, read, range(first, last), progress)

    def begin_search(self, progress: Progress) -> Progress:
        """Search what must be seen whole: a picture, or a clip's logos.

        Returns the rest of the progress, for the pass over the chunks.
        """
        if not self.reader.is_clip:
            self.whole_mask(progress)
        surveyed = _LOGO_SHARE if self.reader.is_clip and "logo" in self.spec.find else 0
        self.find_logos(progress_between(progress, 0, surveyed))
        return progress_between(progress, surveyed, 1)

    def whole_mask(self, progress: Progress = lambda share: None) -> Mask:
        """That of an input of one chunk. It is kept, since a fill changes the samples."""
        if self._whole_mask is None:
            self._whole_mask = self.builder.build_mask(self.reader.first, progress=progress)
        return self._whole_mask

    def chunks(self, *, unfilled: bool = False) -> Generator[MaskedChunk, None, None]:
        """Each chunk with its mask. `unfilled` is for a pass that comes after the fill."""
        reader = self.reader
        with ExitStack() as stack:
            chunks = reader.unfilled_chunks() if unfilled else reader.chunks()
            stack.enter_context(closing(chunks))
            if not reader.is_clip:
                yield next(chunks), self.whole_mask()
                return
            self.find_logos()
            moving = [
                (role, path, stack.enter_context(closing(frames())))
                for role, path, frames in self._moving
            ]
            for chunk, found in self.builder.searched(chunks):
                given = []
                for role, path, planes in moving:
                    if (plane := next(planes, None)) is None:
                        raise self._other_length(path)
                    given.append((role, plane))
                yield chunk, self.builder.build_mask(chunk, given, found)
            for _, path, planes in moving:
                if next(planes, None) is not None:
                    raise self._other_length(path)

    def _other_length(self, mask: Path) -> InputError:
        return InputError(
            f"the mask {mask} and {self.reader.path} differ in their number of frames: "
            "give a mask frame for each frame, or one picture for all"
        )


def _check_time_span(reader: Reader, spec: MaskSpec) -> None:
    if not isinstance(reader, Clip):
        if spec.start or spec.end:
            raise UsageError(f"{reader.path} is no clip, and has no times: drop --start and --end")
    elif spec.start and max(spec.start) >= reader.seconds:
        raise UsageError(
            f"--start {max(spec.start):g} is past the end of {reader.path}, which lasts "
            f"{reader.seconds:.3f} s: give an earlier time"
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
