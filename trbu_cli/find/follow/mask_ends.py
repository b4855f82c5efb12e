"""Where a moving mask stops marking an object that may well still be there."""

from collections import deque
from collections.abc import Iterable, Iterator

import cv2
import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.find.follow.objects import Seed

_SIDE = 200  # of the reduced planes
_THINNEST = np.ones((6, 6), np.uint8)  # of an object, in these; text and scratches are thinner
_NEAR = np.ones((7, 7), np.uint8)
_FRAMES = 3  # in which an object has been marked; dirt lasts for one
_LEAST_MOTION = 0.1  # of its area, which is new; a caption's mask stays in place
_CONVEX = 0.9  # of its hull, which a box or a lasso fills


def has_object(plane: Booleans) -> bool:
    return bool(
        cv2.erode(plane[:: _stride(plane), :: _stride(plane)].astype(np.uint8), _THINNEST).any()
    )


def mask_ends(planes: Iterable[Booleans]) -> Iterator[tuple[Seed, int]]:
    """Each such object in its last frame with the step 1, or in its first with the step -1."""
    recent = deque[tuple[int, Booleans, Array]](maxlen=_FRAMES + 1)
    for index, plane in enumerate(planes):
        stride = _stride(plane)
        recent.append((index, plane, plane[::stride, ::stride].astype(np.uint8)))
        for step in (1, -1) if len(recent) > _FRAMES else ():
            (*_, first), *_, (last, own, marked), (*_, beyond) = [*recent][::step]
            for piece in _ending(marked, first, beyond):
                area = piece.repeat(stride, 0).repeat(stride, 1)[: len(own), : own.shape[1]]
                hull = cv2.contourArea(cv2.convexHull(cv2.findNonZero(piece.astype(np.uint8))))
                yield Seed(last, area & own, piece.sum() > _CONVEX * hull), step


def _stride(plane: Booleans) -> int:
    return max(round(max(plane.shape) / _SIDE), 1)


def _ending(marked: Array, first: Array, beyond: Array) -> Iterator[Booleans]:
    """The thick pieces that have moved since the `first` plane, and are not in the one `beyond`."""
    if np.array_equal(marked, beyond) or not (thick := cv2.erode(marked, _THINNEST) > 0).any():
        return
    labels = cv2.connectedComponents(marked)[1]
    ended = np.setdiff1d(labels[thick], labels[cv2.dilate(beyond, _NEAR) > 0])
    for piece in (labels == label for label in ended):
        if cv2.dilate(first, _NEAR)[piece].any() and first[piece].mean() < 1 - _LEAST_MOTION:
            yield piece
