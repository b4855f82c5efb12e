"""Running the finders over every frame, in strips, so that a huge scan needs no float copy."""

from collections.abc import Callable, Collection
from functools import partial
from itertools import pairwise, product
from pkgutil import resolve_name

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans, Progress, progress_between
from trbu_cli.core.scale import Scale
from trbu_cli.restore.detect.finders import FINDERS, Finder

_INFRARED = Finder("film:find_infrared_shadows", "shadows of dust and scratches")
_PIXELS_AT_ONCE = 1 << 21
_OVERLAP = 64  # rows; more than any finder looks at across a strip
_OUTLIERS = 0.1  # percent at each end, which do not count towards the picture's range


def find_defects(
    frames: Array,
    kinds: Collection[str],
    sensitivity: float,
    infrared: Array | None = None,
    progress: Progress = lambda share: None,
) -> tuple[Booleans, dict[str, int]]:
    """The defective pixels of (frames, rows, columns, channels), and a count for each kind.

    The result and `infrared` are (frames, rows, columns).
    """
    defective = np.zeros(frames.shape[:3], bool)
    counts: dict[str, int] = {}
    by_infrared = [k for k in kinds if infrared is not None and FINDERS[k].shows_in_infrared]
    finders = {kind: FINDERS[kind] for kind in kinds if kind not in by_infrared}
    finders |= {"infrared": _INFRARED} if by_infrared else {}
    ends = np.linspace(0, 1, len(frames) * len(finders) + 1)
    for (t, kind), part in zip(product(range(len(frames)), finders), pairwise(ends), strict=True):
        finder, found = finders[kind], np.zeros(frames.shape[1:3], bool)
        steps = sorted(range(-finder.frames_each_side, finder.frames_each_side + 1), key=bool)
        planes = [frames[np.clip(t + step, 0, len(frames) - 1)] for step in steps]
        if infrared is not None and finder is _INFRARED:
            planes = [np.stack([frames[t, ..., 0], infrared[t]], axis=2)]
        # Shadows in infrared are ratios, so those channels keep their own zero and units.
        scale = None if finder is _INFRARED else _scale_of(frames[t])
        search = partial(_search, resolve_name(f"{__package__}.{finder.function}"), sensitivity)
        search(planes, scale, found, progress_between(progress, *part))
        if finder.also_transposed:
            search([plane.swapaxes(0, 1) for plane in planes], scale, found.T, lambda _: None)
        defective[t] |= found
        counts[kind] = counts.get(kind, 0) + ndimage.label(found, np.ones((3, 3)))[1]
    return defective, counts


def _search(
    find: Callable[..., Booleans],
    sensitivity: float,
    frames: list[Array],
    scale: Scale | None,
    found: Booleans,
    progress: Progress,
) -> None:
    """Add to `found` a strip at a time. `frames` are the one to search, then its neighbours."""
    rows, columns = found.shape
    height = max(_PIXELS_AT_ONCE // columns, 4 * _OVERLAP)
    for top in range(0, rows, height):
        first, last = max(top - _OVERLAP, 0), top + height + _OVERLAP
        values, *neighbours = (_as_floats(frame[first:last], scale) for frame in frames)
        found[top : top + height] |= find(values, sensitivity, *neighbours)[top - first :][:height]
        progress(min((top + height) / rows, 1))


def _as_floats(strip: Array, scale: Scale | None) -> Array:
    finite = np.isfinite(strip)
    values = scale.to_working(strip, finite) if scale else strip.astype(np.float32)
    if not finite.all():
        values[~finite] = np.median(values[finite]) if finite.any() else 0
    return values.clip(-1e9, 1e9)


def _scale_of(pixels: Array) -> Scale:
    """Hot pixels must not set the range of a dim exposure."""
    step = max(int((pixels.size / _PIXELS_AT_ONCE) ** 0.5), 1)
    some = pixels[::step, ::step].astype(float)
    some = some[np.isfinite(some)]
    low, high = np.percentile(some, (_OUTLIERS, 100 - _OUTLIERS)) if some.size else (0, 0)
    return Scale.of(pixels.dtype, low, high, visual=True)
