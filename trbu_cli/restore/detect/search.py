"""Running the finders over every frame, in strips, so that a huge scan needs no float copy."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pkgutil import resolve_name

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans, Progress
from trbu_cli.core.scale import Scale
from trbu_cli.restore.detect.film import find_infrared_shadows
from trbu_cli.restore.detect.finders import FINDERS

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
    for t in range(len(frames)):
        searches = _searches(frames, t, kinds, infrared)
        found = {search.kind: np.zeros(frames.shape[1:3], bool) for search in searches}
        for index, search in enumerate(searches):
            for share in search.run(found[search.kind], sensitivity):
                progress((t + (index + share) / len(searches)) / len(frames))
        for kind, plane in found.items():
            defective[t] |= plane
            counts[kind] = counts.get(kind, 0) + ndimage.label(plane, np.ones((3, 3)))[1]
    return defective, counts


@dataclass(frozen=True)
class _Search:
    kind: str
    find: Callable[..., Booleans]
    frames: list[Array]  # the one to search, then its neighbours
    scale: Scale | None
    transposed: bool = False

    def run(self, found: Booleans, sensitivity: float) -> Iterator[float]:
        """Add to `found` a strip at a time, and yield the share that is done."""
        frames = self.frames
        if self.transposed:
            frames, found = [frame.swapaxes(0, 1) for frame in frames], found.T
        rows, columns = found.shape
        height = max(_PIXELS_AT_ONCE // columns, 4 * _OVERLAP)
        for top in range(0, rows, height):
            first, last = max(top - _OVERLAP, 0), top + height + _OVERLAP
            values, *neighbours = (self._as_floats(frame[first:last]) for frame in frames)
            defective = self.find(values, sensitivity, *neighbours)
            found[top : top + height] |= defective[top - first :][:height]
            yield min((top + height) / rows, 1)

    def _as_floats(self, strip: Array) -> Array:
        finite = np.isfinite(strip)
        values = self.scale.to_working(strip, finite) if self.scale else strip.astype(np.float32)
        if not finite.all():
            values[~finite] = np.median(values[finite]) if finite.any() else 0
        return values.clip(-1e9, 1e9)


def _searches(
    frames: Array, t: int, kinds: Collection[str], infrared: Array | None
) -> list[_Search]:
    scale, searches = _scale_of(frames[t]), []
    by_infrared = [k for k in kinds if infrared is not None and FINDERS[k].shows_in_infrared]
    for kind in (kind for kind in kinds if kind not in by_infrared):
        finder = FINDERS[kind]
        find = resolve_name(f"{__package__}.{finder.function}")
        steps = range(-finder.frames_each_side, finder.frames_each_side + 1)
        near = [frames[np.clip(t + step, 0, len(frames) - 1)] for step in steps if step]
        for transposed in (False, True)[: 1 + finder.also_transposed]:
            searches.append(_Search(kind, find, [frames[t], *near], scale, transposed))
    if infrared is not None and by_infrared:
        # Shadows are ratios, so these two channels keep their own zero and units.
        both = np.stack([frames[t, ..., 0], infrared[t]], axis=2)
        searches.append(_Search("infrared", find_infrared_shadows, [both], None))
    return searches


def _scale_of(pixels: Array) -> Scale:
    """Hot pixels must not set the range of a dim exposure."""
    step = max(int((pixels.size / _PIXELS_AT_ONCE) ** 0.5), 1)
    some = pixels[::step, ::step].astype(float)
    some = some[np.isfinite(some)]
    low, high = np.percentile(some, (_OUTLIERS, 100 - _OUTLIERS)) if some.size else (0, 0)
    return Scale.of(pixels.dtype, low, high, visual=True)
