"""A frame's palette, for an animated GIF."""

from pathlib import Path

import numpy as np
from av import VideoFrame
from PIL import GifImagePlugin, Image

from trbu_cli.core.model import Array, Booleans

_COLOURS = 256


def loop_option(path: Path) -> dict[str, str]:
    """How often a GIF repeats, as FFmpeg's writer takes it."""
    with GifImagePlugin.GifImageFile(path) as image:
        return {"loop": str(image.info.get("loop", -1))}


def paletted(pixels: Array, missing: Booleans) -> VideoFrame:
    """Known colours stay exact if a palette can hold them; the holes get what room is left."""
    from scipy.spatial import KDTree

    if pixels.dtype.itemsize > 1:
        pixels = (pixels >> 8).astype(np.uint8)
    size, has_alpha = pixels.shape[:2], pixels.shape[2] in (2, 4)
    transparent = pixels[..., -1] < 128 if has_alpha else np.zeros(size, bool)
    rgb = np.broadcast_to(pixels[..., : 3 if pixels.shape[2] > 2 else 1], (*size, 3))
    room = _COLOURS - int(transparent.any())
    holes = missing.any(axis=2) & ~transparent
    colours, _ = _unique_colours(rgb[~holes & ~transparent])
    if len(colours) > room:
        colours = _quantized(rgb[~transparent], room)
    elif len(colours) < room and holes.any():
        colours = np.concatenate([colours, _quantized(rgb[holes], room - len(colours))])
    # FFmpeg's encoder misplaces a colour that is listed twice.
    colours, _ = _unique_colours(colours)
    indices, first = np.zeros(size, np.uint8), _COLOURS - room  # the transparent entry comes before
    if len(colours):
        shown, which = _unique_colours(rgb[~transparent])
        indices[~transparent] = KDTree(colours).query(shown)[1][which] + first
    palette = np.zeros((_COLOURS, 4), np.uint8)  # alpha first
    palette[first:, 0] = 255
    palette[first : first + len(colours), 1:] = colours
    return VideoFrame.from_ndarray((indices, palette), "pal8")  # type: ignore[arg-type]


def _unique_colours(colours: Array) -> tuple[Array, Array]:
    _, first, which = np.unique(colours @ [1 << 16, 1 << 8, 1], True, True)
    return colours[first], which


def _quantized(colours: Array, count: int) -> Array:
    palette = Image.fromarray(np.ascontiguousarray(colours[None])).quantize(count).getpalette()
    return np.array(palette, np.uint8).reshape(-1, 3)[:count]
