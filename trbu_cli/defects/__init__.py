"""Finding dust, scratches and a sensor's faults in a picture. Each finder sees 0..255 floats."""

from collections.abc import Callable, Collection
from functools import partial

import numpy as np

from trbu_cli.defects import dust, film, sensor
from trbu_cli.model import Array, Booleans
from trbu_cli.scale import Scale

KINDS = ("dust", "scratches", "pixels", "lines")
Finder = Callable[[Array, float], Booleans]

_PIXELS_AT_ONCE = 1 << 21
_OVERLAP = 64  # rows; more than any finder looks at across a strip
_OUTLIERS = 0.1  # percent at each end, which do not count towards the picture's range


def find_defects(
    pixels: Array, kinds: Collection[str], sensitivity: float, infrared: Array | None = None
) -> dict[str, Booleans]:
    """Where each kind lies in (rows, columns, channels). `infrared` is a plane of that size."""
    search = partial(_in_strips, scale=_scale_of(pixels), sensitivity=sensitivity)
    found = {}
    if "pixels" in kinds:
        found["pixels"] = search(sensor.stuck_pixels, pixels)
    if "lines" in kinds:
        columns = search(sensor.dead_rows, pixels.swapaxes(0, 1)).T
        found["lines"] = search(sensor.dead_rows, pixels) | columns
    finders = {"dust": dust.specks, "scratches": film.scratches}
    if wanted := [kind for kind in finders if kind in kinds]:
        if infrared is None:
            found |= {kind: search(finders[kind], pixels) for kind in wanted}
        else:
            # Shadows are ratios, so these two keep their own zero and units.
            both = np.stack([pixels[..., 0], infrared], axis=2)
            found["infrared"] = search(film.infrared_shadows, both, scale=None)
    return found


def _scale_of(pixels: Array) -> Scale:
    """Hot pixels must not set the range of a dim exposure."""
    step = max(int((pixels.size / _PIXELS_AT_ONCE) ** 0.5), 1)
    some = pixels[::step, ::step].astype(float)
    some = some[np.isfinite(some)]
    low, high = np.percentile(some, (_OUTLIERS, 100 - _OUTLIERS)) if some.size else (0, 0)
    return Scale.of(pixels.dtype, low, high, visual=True)


def _in_strips(find: Finder, pixels: Array, scale: Scale | None, sensitivity: float) -> Booleans:
    rows, columns, _ = pixels.shape
    found, height = np.zeros((rows, columns), bool), max(_PIXELS_AT_ONCE // columns, 4 * _OVERLAP)
    for top in range(0, rows, height):
        first = max(top - _OVERLAP, 0)
        strip = pixels[first : top + height + _OVERLAP]
        finite = np.isfinite(strip)
        values = scale.to_working(strip, finite) if scale else strip.astype(np.float32)
        if not finite.all():
            values[~finite] = np.median(values[finite]) if finite.any() else 0
        marked = find(values.clip(-1e9, 1e9), sensitivity)
        found[top : top + height] = marked[top - first :][:height]
    return found
