"""Which holes of a picture are deep, and how far each of their pixels is from what is known."""

import math
from dataclasses import dataclass

import numpy as np

from trbu_cli.core.boxes import CELL, Box
from trbu_cli.core.model import Array, Booleans
from trbu_cli.imaging.morphology import boxes_around
from trbu_cli.methods.inpaint.patch_groups.geometry import missing_shares

_SHALLOW = 4  # pixels from a known one, where most are known
_PATCH_DEPTH = 14  # what lies deeper is left as the coarser levels made it
_THICK = 11  # the depth of those parts of a hole that may be large
_LARGE_DEPTH, _LARGE_AREA = 16, 2000  # either makes it so; smaller holes are predicted well
_MIN_MARGIN = 7  # cells; as far as the searches for a small hole reach
_SAMPLING_GAP = 3.5  # random samples at the rate p leave no gap deeper than this over √p


@dataclass(frozen=True)
class DeepHoles:
    """Deep holes that lie near each other, as planes of a window around them."""

    window: tuple[slice, slice]  # in the picture
    inside: Booleans  # the deep holes, out to their boundaries
    depth: Array  # inside them, the distance to the boundary; zero elsewhere
    size: Array  # inside each, the depth of its deepest pixel
    shallow: float  # the depth that patch groups can reach

    @property
    def near_boundary(self) -> Booleans:
        """All but the middle of the deepest holes."""
        return np.asarray(self.depth <= _PATCH_DEPTH)

    def large_parts(self) -> list[tuple[Box, Booleans]]:
        """The thick parts that are large, each as a plane of its box, the smallest first."""
        from scipy import ndimage

        from trbu_cli.imaging.distance import distance_to

        if not (cores := self.depth > _THICK).any():
            return []
        labels, _ = ndimage.label(self.inside & (distance_to(cores, self.inside) <= 1.5 * _THICK))
        parts = []
        for label, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
            part = labels[rows, columns] == label
            if self.depth[rows, columns][part].max() > _LARGE_DEPTH or part.sum() > _LARGE_AREA:
                parts.append(
                    (Box.between(rows.start, columns.start, rows.stop, columns.stop), part)
                )
        return sorted(parts, key=lambda it: it[1].size)


def find_deep_holes(missing: Booleans, min_depth: float) -> list[DeepHoles]:
    """The holes deeper than `min_depth`, among the pixels with no known channel.

    Each cluster has a window of its own, so that a few specks do not cost a whole picture's work.
    """
    side = int(math.sqrt(2) * min_depth)
    extent = (1, min(side, missing.shape[0]), min(side, missing.shape[1]))
    covered = missing_shares(missing[None, None], extent)[0] == 1
    corners = np.unravel_index(np.flatnonzero(covered), covered.shape)
    if not corners[0].size:
        return []
    cells = np.zeros([-(-size // CELL) for size in missing.shape], bool)
    cells[corners[0] // CELL, corners[1] // CELL] = True
    for box in boxes_around(cells):
        cells[box.grown(max(_MIN_MARGIN, min(box.shape))).slices] = True
    boxes = (box.in_pixels(*missing.shape) for box in boxes_around(cells))
    found = (_within(missing, box, min_depth) for box in boxes)
    return [holes for holes in found if holes]


def _within(picture: Booleans, box: Box, min_depth: float) -> DeepHoles | None:
    from scipy import ndimage

    from trbu_cli.imaging.distance import distance_to

    # A hole that leaves the window gets a boundary there, at which the stages fade out.
    ends = [
        slice(1 if span.start else 0, -1 if span.stop < size else None)
        for span, size in zip(box.slices, picture.shape, strict=True)
    ]
    missing = np.zeros(box.shape, bool)
    missing[*ends] = picture[box.slices][*ends]
    gap = distance_to(~missing, missing)
    # The rate is taken near known pixels, so that a large hole does not pass for sparseness.
    rate = np.count_nonzero(~missing) / np.count_nonzero(gap <= 4 * _SHALLOW)
    shallow = max(_SHALLOW, _SAMPLING_GAP / math.sqrt(rate))
    cores = gap > max(shallow + 1, min_depth)
    if not cores.any():
        return None
    inside = missing & (distance_to(gap > shallow, missing) <= 1.5 * shallow + 1)
    if inside.all():
        return None
    labels, count = ndimage.label(inside)
    has_core = np.bincount(labels[cores], minlength=count + 1) > 0
    inside[inside] = has_core[labels[inside]]
    depth = distance_to(~inside, inside)
    deepest = np.zeros(count + 1, np.float32)
    np.maximum.at(deepest, labels[inside], depth[inside])
    return DeepHoles(box.slices, inside, depth, deepest.take(labels), shallow)
