"""Writing a filled picture or array, with values that its file can hold."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from trbu_cli.core.chunk import Chunk
from trbu_cli.core.errors import UsageError
from trbu_cli.core.model import Array, Booleans
from trbu_cli.core.nodata import equal_to, sentinels_of
from trbu_cli.io.content import Content, Palette, Source
from trbu_cli.io.options import WriteOptions
from trbu_cli.io.output import Output, plan
from trbu_cli.io.reader import FileChunk

# Takes a filled chunk, and where it was filled.
Write = Callable[[Chunk, Booleans], None]


class PartWriter(Protocol):
    """Writes a run of a clip's frames, in any process. It can be pickled."""

    def may_start_at(self, index: int) -> bool: ...

    def open(self, frames: range, folder: Path, threads: int) -> AbstractContextManager[Write]:
        """It writes into an empty folder."""


@dataclass(frozen=True)
class Writer:
    """An open output. A clip's takes either each frame, or the folder of each part, in order."""

    write: Write
    parts: PartWriter | None = None
    join: Callable[[range, Path], None] = lambda frames, folder: None


def file_writer(
    chunk: FileChunk, path: Path, options: WriteOptions, target: Booleans, notes: list[str]
) -> Write:
    """For one picture or array. `target` has the axes of its file."""
    content, format = chunk.loaded
    source = Source(chunk.path, chunk.options.variable, threads=options.threads)
    destination = plan(content, target, (source, format), path, options.protected)
    if options.lossless and destination.format.lossy and not destination.rewrite:
        why = f"{destination.format.name} is not lossless"
        raise UsageError.of("{why}: drop {--lossless}, or use .png", why=why)
    notes += destination.notes

    def write(_: Chunk, filled: Booleans) -> None:
        if filled.any():
            _make_storable(content, filled, destination, options)
        notes.extend(destination.write(content, filled))

    return write


def _make_storable(
    content: Content, target: Booleans, output: Output, options: WriteOptions
) -> None:
    """Move filled values to the nearest that the file can hold and that do not mean 'no data'."""
    data, target = content.data, np.broadcast_to(target, content.data.shape)
    nodata = options.nodata
    if content.missing is not None:  # what is left alone stays invalid in a validity mask
        content.missing = content.missing & ~target
    if content.ceiling is not None:
        np.minimum(data, content.ceiling, out=data, where=target)
    colours = slice(-1 if content.last_channel == "alpha" else None)
    sentinels = [(colours, sentinel) for sentinel in sentinels_of(content, nodata)]
    sentinels += [(slice(band, band + 1), it) for band, it in content.band_nodata.items()]
    for channels, sentinel in sentinels:
        index = content.channels(channels)
        data[index][(data[index] == sentinel) & target[index]] = _neighbour(sentinel)
    if content.palette and (output.rewrite or content.palette.colours.ndim == 1):
        _snap_to_palette(data, content.palette, target, denoised=options.denoised)
    if content.snap and output.rewrite:
        content.snap(target)
        for sentinel in sentinels_of(content, nodata)[: len(nodata) * (data.dtype.kind == "f")]:
            _move_off(content, target, sentinel)


def _move_off(content: Content, target: Booleans, sentinel: Array) -> None:
    """Rounding to a packed integer, or to a column's decimals, may have landed on it again."""
    assert content.snap
    for power in range(-30, 30):
        if not (landed := equal_to(content, sentinel) & target).any():
            return
        content.data[landed] = sentinel + 2.0**power * (1 if sentinel <= 0 else -1)
        content.snap(landed)


def _neighbour(sentinel: Array) -> Array:
    """The next value to a sentinel, on the side where data is likelier to lie."""
    upward = bool(sentinel <= 0)
    if sentinel.dtype.kind == "f":
        if sentinel == 0:  # the very next value is subnormal, which some readers flush to zero
            return np.array(np.finfo(sentinel.dtype).tiny)
        return np.array(np.nextafter(sentinel, np.zeros_like(sentinel)))
    return np.array(int(sentinel) + (1 if upward else -1), sentinel.dtype)


def _snap_to_palette(data: Array, palette: Palette, target: Booleans, *, denoised: bool) -> None:
    from scipy.spatial import KDTree

    grey = palette.colours.ndim == 1
    holes = target if grey else target.any(axis=-1)
    # Spare colours, and those that only marked the holes, are no part of the picture.
    in_use = palette.indices if denoised else palette.indices[~holes]
    usable = np.arange(len(palette.colours)) if grey else np.unique(in_use)
    colours = palette.colours[usable].reshape(len(usable), -1)
    _, nearest = KDTree(colours).query(data[holes].reshape(-1, colours.shape[1]))
    palette.indices[holes] = usable[nearest]
    data[holes] = palette.colours[usable[nearest]]
