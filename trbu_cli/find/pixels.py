"""Frames of any type and size, in the forms that finders read."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from trbu_cli.core.chunk import Chunk
from trbu_cli.core.model import Array, Booleans, Progress
from trbu_cli.core.scale import Scale
from trbu_cli.find.finder import Finder, Frame
from trbu_cli.find.finding import Finding
from trbu_cli.imaging.reduction import block_means

_PIXELS_AT_ONCE = 1 << 21
_OVERLAP = 64  # rows; more than any finder looks at across a strip
_OUTLIERS = 0.1  # percent at each end, which do not count towards the picture's range
_DEPTHS = (10, 12, 14, 16)  # bits that 16-bit frames may really use


class StripFinder(Finder):
    """Searches each frame alone, a strip at a time, so that a huge scan needs no copy in floats."""

    @abstractmethod
    def in_strip(self, values: Array) -> Booleans:
        """The defective pixels of (rows, columns, channels) of floats."""

    def mark(self, frames: Iterator[Frame], progress: Progress) -> Iterator[list[Finding]]:
        return self.findings_in(self.in_frame(frame, progress) for frame in frames)

    def in_frame(self, frame: Frame, progress: Progress) -> Booleans:
        return self.in_strips(frame.colours, scale_of(frame.colours), progress)

    def in_strips(self, pixels: Array, scale: Scale | None, progress: Progress) -> Booleans:
        rows, columns = pixels.shape[:2]
        found = np.zeros((rows, columns), bool)
        height = max(_PIXELS_AT_ONCE // columns, 4 * _OVERLAP)
        for top in range(0, rows, height):
            first = max(top - _OVERLAP, 0)
            values = as_floats(pixels[first : top + height + _OVERLAP], scale)
            found[top : top + height] = self.in_strip(values)[top - first :][:height]
            progress(min((top + height) / rows, 1))
        return found


def as_bytes(frames: Iterator[Frame]) -> Iterator[Array]:
    """As (rows, columns, 1 or 3 channels). They may be views, which a fill changes."""
    return (pixels for pixels, _ in as_bytes_and_readers(frames))


def as_bytes_and_readers(frames: Iterator[Frame]) -> Iterator[tuple[Array, Callable[[], Array]]]:
    """Each with a call that converts it again, so that it need not be held.

    Deeper data is scaled by its range so far, which only widens.
    """
    low, high = 0.0, 1.0
    for frame in frames:
        if (pixels := _grey_or_colour(frame.colours)).dtype != np.uint8:
            for values in _strips_as_floats(pixels):
                low, high = min(low, float(values.min())), max(high, float(values.max()))
            if pixels.dtype.name == "uint16":
                high = next(2**depth - 1 for depth in _DEPTHS if high < 2**depth)
        yield _to_bytes(pixels, low, high), partial(_read_again, frame.chunk, low, high)


def _read_again(chunk: Chunk, low: float, high: float) -> Array:
    return _to_bytes(_grey_or_colour(Frame(chunk).colours), low, high)


def _grey_or_colour(pixels: Array) -> Array:
    if pixels.shape[2] in (1, 3):
        return pixels
    return np.asarray(pixels.mean(axis=2, keepdims=True, dtype=np.float32).astype(pixels.dtype))


def _to_bytes(pixels: Array, low: float, high: float) -> Array:
    if pixels.dtype == np.uint8:
        return np.ascontiguousarray(pixels)
    scaled = ((values - low) * (255 / (high - low)) for values in _strips_as_floats(pixels))
    return np.concatenate([np.rint(values).astype(np.uint8) for values in scaled])


def _strips_as_floats(pixels: Array) -> Iterator[Array]:
    strips = np.array_split(pixels, min(pixels.size // _PIXELS_AT_ONCE + 1, len(pixels)))
    return (as_floats(strip, None) for strip in strips)


def reduced_to_bytes(pixels: Array, side: int) -> Array:
    """The means of blocks, as bytes in 1 or 3 channels. Only a strip at a time is in floats."""
    scale, strips = scale_of(pixels), []
    step = side * math.ceil(_PIXELS_AT_ONCE / (side * pixels.shape[1]))
    for top in range(0, len(pixels), step):
        values = block_means(as_floats(pixels[top : top + step], scale), side, (0, 1))
        if values.shape[2] != 3:
            values = values.mean(axis=2, keepdims=True)
        strips.append(np.rint(values).clip(0, 255).astype(np.uint8))
    return np.concatenate(strips)


def as_floats(strip: Array, scale: Scale | None) -> Array:
    """On the scale 0..255, or in its own units without a scale."""
    finite = np.isfinite(strip)
    values = scale.to_working(strip, finite) if scale else strip.astype(np.float32)
    if not finite.all():
        values[~finite] = np.median(values[finite]) if finite.any() else 0
    return values.clip(-1e9, 1e9)


def scale_of(pixels: Array) -> Scale:
    """Hot pixels must not set the range of a dim exposure."""
    step = max(int((pixels.size / _PIXELS_AT_ONCE) ** 0.5), 1)
    some = pixels[::step, ::step].astype(float)
    some = some[np.isfinite(some)]
    low, high = np.percentile(some, (_OUTLIERS, 100 - _OUTLIERS)) if some.size else (0, 0)
    return Scale.of(pixels.dtype, low, high, visual=True)
