"""Filling a decoded frame in its own planes: a round trip through RGB changes most samples."""

from dataclasses import dataclass

import numpy as np
from av import VideoFrame

from trbu_cli.core.boxes import Box
from trbu_cli.core.chroma import TO_RGB, TO_YUV
from trbu_cli.core.layers import Area, ArrayLayer, Layer
from trbu_cli.core.model import Array, Booleans


def planes_of(frame: VideoFrame) -> list[Array]:
    """Views of a planar frame's samples."""
    dtype = np.dtype("u1" if frame.format.components[0].bits <= 8 else "<u2")
    return [
        np.frombuffer(memoryview(plane), dtype).reshape(plane.height, -1)[:, : plane.width]
        for plane in frame.planes
    ]


def planar_layers(frame: VideoFrame, rows: slice = slice(None)) -> list[Layer]:
    """The colour of a writable planar frame, then its alpha if it has any."""
    planes, peak = (
        [plane[rows] for plane in planes_of(frame)],
        2 ** frame.format.components[0].bits - 1,
    )
    if len(planes) == 1:
        return [ArrayLayer(planes[0][..., None], slice(None))]
    colour: Layer
    if frame.format.is_rgb:
        colour = _Rgb((planes[2], planes[0], planes[1]), peak)
    else:
        down, across = 4 // frame.format.chroma_height(4), 4 // frame.format.chroma_width(4)
        colour = _Yuv(planes[0], (planes[1], planes[2]), (down, across), peak)
    return [colour, *(ArrayLayer(alpha[..., None], slice(-1, None)) for alpha in planes[3:])]


@dataclass(frozen=True)
class _Rgb:
    planes: tuple[Array, ...]
    peak: int
    channels = slice(3)

    def preview(self) -> Array:
        return self.planes[1][..., None]

    def read(self, area: Area, missing: Booleans) -> Array:
        return np.stack([plane[area] for plane in self.planes], axis=-1)

    def write(self, area: Area, values: Array, missing: Booleans) -> None:
        missing = np.broadcast_to(missing, values.shape)
        for channel, plane in enumerate(self.planes):
            _store(plane[area], values[..., channel], missing[..., channel], self.peak)


@dataclass(frozen=True)
class _Yuv:
    """A chroma sample belongs to the hole if any of its pixels does: it shows what was there.

    The solvers expect channels that vary together, as red, green and blue do. Nothing is clipped or
    rounded on the way there and back, so one matrix serves every colour space and range.
    """

    luma: Array
    chroma: tuple[Array, Array]
    steps: tuple[int, int]  # rows and columns to a chroma sample
    peak: int
    channels = slice(3)

    def preview(self) -> Array:
        return self.luma[..., None]

    def read(self, area: Area, missing: Booleans) -> Array:
        luma = self.luma[area]
        chroma = np.array([plane[self._chroma_area(area)] for plane in self.chroma], np.float32)
        chroma -= (self.peak + 1) // 2
        if missing.any():
            near = self._around(missing[..., 0])
            hidden = self._block_mean(missing[*near, 0])
            if ((hidden > 0) & (hidden < 1)).any():
                _from_nearest(chroma[:, *self._chroma_area(near)], hidden > 0)
        (down, across), (rows, columns) = self.steps, luma.shape
        tint = (TO_RGB[:, 1:] @ chroma.reshape(2, -1)).reshape(3, *chroma.shape[1:])
        wide = np.empty((3, tint.shape[1], columns), np.float32)
        for column in range(across):
            wide[..., column::across] = tint[..., : -(-(columns - column) // across)]
        colours, luma = np.empty((3, rows, columns), np.float32), luma.astype(np.float32)
        for row in range(down):
            lines = luma[row::down]
            np.add(lines, wide[:, : len(lines)], out=colours[:, row::down])
        return np.moveaxis(colours, 0, 2)

    def write(self, area: Area, values: Array, missing: Booleans) -> None:
        near = self._around(missing[..., 0])
        holes, values = missing[*near, 0], values[near]
        _store(self.luma[area][near], values @ TO_YUV[0], holes, self.peak)
        hidden = self._block_mean(holes) > 0
        for plane, row in zip(self.chroma, TO_YUV[1:], strict=True):
            level = self._block_mean(values @ row) + (self.peak + 1) // 2
            _store(
                plane[self._chroma_area(area)][self._chroma_area(near)], level, hidden, self.peak
            )

    def _around(self, holes: Booleans) -> Area:
        """Whole chroma samples, with known ones on every side."""
        box = Box.around(holes) if holes.any() else Box(0, 0, 1, 1)
        return box.in_cells(4).grown(2).in_pixels(len(holes), holes.shape[1], 4).slices

    def _chroma_area(self, area: Area) -> Area:
        rows, columns = (
            slice(span.start // step, -(-span.stop // step))
            for span, step in zip(area, self.steps, strict=True)
        )
        return rows, columns

    def _block_mean(self, plane: Array) -> Array:
        """The mean over each chroma sample's pixels."""
        down, across = self.steps
        if len(plane) % down or plane.shape[1] % across:
            plane = np.pad(plane, ((0, -len(plane) % down), (0, -plane.shape[1] % across)), "edge")
        total = np.zeros((len(plane) // down, plane.shape[1] // across), np.float32)
        for row, column in np.ndindex(down, across):
            total += plane[row::down, column::across]
        return total / (down * across)


def _from_nearest(values: Array, missing: Booleans) -> None:
    from scipy.ndimage import distance_transform_edt

    if missing.all():
        values[:] = 0
        return
    rows, columns = distance_transform_edt(missing, return_distances=False, return_indices=True)
    for plane in values:
        plane[missing] = plane[rows[missing], columns[missing]]


def _store(plane: Array, values: Array, where: Booleans, peak: int) -> None:
    plane[where] = np.rint(values[where]).clip(0, peak)
