"""The first steps of every command: open the input, and build the mask of each chunk."""

from collections.abc import Generator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Self

from trbu_cli.core.chunk import MaskedChunk
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.mask import Mask
from trbu_cli.core.model import Array, Booleans, Progress
from trbu_cli.io import formats
from trbu_cli.io.content import Source, format_shape
from trbu_cli.io.limits import Limits
from trbu_cli.io.mask import MaskFile, open_mask
from trbu_cli.io.options import ReadOptions
from trbu_cli.io.reader import Reader, open_reader
from trbu_cli.io.video.clip import Clip
from trbu_cli.restore.masks.build import MaskBuilder, require_known_samples
from trbu_cli.restore.masks.spec import MaskSpec


class MaskedInput:
    """An input and the sources of its holes. Its chunks can be gone through more than once."""

    def __init__(self, reader: Reader, spec: MaskSpec, limits: Limits) -> None:
        self.reader, self.spec = reader, spec
        _check_time_span(reader, spec)
        self.notes: list[str] = []
        self._file = MaskFile()
        if spec.mask is not None:
            source = Source.parse(spec.mask, limits)
            self._file = open_mask(source, reader, invert=spec.invert_mask, notes=self.notes)
        infrared = _infrared(reader, spec.infrared, limits) if spec.find else None
        first = reader.first.samples()
        self.builder = MaskBuilder(spec, first, self._file.constant, infrared, self.notes)
        self._whole_mask: Mask | None = None

    @classmethod
    def open(cls, path: Path, options: ReadOptions, spec: MaskSpec) -> Self:
        """For a fill, which may need a video in RGB, or with its dropped frames put back."""
        # Subsampled colour cannot keep single known channels or pixels.
        as_rgb = spec.sample_rate is not None or spec.nodata is not None
        opened = cls(open_reader(path, options, as_rgb=as_rgb), spec, options.limits)
        if opened._file.splits_pixels and not as_rgb:
            opened.reader = open_reader(path, options, as_rgb=True)
        reader, builder = opened.reader, opened.builder
        covers_frames = builder.constant.all() and not opened._file.frames
        if (
            isinstance(reader, Clip)
            and covers_frames
            and (n := reader.reinstate(builder.is_in_span))
        ):
            opened.notes.append(f"{n:,} dropped frame(s) are put back into the timestamps' gaps")
        return opened

    def check(self) -> Booleans:
        """Refuse a mask that leaves nothing known. Returns the targets that are known so far."""
        if not self.reader.is_clip:
            mask = self.whole_mask()
            require_known_samples(self.spec, mask.missing)
            return mask.target
        if self.spec.start is None and self.spec.end is None:
            require_known_samples(self.spec, self.builder.constant)
        return self.builder.constant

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
            self.builder.restart()
            planes = self._file.frames and stack.enter_context(closing(self._file.frames()))
            for chunk in chunks:
                plane = next(planes, None) if planes else None
                if planes and plane is None:
                    raise self._other_length()
                yield chunk, self.builder.build_mask(chunk, plane)
            if planes and next(planes, None) is not None:
                raise self._other_length()

    def _other_length(self) -> InputError:
        return InputError(
            f"the mask {self.spec.mask} and {self.reader.path} differ in their number of frames: "
            "give a mask frame for each frame, or one picture for all"
        )


def _check_time_span(reader: Reader, spec: MaskSpec) -> None:
    if not isinstance(reader, Clip):
        if spec.start is not None or spec.end is not None:
            raise UsageError(f"{reader.path} is no clip, and has no times: drop --start and --end")
    elif spec.start is not None and spec.start >= reader.seconds:
        raise UsageError(
            f"--start {spec.start:g} is past the end of {reader.path}, which lasts "
            f"{reader.seconds:.3f} s: give an earlier time"
        )


def _infrared(reader: Reader, path: Path | None, limits: Limits) -> Array | None:
    """As (frames, rows, columns): from `path`, or else the input's own fourth channel."""
    samples = reader.outline()
    pixels = samples.arranged("tyxc")
    if path is None:
        is_film_scan = samples.last_channel == "extra" and pixels.shape[3] in (2, 4)
        return pixels[..., -1] if is_film_scan else None
    scan, _ = formats.read(Source(path, limits=limits))
    if scan.axes is None or scan.arranged("tyxc").shape[:3] != pixels.shape[:3]:
        raise InputError(
            f"the infrared scan {path} has the shape {format_shape(scan.data.shape)} and the "
            f"picture {format_shape(samples.data.shape)}: give one of the same size"
        )
    return scan.arranged("tyxc")[..., -1]
