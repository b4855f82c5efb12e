"""Reading a mask in any spelling, and laying it over the data."""

from dataclasses import dataclass

import numpy as np

from trbu_cli.core.errors import InputError
from trbu_cli.core.layout import arrange
from trbu_cli.core.model import Array, Booleans
from trbu_cli.io import formats
from trbu_cli.io.content import Content, Source, format_shape

# A mask no brighter than this share of white holds labels or noise, not paint.
FAINT = 0.1
# The share of marked pixels that equal their neighbours, above which they form solid areas.
_SOLID = 0.7


@dataclass(frozen=True)
class Mask:
    marked: Booleans  # broadcastable to the data
    reading: str  # how the file was understood


def read_mask(source: Source, target: Content) -> Mask:
    content, format = formats.read(source)
    data = content.data
    # A picture's channels are one colour; but many bands, like an array, mark entry by entry.
    banded = data.shape == target.data.shape and "c" in (content.layout or "")
    banded = banded and content.arranged("tyxc").shape[3] > 4
    if format.is_array or format is formats.FITS or banded:
        marked, reading = _select_numbers(data)
        return Mask(_fit_array(marked, target, source), reading)
    levels, channel = paint_levels(content)
    marked, rule = _select_paint(
        levels, lossy=format.name in ("JPEG", "HEIC", "MP4", "MOV", "WebM")
    )
    fitted = _fit_array(marked[0] if len(marked) == 1 else marked, target, source, picture=True)
    return Mask(fitted, f"{channel} {rule}")


def is_solid(values: Array) -> bool:
    """Whether the non-zero entries lie in areas and lines, and not scattered like noise."""
    lines = [np.moveaxis(values, axis, 0) for axis in range(values.ndim)]
    same = [np.count_nonzero((v[1:] == v[:-1]) & (v[1:] != 0)) for v in lines]
    return bool(max(same) > _SOLID * np.count_nonzero(values))


def paint_levels(content: Content) -> tuple[Array, str]:
    """One number a pixel, as (frames, rows, columns), and what it stands for."""
    pixels = content.arranged("tyxc")
    if content.last_channel == "alpha":
        alpha, pixels = pixels[..., -1], pixels[..., :-1]
        blank_layer = not alpha.any() and pixels.min() == pixels.max()
        if alpha.min() < alpha.max() / 2 or blank_layer:
            return alpha, "alpha"
    if content.colour_space == "CMYK":
        white = np.iinfo(pixels.dtype).max
        return white - np.maximum(pixels[..., :3].min(axis=3), pixels[..., 3]), "brightness"
    levels = pixels[..., 0]
    for channel in range(1, pixels.shape[3] if content.colour_space == "plain" else 1):
        levels = np.maximum(levels, pixels[..., channel])
    return levels, "brightness"


def _select_paint(levels: Array, *, lossy: bool) -> tuple[Booleans, str]:
    if levels.dtype.kind in "fb" or levels.min() < 0:
        return _select_numbers(levels)
    low, high = int(levels.min()), int(levels.max())
    if high > FAINT * 255 or (high == 1 and not lossy):
        marked = levels > high // 2
        # In 16 bits this may still be noise, or else a mask of 8 or 12 bits.
        faint = levels.dtype.name == "uint16" and high <= FAINT * 65535
        if not faint or is_solid(marked) or not ((levels > low) & (levels < high)).any():
            return marked, f"above {high / 2:g}"
    elif not lossy and is_solid(levels - low):  # small labels
        return levels > low, f"above {low}"
    return np.zeros(levels.shape, bool), f"at most {high}, which is black"


def _select_numbers(values: Array) -> tuple[Booleans, str]:
    if values.dtype.kind != "b":
        peak = float(np.max(values, where=np.isfinite(values), initial=0))
        # Soft edges, on the scale 0..1 or 0..255. Anything else is labels or flags.
        soft = (values.dtype.kind == "f" and 0 < peak <= 1) or peak == 255
        if soft and not (values < -peak / 2).any():
            return ~(values <= peak / 2), f"values above {peak / 2:g}"
    return values != 0, "non-zero values"


def _fit_array(
    marked: Booleans, target: Content, source: Source, *, picture: bool = False
) -> Booleans:
    """Give the mask the data's axes. It is never resized."""
    shape, axes = target.data.shape, target.axes
    # MATLAB has no vectors, and FITS pads: axes of length 1 say nothing.
    exact = [n for n in marked.shape if n > 1] == [n for n in shape if n > 1]
    if exact and (marked.ndim != len(shape) or marked.shape == shape) and not (picture and axes):
        return marked.reshape(shape)
    if axes:
        sizes = dict(zip(axes, shape, strict=True))
        spellings = ["yx", "tyx", "cyx"] if picture else ["yx", axes.replace("c", ""), "yxc"]
        for spelling in spellings:
            if marked.shape == tuple(sizes.get(axis, 1) for axis in spelling):
                return arrange(marked, spelling, axes)
        if exact and marked.ndim > 2:
            return marked.reshape(shape)
    if marked.ndim == len(shape) and all(
        m in (1, n) for m, n in zip(marked.shape, shape, strict=True)
    ):
        places = [a for a, m in enumerate(marked.shape) if m != shape[a]]
        if not picture and (axes is None or all(axes[a] in "tc" for a in places)):
            return marked
    if axes and marked.ndim > len(shape) and marked.size == target.data.size:
        if marked.shape[-2:] == shape[-2:]:  # a hyperstack, whose outer axes were merged
            return marked.reshape(shape)
    elif target.layout is None and marked.ndim == 2:
        places = [a for a in range(len(shape) - 1) if shape[a : a + 2] == marked.shape]
        if len(places) == 1:
            return marked.reshape(
                (1,) * places[0] + marked.shape + (1,) * (len(shape) - places[0] - 2)
            )
        if places:
            raise InputError(
                f"the mask {source.path} fits several axes of {format_shape(shape)}: "
                "say which are rows and columns with --layout"
            )
    raise _misfit(marked, target, source, picture=picture)


def _misfit(marked: Booleans, target: Content, source: Source, *, picture: bool) -> InputError:
    if not (picture and target.axes):
        return InputError(
            f"the mask {source.path} has the shape {format_shape(marked.shape)} and the data "
            f"{format_shape(target.data.shape)}: give a mask of the data's shape, or of one frame's"
        )
    frames, height, width, _ = target.arranged("tyxc").shape
    size = (width, height) if marked.ndim == 2 else (width, height, frames)
    turned = marked.shape == (width, height)
    fix = "draw it on the upright picture" if turned else "draw it at the picture's size"
    return InputError(
        f"the mask {source.path} is {format_shape(marked.shape[::-1])} and the picture is "
        f"{format_shape(size)}: {fix}"
    )
