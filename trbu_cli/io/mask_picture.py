"""Reading a mask from a picture or an array, however it was saved, and fitting it to the data."""

from collections.abc import Callable, Generator

import numpy as np

from trbu_cli.core.errors import InputError
from trbu_cli.core.layout import arrange
from trbu_cli.core.model import Array, Booleans
from trbu_cli.core.nodata import find_nodata
from trbu_cli.core.samples import Samples
from trbu_cli.io import formats
from trbu_cli.io.content import Content, Source, format_shape

# Yields (rows, columns, 1 or channels) for each frame, anew on each call.
MaskFrames = Callable[[int], Generator[Booleans, None, None]]  # from this frame on; for pickle

# A mask no brighter than this share of white holds labels or noise, not paint.
FAINT = 0.1
# The share of selected pixels that equal their neighbours, above which they form solid areas.
_SOLID = 0.7


def read_mask(source: Source, samples: Samples) -> tuple[Booleans, str]:
    """What the file selects, with the samples' axes, and the rule by which it was read."""
    content, format = formats.read(source.matching(samples))
    if any(source.quality):
        return _of_quality_band(content, samples, source), str(source.quality)
    data = content.data
    # A picture's channels are one colour; but many bands, like an array, mark entry by entry.
    banded = data.shape == samples.data.shape and "c" in (content.layout or "")
    banded = banded and content.arranged("tyxc").shape[3] > 4
    if format.is_array or format is formats.FITS or banded:
        selected, reading = _select_numbers(data)
        if selected.all() and (missing := find_nodata(content)) is not None:
            selected, reading = ~missing, "the entries that have a value"
        named = _fit_named_axes(selected, content, samples)
        return _fit_array(selected, samples, source) if named is None else named, reading
    levels, channel = paint_levels(content)
    selected, rule = _select_paint(
        levels, lossy=format.name in ("JPEG", "HEIC", "MP4", "MOV", "WebM")
    )
    planes = selected[0] if len(selected) == 1 else selected
    fitted = _fit_array(planes, samples, source, picture=True)
    return fitted, f"{channel} {rule}"


def _of_quality_band(content: Content, samples: Samples, source: Source) -> Booleans:
    codes = content.palette.indices if content.palette else content.data
    selected = source.quality.select(codes[source.quality.band_index(content)])
    named = _fit_named_axes(selected, content, samples)
    if named is not None or selected.shape == samples.data.shape:
        return selected if named is None else named
    if not content.layout:
        return _fit_array(selected, samples, source)
    planes = arrange(selected, content.layout[: selected.ndim], "tcyx")
    planes = planes.reshape(-1, *planes.shape[2:])
    return _fit_array(planes if len(planes) > 1 else planes[0], samples, source, picture=True)


def is_solid(values: Array) -> bool:
    """Whether the non-zero entries lie in areas and lines, and not scattered like noise."""
    lines = [np.moveaxis(values, axis, 0) for axis in range(values.ndim)]
    same = [np.count_nonzero((v[1:] == v[:-1]) & (v[1:] != 0)) for v in lines]
    return bool(max(same) > _SOLID * np.count_nonzero(values))


def paint_levels(content: Samples) -> tuple[Array, str]:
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
        selected = levels > high // 2
        # In 16 bits this may still be noise, or else a mask of 8 or 12 bits.
        faint = levels.dtype.name == "uint16" and high <= FAINT * 65535
        if not faint or is_solid(selected) or not ((levels > low) & (levels < high)).any():
            return selected, f"above {high / 2:g}"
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


def _fit_named_axes(selected: Booleans, mask: Content, samples: Samples) -> Booleans | None:
    """By the mask's own dimensions, or else as one plane or one volume in the data's order."""
    axes = samples.named_axes
    if axes is None or samples.layout:
        return None
    sizes = dict(zip(axes, samples.data.shape, strict=True))
    orders = ["".join(axis for axis in axes if axis in kept) for kept in ("yx", "zyx")]
    for order in [mask.named_axes] if mask.dimensions and mask.named_axes else orders:
        if selected.shape == tuple(sizes.get(axis, 1) for axis in order):
            return arrange(selected, order, axes)
    return None


def _fit_array(
    selected: Booleans, samples: Samples, source: Source, *, picture: bool = False
) -> Booleans:
    """Give the mask the data's axes. It is never resized."""
    shape, axes = samples.data.shape, samples.axes
    # MATLAB has no vectors, and FITS pads: axes of length 1 say nothing.
    exact = [n for n in selected.shape if n > 1] == [n for n in shape if n > 1]
    if (
        exact
        and (selected.ndim != len(shape) or selected.shape == shape)
        and not (picture and axes)
    ):
        return selected.reshape(shape)
    if axes:
        sizes = dict(zip(axes, shape, strict=True))
        orders = ["yx", "tyx", "cyx"] if picture else ["yx", axes.replace("c", ""), "yxc"]
        for order in orders:
            if selected.shape == tuple(sizes.get(axis, 1) for axis in order):
                return arrange(selected, order, axes)
        if exact and selected.ndim > 2:
            return selected.reshape(shape)
    if selected.ndim == len(shape) and all(
        m in (1, n) for m, n in zip(selected.shape, shape, strict=True)
    ):
        places = [a for a, m in enumerate(selected.shape) if m != shape[a]]
        if not picture and (axes is None or all(axes[a] in "tc" for a in places)):
            return selected
    if axes and selected.ndim > len(shape) and selected.size == samples.data.size:
        if selected.shape[-2:] == shape[-2:]:  # a hyperstack, whose outer axes were merged
            return selected.reshape(shape)
    elif samples.layout is None and selected.ndim == 2:
        places = [a for a in range(len(shape) - 1) if shape[a : a + 2] == selected.shape]
        if len(places) == 1:
            return selected[*[None] * places[0], ..., *[None] * (len(shape) - places[0] - 2)]
        if places:
            why = f"the mask {source.path} fits several axes of {format_shape(shape)}"
            raise InputError.of("{why}: say which are rows and columns with {--layout}", why=why)
    raise _misfit(selected, samples, source, picture=picture)


def _misfit(selected: Booleans, samples: Samples, source: Source, *, picture: bool) -> InputError:
    if not (picture and samples.axes):
        return InputError(
            f"the mask {source.path} has the shape {format_shape(selected.shape)} and the data "
            f"{format_shape(samples.data.shape)}: give a mask of the data's or one frame's shape"
        )
    frames, height, width, _ = samples.arranged("tyxc").shape
    size = (width, height) if selected.ndim == 2 else (width, height, frames)
    turned = selected.shape == (width, height)
    fix = "draw it on the upright picture" if turned else "draw it at the picture's size"
    return InputError(
        f"the mask {source.path} is {format_shape(selected.shape[::-1])} and the picture is "
        f"{format_shape(size)}: {fix}"
    )
