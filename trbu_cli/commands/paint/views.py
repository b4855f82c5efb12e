"""A region of the picture or of the mask as a PNG, reduced by a power of two."""

import io

import numpy as np
from PIL import Image

from trbu_cli.commands.report.preview import Previewer
from trbu_cli.core.model import Array

# By label: unmarked, un-blended, hole, protected. The page makes them translucent.
_PALETTE = bytes((0, 0, 0, 0, 170, 255, 255, 0, 200, 0, 220, 130))


def picture_png(pixels: Array, step: int, previewer: Previewer) -> bytes:
    """A pixel is the mean of at most four samples, so every `step` costs about the same."""
    stride = max(step // 2, 1)
    return _png(Image.fromarray(previewer.rgb(pixels[::stride, ::stride])).reduce(step // stride))


def mask_png(labels: Array, step: int) -> bytes:
    """Reduced by its maxima, which loses no thin mark."""
    for _ in range(2):
        reduced = labels[::step].copy()
        for offset in range(1, step):
            rows = labels[offset::step]
            np.maximum(reduced[: len(rows)], rows, out=reduced[: len(rows)])
        labels = reduced.T
    picture = Image.fromarray(labels)
    picture.putpalette(_PALETTE)
    return _png(picture, transparency=0)


def _png(picture: Image.Image, transparency: int | None = None) -> bytes:
    file = io.BytesIO()
    # It never leaves this machine, so compressing would only take time.
    picture.save(file, "PNG", compress_level=0, transparency=transparency)
    return file.getvalue()
