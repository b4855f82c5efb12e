"""A folder of numbered pictures, read and written as a clip."""

import json
import os
import re
import shutil
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from itertools import count
from pathlib import Path

from trbu_cli.core.chunk import Chunk
from trbu_cli.core.errors import InputError, OutputError
from trbu_cli.core.layout import arrange
from trbu_cli.core.messages import as_parts, of_parts
from trbu_cli.core.model import Booleans
from trbu_cli.core.text import listed, natural_order
from trbu_cli.io import formats, names, output
from trbu_cli.io.atomic import atomic_folder, write_text
from trbu_cli.io.content import format_shape, picture_content
from trbu_cli.io.coordinates import date_in
from trbu_cli.io.images import sidecars
from trbu_cli.io.limits import Limits
from trbu_cli.io.options import ReadOptions, WriteOptions
from trbu_cli.io.reader import FileChunk
from trbu_cli.io.video.clip import Clip
from trbu_cli.io.writer import Write, Writer, file_writer

_MOST_NOTES = 20  # some name a file or a size, and so differ from frame to frame
_NOTES = ".notes"  # of a part
_NUMBERED = "{:06}.png"
_SUFFIXES = {s for f in formats.FORMATS if f not in formats.VIDEOS for s in f.suffixes}


def numbered_files(folder: Path) -> list[Path]:
    """Its pictures and arrays in natural order, in which 2 comes before 10."""
    try:
        files = [path for path in folder.iterdir() if _is_frame_name(path.name)]
    except OSError as error:
        why = f"{error.strerror}: give a folder of numbered frames"
        raise formats.cannot_read(folder, why) from error
    if not files:
        raise InputError(f"{folder} holds no pictures: give a folder of numbered frames")
    return sorted(files, key=lambda path: (natural_order(path.stem), path.name))


class FrameFolder(Clip):
    """Every picture of a folder. All have one size and type."""

    format_name = "frames"

    def __init__(self, path: Path, rate: Fraction, limits: Limits) -> None:
        self.path, self.rate, self._options = path, rate, ReadOptions(limits=limits)
        self.files = numbered_files(path)
        self._read_first()
        self.length, self.seconds = len(self.files), float(len(self.files) / rate)

    def _read_first(self) -> None:
        self.first = self._read(0)

    def chunks(self) -> Generator[FileChunk, None, None]:
        return self._checked(range(self.length))

    def chunks_from(self, index: int) -> Generator[FileChunk, None, None]:
        return self._checked(range(index, self.length))

    def entry_points(self) -> range:
        return range(self.length)

    def _checked(self, indices: range) -> Generator[FileChunk, None, None]:
        first = self.first.pixels()
        for index in indices:
            frame, path = self._read(index), self.files[index]
            pixels = frame.pixels()
            if (pixels.shape, pixels.dtype.name) != (first.shape, first.dtype.name):
                raise InputError(
                    f"{path} is {format_shape(pixels.shape)} {pixels.dtype.name} and the first "
                    f"frame {format_shape(first.shape)} {first.dtype.name}: give frames of one "
                    "size and type"
                )
            yield frame

    def _read(self, index: int) -> FileChunk:
        frame = FileChunk(self.files[index], self._options, True, float(index / self.rate))
        content, frame.date = frame.loaded[0], date_in(frame.path.name)
        if content.axes is None or len(content.arranged("tyxc")) > 1:
            raise InputError(f"{frame.path} is not one picture: keep only frames in {self.path}")
        return frame


@dataclass(frozen=True)
class _Pictures:
    """Pictures keep their names and formats. A video's frames become numbered PNGs."""

    nodata: tuple[float, ...]

    def may_start_at(self, index: int) -> bool:
        return True

    @contextmanager
    def open(self, frames: range, folder: Path, threads: int) -> Iterator[Write]:
        notes: list[str] = []
        yield self.writer(folder, frames.start, notes)
        write_text(folder / _NOTES, json.dumps([*map(as_parts, notes)]))

    def writer(self, folder: Path, start: int, notes: list[str]) -> Write:
        numbers = count(start + 1)

        def write(frame: Chunk, target: Booleans) -> None:
            if not isinstance(frame, FileChunk):
                png = output.Output(folder / _NUMBERED.format(next(numbers)), formats.PNG)
                png.write(picture_content(frame.samples().picture()))
                return
            content, name = frame.loaded[0], _output_name(frame.path)
            target = arrange(target, "yxc", content.axes or "")
            own, about_frame = WriteOptions(nodata=self.nodata), list(content.notes)
            file_writer(frame, folder / name, own, target, about_frame)(frame, target)
            _add_notes(notes, about_frame)

        return write


def _add_notes(notes: list[str], more: Iterable[str]) -> None:
    if len(notes) < _MOST_NOTES:
        notes.extend([note for note in more if note not in notes])


@contextmanager
def folder_writer(
    clip: Clip, path: Path, options: WriteOptions, notes: list[str]
) -> Iterator[Writer]:
    def join(_: range, part: Path) -> None:
        _add_notes(notes, map(of_parts, json.loads((part / _NOTES).read_text("utf-8"))))
        for file in (each for each in part.iterdir() if not each.name.startswith(".")):
            try:
                (folder / file.name).hardlink_to(file)
            except OSError:  # some file systems have no links
                shutil.copyfile(file, folder / file.name)

    pictures, protected = _Pictures(options.nodata), filter(os.path.isdir, options.protected)
    with atomic_folder(path, protected, options.work_folder) as folder:
        if isinstance(clip, FrameFolder):
            _refuse_older_frames(path, {*map(_output_name, clip.files)})
        elif clip.length > 1:  # or it is not known yet
            _refuse_older_frames(path, {*map(_NUMBERED.format, range(1, clip.length + 1))})
        yield Writer(pictures.writer(folder, 0, notes), pictures, join)
        written = {path / file.name for file in folder.iterdir()}
        _refuse_older_frames(path, {file.name for file in written})
        if os.path.isdir(path) and set(path.iterdir()) - written:
            about = list[str]()
            for file in (file for file in written if _is_frame_name(file.name)):
                for old, new in sidecars.outdated(file, written, about).items():
                    old.rename(new)
            notes += sorted(about)[:1]


def _output_name(frame: Path) -> str:
    return formats.split_name(frame)[0] + names.default_suffix(frame, formats.identify(frame))


def _is_frame_name(name: str) -> bool:
    return formats.split_name(Path(name))[1].lower() in _SUFFIXES and not name.startswith(".")


def _refuse_older_frames(folder: Path, new: set[str]) -> None:
    """Those that are numbered as the new ones are. They may be the user's, so none is deleted."""

    def pattern(name: str) -> str:
        return re.sub(r"\d+", "0", formats.split_name(Path(name))[0])

    others = {file.name for file in folder.iterdir()} - new if os.path.isdir(folder) else set()
    patterns = {*map(pattern, new)} if others else set()
    if older := sorted(
        name for name in others if _is_frame_name(name) and pattern(name) in patterns
    ):
        raise OutputError(
            f"cannot write {folder}: {listed(older, 3)} would stay among the new frames: "
            "remove what is left of the earlier clip, or give another folder"
        )
