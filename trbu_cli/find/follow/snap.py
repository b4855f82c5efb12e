"""The object within a rough box or lasso on a photograph."""

import cv2
import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.chunk import Chunk
from trbu_cli.core.mask import drawn
from trbu_cli.core.model import Booleans
from trbu_cli.find.follow.frames import Reduction
from trbu_cli.find.follow.tracker import outlined

_SURE, _POSSIBLE = 0.9, 0.2  # the network's probabilities, from which GrabCut starts
_ROUNDS = 3
_MARGIN = 0.02  # of the area's longer side


def snapped(picture: Chunk, rough: Booleans) -> Booleans:
    """With a margin. If nothing in the area stands out, all of it is what the user meant."""
    own = Box.around(rough)
    box = own.grown(max(own.shape) // 3 + 12).clipped(Box(0, 0, *rough.shape[::-1]))
    small = Reduction(picture.samples().colours()[0][box.slices], rough[box.slices])
    area = small.reduced(rough[box.slices].astype(np.float32))
    likely = outlined(small.first, area, None)
    if (likely > 0.5).sum() < 0.05 * area.sum():
        return rough
    labels = np.where(likely > _POSSIBLE, cv2.GC_PR_FGD, cv2.GC_PR_BGD).astype(np.uint8)
    labels[likely > _SURE], labels[area == 0] = cv2.GC_FGD, cv2.GC_BGD
    if (likely <= _POSSIBLE).any():
        cv2.setRNGSeed(0)
        cv2.grabCut(small.first, labels, None, None, None, _ROUNDS, cv2.GC_INIT_WITH_MASK)
    outside = (labels % 2 == 0) & (likely <= 0.5)
    distances = cv2.distanceTransform(outside.astype(np.uint8), cv2.DIST_L2, 5)
    distances = cv2.resize(distances, box.shape[::-1]) * box.width / small.size[0]
    return drawn([(box, distances <= 1.5 + _MARGIN * max(own.shape))], rough.shape)
