"""Writing a mask: all at once, or a frame at a time in the formats that allow it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from trbu_cli.core.model import Array
from trbu_cli.io import formats
from trbu_cli.io.atomic import atomic_write
from trbu_cli.io.content import Content
from trbu_cli.io.output import Output, plan_new
from trbu_cli.io.reader import Reader

# Takes a whole array, or the next frame of a clip, and its time in seconds.
WriteLevels = Callable[[Array, float], None]

_CLASSIC_TIFF_BYTES = 2**32 - 2**25


def open_mask_writer(
    reader: Reader, mask: Content, path: Path, protected: Iterable[Path]
) -> AbstractContextManager[WriteLevels]:
    """`mask` has the shape and axes of the whole, and holds no values."""
    has_frames = reader.is_clip and "t" in (mask.layout or "")
    if reader.is_clip and formats.names_a_clip(path):
        from trbu_cli.io.video.opening import derived_clip_writer

        first = np.zeros((*mask.arranged("tyxc").shape[1:3], 1), np.uint8)
        return derived_clip_writer(reader, first, path, protected, lossless=True)
    destination = plan_new(mask, path, protected)
    if has_frames and destination.format is formats.TIFF:
        return _tiff_pages(path, is_big=mask.data.nbytes > _CLASSIC_TIFF_BYTES)
    if has_frames and destination.format.name == "NPY":
        return _npy_frames(path, mask.data.shape[1:])
    return _at_once(destination, mask, has_frames=has_frames)


@contextmanager
def _at_once(destination: Output, mask: Content, *, has_frames: bool) -> Iterator[WriteLevels]:
    parts: list[Array] = []
    yield lambda levels, _: parts.append(levels)
    destination.write(replace(mask, data=np.stack(parts) if has_frames else parts[0]))


@contextmanager
def _tiff_pages(path: Path, *, is_big: bool) -> Iterator[WriteLevels]:
    import tifffile

    with (
        atomic_write(path) as temporary,
        temporary.open("wb") as file,
        tifffile.TiffWriter(file, bigtiff=is_big, byteorder="<") as tiff,
    ):

        def write(levels: Array, _: float) -> None:
            tiff.write(
                levels, compression="adobe_deflate", predictor=True, software=False, metadata=None
            )

        yield write


@contextmanager
def _npy_frames(path: Path, frame_shape: tuple[int, ...]) -> Iterator[WriteLevels]:
    """NumPy pads its header so that the first axis can grow, and it is written again at the end."""
    count = 0

    def write_header() -> None:
        file.seek(0)
        header = {"descr": "|u1", "fortran_order": False, "shape": (count, *frame_shape)}
        np.lib.format.write_array_header_1_0(file, header)

    def write(levels: Array, _: float) -> None:
        nonlocal count
        file.write(levels.tobytes())
        count += 1

    with atomic_write(path) as temporary, temporary.open("wb") as file:
        write_header()
        yield write
        write_header()
