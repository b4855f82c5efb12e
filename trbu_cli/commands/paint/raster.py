"""Turning marks into pixels. The cost follows the area that is asked for, not the picture's."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, product

import numpy as np
from PIL import Image, ImageDraw

from trbu_cli.commands.paint.marks import Bitmap, Effect, Mark, Stroke
from trbu_cli.core.boxes import Box
from trbu_cli.core.errors import InputError
from trbu_cli.core.model import Array, Booleans

UNMARKED, UNBLENDED, HOLE, PROTECTED = range(4)  # a pixel's label; the highest wins
_LABELS = {"unblend": UNBLENDED, "hole": HOLE, "protect": PROTECTED}
_TILE = 512  # the longest side of what is solved at once
_LONGEST_SEGMENT = 256  # a longer diagonal would test mostly empty pixels


@dataclass(frozen=True, eq=False)
class Raster:
    """The pixels of one mark, packed eight to a byte."""

    effect: Effect
    frames: range
    box: Box
    bits: Array

    def within(self, box: Box) -> Booleans:
        """`box` lies inside its own."""
        rows, columns = box.seen_from(self.box).slices
        some = self.bits[rows, columns.start // 8 : -(-columns.stop // 8)]
        return np.unpackbits(some, axis=1)[:, columns.start % 8 :][:, : box.shape[1]].view(bool)

    def tiles(self) -> Iterator[Box]:
        """Boxes of bounded size that hold all its pixels."""
        for tile in tiles_of(self.box):
            if (marked := self.within(tile)).any():
                yield Box.around(marked, tile.top, tile.left)


def tiles_of(box: Box) -> Iterator[Box]:
    for top, left in product(range(box.top, box.bottom, _TILE), range(box.left, box.right, _TILE)):
        yield Box(left, top, _TILE, _TILE).clipped(box)


def rasterize(mark: Mark, picture: Box) -> Raster:
    shape, frames = mark.shape, range(mark.frames[0], mark.frames[1] + 1)
    if isinstance(shape, Bitmap):
        box = Box(shape.left, shape.top, shape.columns, shape.rows)
        if box.clipped(picture) != box:
            raise InputError("a mark lies outside the picture: undo it")
        return Raster(mark.effect, frames, box, _unpacked(shape))
    points = np.array(shape.points)[:, ::-1]
    box = _around(points, shape.size / 2 if isinstance(shape, Stroke) else 0).clipped(picture)
    pixels = (
        _stroke(points, shape.size, box) if isinstance(shape, Stroke) else _polygon(points, box)
    )
    return Raster(mark.effect, frames, box, np.packbits(pixels, axis=1))


def labels_in(box: Box, rasters: Iterable[Raster], frame: int) -> Array:
    """Marks apply in order. No hole replaces a protected pixel, and the eraser clears any label."""
    labels = np.full(box.shape, UNMARKED, np.uint8)
    for raster in rasters:
        if frame in raster.frames and raster.box.overlaps(box):
            common = raster.box.clipped(box)
            part, marked = labels[common.seen_from(box).slices], raster.within(common)
            if raster.effect == "erase":
                part *= ~marked
            else:
                np.maximum(part, marked * np.uint8(_LABELS[raster.effect]), out=part)
    return labels


def covered(box: Box, rasters: Iterable[Raster], frame: int) -> Booleans:
    """The pixels of these marks, whatever their effects."""
    return np.asarray(labels_in(box, (replace(each, effect="hole") for each in rasters), frame) > 0)


def bitmap_of(marked: Booleans, top: int = 0, left: int = 0) -> Bitmap:
    """Of a plane that starts at `top`, `left`, and has a true pixel."""
    box = Box.around(marked)
    bits = zlib.compress(np.packbits(marked[box.slices], axis=1).tobytes())
    return Bitmap(top + box.top, left + box.left, *box.shape, bits)


def add_frame(
    marks: list[Mark],
    effect: Effect,
    index: int,
    plane: Booleans,
    box: Box | None = None,
    finding: str = "",
) -> None:
    """The plane covers `box`, or the picture. Frames in a row with the same pixels share a mark."""
    if plane.any():
        bitmap = bitmap_of(plane, box.top, box.left) if box else bitmap_of(plane)
        if marks and (marks[-1].frames[1], marks[-1].shape) == (index - 1, bitmap):
            marks[-1].frames = marks[-1].frames[0], index
        else:
            marks.append(Mark(effect, bitmap, (index, index), finding))


def _unpacked(bitmap: Bitmap) -> Array:
    shape = bitmap.rows, -(-bitmap.columns // 8)
    try:
        stored = zlib.decompressobj().decompress(bitmap.bits, shape[0] * shape[1] + 1)
        return np.frombuffer(stored, np.uint8).reshape(shape)
    except (zlib.error, ValueError):
        raise InputError("a mark is damaged: undo it") from None


def _around(points: Array, radius: float) -> Box:
    first, last = points.min(axis=0) - int(radius), points.max(axis=0) + int(radius) + 1
    return Box.between(int(first[0]), int(first[1]), int(last[0]), int(last[1]))


def _stroke(points: Array, size: int, box: Box) -> Booleans:
    """By distance, since Pillow's wide lines are up to a pixel off."""
    pixels = np.zeros(box.shape, bool)
    for start, end in _segments(points, box, size / 2 + 1):
        part = _around(np.array([start, end]), size / 2 + 1).clipped(box)
        down = np.arange(part.top, part.bottom, dtype="f4")[:, None] - start[0]
        across = np.arange(part.left, part.right, dtype="f4") - start[1]
        step = end - start
        along = ((down * step[0] + across * step[1]) / (step @ step or 1)).clip(0, 1)
        squared = (down - along * step[0]) ** 2 + (across - along * step[1]) ** 2
        pixels[part.seen_from(box).slices] |= squared <= size**2 / 4
    return pixels


def _segments(points: Array, box: Box, reach: float) -> Iterator[tuple[Array, Array]]:
    """Short pieces of the path, as far as it lies within `reach` of the box."""
    starts, steps = points, np.diff(points, axis=0, append=points[-1:])
    edges = np.array(
        [[[box.top - reach, box.left - reach]], [[box.bottom + reach, box.right + reach]]]
    )
    crossings = np.sort((edges - starts) / np.where(steps, steps, 1e-9), axis=0)
    enters, leaves = crossings[0].max(axis=1).clip(0), crossings[1].min(axis=1).clip(None, 1)
    for k in np.flatnonzero(enters <= leaves):
        pieces = int(abs(steps[k]).max() * (leaves[k] - enters[k]) // _LONGEST_SEGMENT) + 1
        shares = np.linspace(enters[k], leaves[k], pieces + 1)[:, None]
        yield from pairwise((starts[k] + shares * steps[k]).astype("f4"))


def _polygon(points: Array, box: Box) -> Booleans:
    """Its outline and what that winds around. Pillow would leave out what it winds around twice."""
    closed = np.vstack([points, points[:1]])
    turns = np.zeros((box.height, box.width + 1), np.int8)
    for (top, left), (bottom, right) in pairwise((closed - (box.top, box.left)).tolist()):
        rows = np.arange(max(min(top, bottom), 0), min(max(top, bottom), box.height))
        columns = np.ceil(left + (rows - top) * (right - left) / (bottom - top or 1))
        turns[rows, columns.clip(0, box.width).astype(int)] += 1 if bottom > top else -1
    sheet = Image.new("1", box.shape[::-1])
    draw = ImageDraw.Draw(sheet)
    for ends in _segments(closed, box, 1):
        draw.line((np.rint(ends) - (box.top, box.left))[:, ::-1].ravel().tolist(), fill=1)
    inside = turns.cumsum(axis=1, dtype=np.int8)[:, :-1] != 0
    return np.asarray(inside | np.asarray(sheet).reshape(box.shape))
