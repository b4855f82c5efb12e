"""Carrying an object's mask to the next frame.

The cues come from the clip itself: the mask moved by the flow, the object's look, its motion
against the background, and a running picture of that background. A small U-Net weighs them against
each other, in a square around the object. It knows no kind of object.
"""

from collections.abc import Callable
from importlib.resources import files

import cv2
import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.model import Array, Booleans
from trbu_cli.find.follow.appearance import Appearance, View
from trbu_cli.find.follow.motion import Motion, Template, moved

SIDE, CUES = 128, 18  # of the network's input
_FEWEST_PIXELS = 6
_LASTING = 0.8  # of the running mean of the masks
_REFINEMENTS = 2
_FOUND_AGAIN, _UNLIKE = 0.15, -1.2  # mean cues of likeness to the marked view
_SLACK = 1.3  # on the expected area
_ODDS, _LEAST_ODDS = 1.2, 0.08  # factors on the network's odds: within that area, and far beyond it
_ADAPTING, _AT_EDGE = 0.005, 0.1  # how fast that area follows the mask's; more may be coming in

# From the cues and their box in the frame to the object's probability, as (SIDE, SIDE).
Segment = Callable[[Array, Box], Array]


def by_network(cues: Array, _: Box) -> Array:
    from trbu_cli.find.network import run_network

    return np.asarray(run_network(files(__package__) / "weights.onnx", cues[None])[0, 0])


class Tracker:
    """Frames are RGB bytes, and masks probabilities of float32."""

    def __init__(self, frame: Array, mask: Array, segment: Segment = by_network) -> None:
        self._segment, self._frame, self._mask, self._mean = segment, frame, mask, mask
        box = _surroundings(mask)
        self._appearance = Appearance(View.of(_lab(frame, box)), _square(mask, box))
        self._template = Template(frame, mask)
        self._shift, self._velocity = np.zeros(2), np.zeros(2)
        # The colours, times how far they are known, and that share.
        self._background = _with_weight(frame, 1 - _widened(mask))
        self._expected = float(mask.sum())  # its area, had it only come nearer or gone off
        self.unseen = 0  # frames since the object last showed

    def advance(self, frame: Array) -> Array:
        motion = Motion.between(self._frame, frame, self._mask)
        carried, mean = (moved(each, motion.flow) for each in (self._mask, self._mean))
        shift, whole = self._template.search(frame, self._shift + self._velocity)
        background = moved(self._background, motion.background)
        box = _surroundings(np.maximum(np.maximum(carried, whole), mean), self._template.box)
        lab = _lab(frame, box)
        view = View.of(lab)
        looks = self._appearance.cues(view)
        priors = [_square(each, box) for each in (carried, whole / (1 + self.unseen / 8), mean)]
        changes = _motion_cues(self._frame, frame, motion, carried, background, box)
        square = self._segment(_stacked(lab, priors, looks, changes, is_rough=False), box)
        square = self._restrained(square, carried, motion)
        mask = _placed(square, box, carried.shape)
        mask *= self._looks_as_marked(looks, square > 0.5)
        if np.count_nonzero(mask > 0.5) >= _FEWEST_PIXELS:
            self._appearance.learn(view, square)
            self._velocity += 0.5 * (shift / (1 + self.unseen) - self._velocity)
            self._template, self._shift, self.unseen = Template(frame, mask), np.zeros(2), 0
        else:
            self._shift, self.unseen = self._shift + self._velocity, self.unseen + 1
        share = (0.5 * (1 - _widened(mask)))[..., None]
        self._background = background + share * (_with_weight(frame, 1) - background)
        self._frame, self._mask, self._mean = frame, mask, mean + (1 - _LASTING) * (mask - mean)
        return mask

    def _looks_as_marked(self, looks: list[Array], marked: Booleans) -> bool:
        """Or the mask would settle on the scene once the object is gone."""
        if not marked.any():
            return False
        by_colour, by_patch = (float(looks[k][marked].mean()) for k in (0, 2))
        return by_patch > _FOUND_AGAIN if self.unseen else by_colour + by_patch > _UNLIKE

    def _restrained(self, square: Array, carried: Array, motion: Motion) -> Array:
        """Less likely, if the mask has grown more than the object has by coming nearer."""
        marked = carried > 0.5
        self._expected *= motion.growth_of(marked)
        excess = max(float(carried.sum()) / self._expected, 0.5)
        self._expected *= excess ** (_AT_EDGE if touches_edge(marked) and excess > 1 else _ADAPTING)
        odds = max(_ODDS * min(_SLACK / excess, 1) ** 3, _LEAST_ODDS)
        return np.asarray(odds * square / (odds * square + 1 - square))


def touches_edge(marked: Booleans) -> bool:
    return bool(marked[[0, -1]].any() or marked[:, [0, -1]].any())


def outlined(
    frame: Array, rough: Array, neighbour: Array | None, segment: Segment = by_network
) -> Array:
    """The object within a box or a lasso. A `neighbour` frame shows how it moves."""
    box, mask = _surroundings(rough), rough
    lab, changes = _lab(frame, box), [np.zeros((SIDE, SIDE), np.float32)] * 6
    if neighbour is not None:
        motion = Motion.between(neighbour, frame, rough)
        changes = _motion_cues(
            neighbour, frame, motion, rough, np.zeros((*rough.shape, 4), "f4"), box
        )
    view, area = View.of(lab), _square(rough, box)
    appearance, square = Appearance(view, area), area
    for _ in range(_REFINEMENTS):
        cues = _stacked(lab, [area, area, square], appearance.cues(view), changes, is_rough=True)
        square = segment(cues, box)
        appearance = Appearance(view, square)
        mask = _placed(square, box, rough.shape) * rough
    return mask


def _stacked(
    lab: Array, priors: list[Array], looks: list[Array], changes: list[Array], *, is_rough: bool
) -> Array:
    colours = np.moveaxis((lab - lab.mean(axis=(0, 1))) / [50, 20, 20], 2, 0)
    flag = np.full((SIDE, SIDE), is_rough)
    return np.array(
        [*colours, *(2 * each - 1 for each in priors), *looks, *changes, flag], np.float32
    )


def _motion_cues(
    old: Array, new: Array, motion: Motion, carried: Array, background: Array, box: Box
) -> list[Array]:
    """How far the flow is from the background's and from the object's, how well each motion
    explains the colours, and how these differ from the background where that is known."""
    area = box.slices
    flow, camera, pixels = motion.flow[area], motion.background[area], new[area].astype(np.float32)
    relative, inside = flow - camera, carried[area] > 0.5
    own = np.median(relative[inside], axis=0) if inside.any() else np.zeros(2, np.float32)
    unit = 0.3 + 0.25 * float(np.hypot(*own))
    speeds = [np.hypot(*np.moveaxis(relative - base, 2, 0)) / unit for base in (0, own)]
    known = background[area][..., 3]
    others = [moved(old, np.ascontiguousarray(field), extends=True) for field in (flow, camera)]
    others.append(background[area][..., :3] / np.maximum(known, 1e-3)[..., None])
    errors = [np.abs(pixels - other) @ np.full(3, 1 / 30, np.float32) for other in others]
    errors[2] *= known > 0.1
    planes = [*(np.log1p(each) for each in (*speeds, *errors)), known]
    return [cv2.resize(each, (SIDE, SIDE), interpolation=cv2.INTER_AREA) for each in planes]


def _surroundings(mask: Array, otherwise: Box | None = None) -> Box:
    marked = mask > 0.3
    box = Box.around(marked) if marked.any() or not otherwise else otherwise
    across, down = (
        12 + max(box.shape) // 8 + max(max(box.shape) - 2 * side, 0) // 3 + side // 8
        for side in box.shape[::-1]
    )
    left, top = max(box.left - across, 0), max(box.top - down, 0)
    right, bottom = min(box.right + across, mask.shape[1]), min(box.bottom + down, len(mask))
    return Box(left, top, right - left, bottom - top)


def _square(planes: Array, box: Box) -> Array:
    method = cv2.INTER_AREA if min(box.shape) > SIDE else cv2.INTER_LINEAR
    return np.asarray(cv2.resize(planes[box.slices], (SIDE, SIDE), interpolation=method))


def _placed(square: Array, box: Box, shape: tuple[int, ...]) -> Array:
    mask = np.zeros(shape, np.float32)
    mask[box.slices] = cv2.resize(square, box.shape[::-1])
    return mask


def _lab(frame: Array, box: Box) -> Array:
    return np.asarray(cv2.cvtColor(_square(frame, box), cv2.COLOR_RGB2LAB))


def _widened(mask: Array) -> Array:
    return np.asarray(cv2.dilate(np.minimum(3 * mask, 1), np.ones((5, 5))))


def _with_weight(frame: Array, weight: Array | float) -> Array:
    planes = cv2.cvtColor(frame, cv2.COLOR_RGB2RGBA).astype(np.float32)
    planes[..., 3] = 1
    return np.asarray(planes * np.atleast_3d(np.float32(weight)))
