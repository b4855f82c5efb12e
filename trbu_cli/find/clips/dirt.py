"""Dirt on film: blotches, specks, hairs and streaks that lie on one frame only.

A network sees each frame beside two aligned neighbours. `training/damage/fit_clips.py` trains it.
"""

from collections.abc import Iterable, Iterator
from importlib.resources import files
from typing import NamedTuple

import cv2
import numpy as np
from scipy.special import expit

from trbu_cli.core.boxes import Box
from trbu_cli.core.model import Array, Booleans
from trbu_cli.find.clips.frames import with_neighbours
from trbu_cli.find.clips.neighbours import with_aligned_neighbours
from trbu_cli.find.finding import LEAST_CONFIDENCE
from trbu_cli.find.kinds import BOTH, Signs
from trbu_cli.find.network import probabilities
from trbu_cli.find.regions import Regions
from trbu_cli.imaging.morphology import clusters

_WEIGHTS = files(__package__) / "weights.onnx"
_LIKELY = 0.15  # the probability of the pixels that make up a region
_REACH = 8  # frames on each side, which show how dirty the film is
# The log-odds that a region needs, against the mean count in those frames:
_BY_SPECKS = (0.3, 1.5, 2.5), (3.0, 0.5, -0.6)  # of probable regions where the scene is calm
_BY_BLOTCHES, _AMONG_BLOTCHES = (0.15, 1.0), -0.7  # of sure regions anywhere
_PROBABLE, _SURE, _CALM = 1.5, 4.5, 5.0  # log-odds, and levels by which the neighbours differ
_SMALL, _IF_LARGE, _PER_UNREST = 30, 2.0, 0.4  # pixels, and log-odds that are added
_PER_DOUBLING = 1.5  # of the sensitivity
_REDUCED = 3
_SPIKE, _SURROUNDINGS, _MOSTLY = 8.0, 21, 0.6  # levels, pixels, and a share of the frame
_STRONG = 20.0  # levels by which a ball stands out
_FASTEST, _SWERVE = 0.2, 0.1  # of a ball: a share of the frame's width, and of its step
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


class _Candidates(NamedTuple):
    regions: Regions
    # For each: its row and column, and its look in units that one object changes by less than.
    spots: Array
    is_strong: Booleans
    unrest: Array  # how much the neighbours differ from each other around it


def find_dirt(greys: Iterator[Array], sensitivity: float, signs: Signs = BOTH) -> Iterator[Array]:
    """None is found in a shot of under three frames."""
    candidates = (_candidates(*each, signs) for each in with_aligned_neighbours(greys))
    judged = ((near[0], _flying(near)) for near in with_neighbours(candidates, 2))
    for near in with_neighbours(judged, _REACH):
        own, flies = near[0]
        needed = _needed(own, near.values()) - _PER_DOUBLING * np.log2(sensitivity)
        confidences = expit(own.regions.odds - needed)
        confidences[flies | (confidences < LEAST_CONFIDENCE)] = 0
        yield cv2.dilate(own.regions.painted(confidences), _CROSS)


def _candidates(grey: Array, others: list[Array], signs: Signs) -> _Candidates:
    chances = change = unrest = np.zeros_like(grey)
    if others:
        chances = _chances(np.dstack([grey, *others]), signs)
        change, unrest = grey - np.mean(others, axis=0), cv2.blur(cv2.absdiff(*others), (25, 25))
    regions = Regions(255 * chances, _LIKELY)
    contrasts = regions.mean(change)
    look = 2 * np.sign(contrasts), np.log2(regions.areas), regions.mean(grey) / 20
    is_strong = (np.abs(contrasts) > _STRONG) & (regions.odds > 0)
    spots = np.column_stack([*regions.centres(), *look])
    return _Candidates(regions, spots, is_strong, regions.mean(unrest))


def _chances(frames: Array, signs: Signs) -> Array:
    """The network knows small blotches, so large ones are looked for in reduced frames too."""
    own, size = [BOTH.index(sign) for sign in signs], np.array(frames.shape[1::-1])
    reduced = cv2.resize(frames, -(-size // _REDUCED), interpolation=cv2.INTER_AREA)
    fine, coarse = (_where_spiked(each, own) for each in (frames, reduced))
    large = cv2.morphologyEx(coarse * (coarse > 0.8), cv2.MORPH_OPEN, np.ones((9, 9), np.uint8))
    return np.asarray(np.maximum(fine, cv2.resize(cv2.dilate(large, _CROSS), size)))


def _where_spiked(frames: Array, planes: list[int]) -> Array:
    """The network runs only around what is lighter or darker than in both neighbours."""
    grey, one, other = cv2.split(frames)
    spikes = np.abs(
        cv2.blur(grey - cv2.min(cv2.max(grey, cv2.min(one, other)), cv2.max(one, other)), (2, 2))
    )
    is_spiked, whole = spikes > _SPIKE, Box(0, 0, *grey.shape[::-1])
    boxes = [Box.around(is_spiked[it.slices], it.top, it.left) for it in clusters(is_spiked)]
    seen = [box.grown(_SURROUNDINGS).clipped(whole) for box in boxes]
    if sum(box.width * box.height for box in seen) > _MOSTLY * grey.size:
        return np.asarray(probabilities(_WEIGHTS, frames)[planes].max(axis=0))
    chances = np.zeros_like(grey)
    for box, around in zip(boxes, seen, strict=True):
        around = Box.between(around.top & -8, around.left & -8, around.bottom, around.right)
        inner = box.grown(_SURROUNDINGS // 3).clipped(whole)
        found = probabilities(_WEIGHTS, frames[around.slices])[planes].max(axis=0)
        chances[inner.slices] = np.maximum(
            chances[inner.slices], found[inner.seen_from(around).slices]
        )
    return np.asarray(chances)


def _needed(own: _Candidates, near: Iterable[tuple[_Candidates, Booleans]]) -> Array:
    """Where the frames around show no dirt, a spot is more likely a glint or a fast limb."""
    counts = []
    for each, flies in near:
        odds, is_calm = each.regions.odds, each.unrest < _CALM
        # Where many sparks fly, those that could not be followed are sparks too.
        counts.append(np.array([(odds > _PROBABLE) & is_calm, odds > _SURE]) @ (1 - 2.0 * flies))
    specks, blotches = np.mean(counts, axis=0)
    needed = np.interp(specks, *_BY_SPECKS) + _PER_UNREST * (own.unrest - 3).clip(0, 10)
    needed += np.log2(own.regions.areas / _SMALL).clip(0, _IF_LARGE)
    soiled = np.interp(blotches, _BY_BLOTCHES, (0, 1))
    return np.asarray((1 - soiled) * needed + soiled * _AMONG_BLOTCHES)


def _flying(near: dict[int, _Candidates]) -> Booleans:
    """Those on a straight path of three like spots. In any one frame, a ball is like dirt."""
    flies = np.zeros_like(near[0].is_strong)
    others = {offset: it.spots[it.is_strong] for offset, it in near.items() if offset}
    for index in np.flatnonzero(near[0].is_strong):
        steps = {}
        for offset, spots in others.items():
            differences = spots - near[0].spots[index]
            is_like = np.abs(differences[:, 2:]).max(axis=1) < 1
            steps[offset] = differences[is_like, :2] @ (1, 1j) / offset
        for first, second in ((-1, 1), (1, 2), (-1, -2)):
            if first in steps and second in steps:
                speeds = np.abs(steps[first])[:, None]
                is_straight = np.abs(steps[first][:, None] - steps[second]) < 2 + _SWERVE * speeds
                flies[index] |= (is_straight & (speeds < _FASTEST * near[0].regions.shape[1])).any()
    return flies
