"""A folder of numbered pictures, read and written as a clip."""

import re
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from trbu_cli.core.errors import InputError
from trbu_cli.core.layers import Layer, layers_of
from trbu_cli.core.layout import arrange
from trbu_cli.core.model import Array, Booleans
from trbu_cli.io import formats, names, output
from trbu_cli.io.atomic import atomic_folder
from trbu_cli.io.content import Content, Source, format_shape
from trbu_cli.io.limits import Limits
from trbu_cli.io.storable import make_storable
from trbu_cli.io.video.clip import Clip, WriteFrame
from trbu_cli.io.video.frame import Frame


def numbered_files(folder: Path) -> list[Path]:
    """Its pictures and arrays in natural order, in which 2 comes before 10."""

    def order(path: Path) -> tuple[list[str | int], str]:
        parts = re.split("([0-9]+)", path.stem.casefold())
        return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name

    suffixes = {s for f in formats.FORMATS if f not in formats.VIDEOS for s in f.suffixes}
    try:
        files = [
            path
            for path in folder.iterdir()
            if formats.split_name(path)[1].lower() in suffixes and not path.name.startswith(".")
        ]
    except OSError as error:
        raise InputError(
            f"cannot read {folder}: {error.strerror}: give a folder of numbered frames"
        ) from error
    if not files:
        raise InputError(f"{folder} holds no pictures: give a folder of numbered frames")
    return sorted(files, key=order)


@dataclass
class _Picture(Frame):
    origin: tuple[Path, formats.Format]
    stored: Content
    seconds: float

    def __post_init__(self) -> None:
        self.may_have_voids = self.stored.data.dtype.kind == "f" or self.stored.nodata is not None

    def content(self) -> Content:
        return self.stored

    def pixels(self) -> Array:
        return self.stored.arranged("yxc")

    def layers(self) -> list[Layer]:
        return layers_of(self.pixels(), last_apart=self.stored.last_channel != "colour")


class FrameFolder(Clip):
    """Every picture of a folder. All have one size and type."""

    def __init__(self, path: Path, rate: Fraction, limits: Limits) -> None:
        self.path, self.rate, self._limits = path, rate, limits
        self.files = numbered_files(path)
        self.first = first = self._read(0)
        height, width, channels = first.pixels().shape
        self.shape, self.dtype = (len(self.files), height, width, channels), first.stored.data.dtype
        self.has_alpha = first.stored.last_channel != "colour"
        self.span, self.seconds = None, float(len(self.files) / rate)

    def frames(self) -> Generator[Frame, None, None]:
        for index, path in enumerate(self.files):
            frame = self._read(index)
            pixels = frame.pixels()
            if (pixels.shape, pixels.dtype.name) != (self.shape[1:], self.dtype.name):
                raise InputError(
                    f"{path} is {format_shape(pixels.shape)} {pixels.dtype.name} and the first "
                    f"frame {format_shape(self.shape[1:])} {self.dtype.name}: give frames of one "
                    "size and type"
                )
            yield frame

    def _read(self, index: int) -> _Picture:
        path = self.files[index]
        content, format = formats.read(Source(path, limits=self._limits))
        if content.axes is None or len(content.arranged("tyxc")) > 1:
            raise InputError(f"{path} is not one picture: keep only frames in {self.path}")
        return _Picture((path, format), content, float(index / self.rate))


@contextmanager
def folder_writer(path: Path, protected: Iterable[Path]) -> Iterator[WriteFrame]:
    """Pictures keep their names and formats. A video's frames become numbered PNGs."""
    written = 0

    def write(frame: Frame, missing: Booleans, sentinels: tuple[Array, ...]) -> None:
        nonlocal written
        written += 1
        content = frame.content()
        if not isinstance(frame, _Picture):
            output.Output(folder / f"{written:06}.png", formats.PNG, False, ()).write(content)
            return
        source, format = origin = frame.origin
        name = formats.split_name(source)[0] + names.default_suffix(source, format)
        holes = np.broadcast_to(arrange(missing, "yxc", content.axes or ""), content.data.shape)
        target = output.plan(content, holes, origin, folder / name, ())
        make_storable(content, holes, target, sentinels)
        target.write(content)

    with atomic_folder(path, protected) as folder:
        yield write
