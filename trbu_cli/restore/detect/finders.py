"""Finding dust, scratches and a sensor's faults in a picture. Each finder sees 0..255 floats."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np

from trbu_cli.core.model import Array, Booleans, Progress
from trbu_cli.core.scale import Scale
from trbu_cli.restore.detect import dust, film, sensor

Finder = Callable[[Array, float], Booleans]

_ON_FILM: dict[str, Finder] = {"dust": dust.specks, "scratches": film.scratches}
_FINDERS = _ON_FILM | {"pixels": sensor.stuck_pixels, "lines": sensor.dead_rows}
KINDS = tuple(_FINDERS)

_PIXELS_AT_ONCE = 1 << 21
_OVERLAP = 64  # rows; more than any finder looks at across a strip
_OUTLIERS = 0.1  # percent at each end, which do not count towards the picture's range


def find_defects(
    pixels: Array,
    kinds: Collection[str],
    sensitivity: float,
    infrared: Array | None = None,
    progress: Progress = lambda share: None,
) -> dict[str, Booleans]:
    """Where each kind lies in (rows, columns, channels). `infrared` is a plane of that size."""
    scale, searches = _scale_of(pixels), []
    for kind in kinds:
        if infrared is None or kind not in _ON_FILM:
            searches.append(_Search(kind, _FINDERS[kind], pixels, scale))
    if "lines" in kinds:
        searches.append(_Search("lines", sensor.dead_rows, pixels, scale, is_turned=True))
    if infrared is not None and set(_ON_FILM) & set(kinds):
        # Shadows are ratios, so these two keep their own zero and units.
        both = np.stack([pixels[..., 0], infrared], axis=2)
        searches.append(_Search("infrared", film.infrared_shadows, both, None))
    found = {search.kind: np.zeros(pixels.shape[:2], bool) for search in searches}
    for index, search in enumerate(searches):
        for share in search.mark(found[search.kind], sensitivity):
            progress((index + share) / len(searches))
    return found


def _scale_of(pixels: Array) -> Scale:
    """Hot pixels must not set the range of a dim exposure."""
    step = max(int((pixels.size / _PIXELS_AT_ONCE) ** 0.5), 1)
    some = pixels[::step, ::step].astype(float)
    some = some[np.isfinite(some)]
    low, high = np.percentile(some, (_OUTLIERS, 100 - _OUTLIERS)) if some.size else (0, 0)
    return Scale.of(pixels.dtype, low, high, visual=True)


@dataclass(frozen=True)
class _Search:
    kind: str
    find: Finder
    pixels: Array
    scale: Scale | None
    is_turned: bool = False  # columns are searched as rows

    def mark(self, found: Booleans, sensitivity: float) -> Iterator[float]:
        """Add to `found` a strip at a time, and yield the share that is done."""
        pixels, scale = self.pixels, self.scale
        if self.is_turned:
            pixels, found = pixels.swapaxes(0, 1), found.T
        rows, columns = found.shape
        height = max(_PIXELS_AT_ONCE // columns, 4 * _OVERLAP)
        for top in range(0, rows, height):
            first = max(top - _OVERLAP, 0)
            strip = pixels[first : top + height + _OVERLAP]
            finite = np.isfinite(strip)
            values = scale.to_working(strip, finite) if scale else strip.astype(np.float32)
            if not finite.all():
                values[~finite] = np.median(values[finite]) if finite.any() else 0
            marked = self.find(values.clip(-1e9, 1e9), sensitivity)
            found[top : top + height] |= marked[top - first :][:height]
            yield min((top + height) / rows, 1)
