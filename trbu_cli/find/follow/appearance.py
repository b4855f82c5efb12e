"""What an object and its surroundings have looked like, and which of the two a view resembles."""

from collections import deque
from typing import NamedTuple

import cv2
import numpy as np

from trbu_cli.core.model import Array

_CELLS = 32  # along a side of the view
_BINS = (10, 20, 20)  # of lightness and the two colour axes
_RECENT_EVERY, _RECENT_VIEWS = 5, 2
_FORGETTING = 0.25
_FARTHEST = 3e4  # stands for the distance to no sample


class View(NamedTuple):
    """Of the square around the object."""

    bins: Array  # each pixel's colour
    patches: Array  # (cells, features), which end in a 1

    @classmethod
    def of(cls, lab: Array) -> "View":
        colours = lab.astype(np.float32) - np.array([0, 128, 128], "f4")
        steps = (colours / np.array([25.6, 6, 6], "f4") + np.array([0, 10, 10], "f4")).astype(
            np.int32
        )
        bins = np.ravel_multi_index(tuple(np.moveaxis(steps, 2, 0)), _BINS, mode="clip")
        colours *= np.array([0.6, 1.5, 1.5], "f4")
        slopes = np.abs(np.dstack(np.gradient(colours[..., 0])))
        cells, texture = (_in_cells(planes) for planes in (colours, slopes))
        padded = np.pad(cells, ((1, 1), (1, 1), (0, 0)), "edge")
        around = [0.35 * padded[y : y + _CELLS, x : x + _CELLS] for y, x in np.ndindex(3, 3)]
        places = np.moveaxis(np.indices((_CELLS, _CELLS), np.float32), 0, 2)
        parts = [cells, *around, 2 * texture, 0.8 * places, np.ones_like(places[..., :1])]
        return cls(bins, np.dstack(parts).reshape(_CELLS**2, -1))


class Appearance:
    """It keeps the marked view for good, so that later mistakes do not add up."""

    def __init__(self, view: View, mask: Array) -> None:
        self._first_colours = self._colours = _histograms(view, mask)
        self._first = self._last = _samples(view, mask)
        self._recent, self._count = deque([self._first], _RECENT_VIEWS), 0

    def learn(self, view: View, mask: Array) -> None:
        self._colours = self._colours + _FORGETTING * (_histograms(view, mask) - self._colours)
        self._last, self._count = _samples(view, mask), self._count + 1
        if self._count % _RECENT_EVERY == 0:
            self._recent.append(self._last)

    def cues(self, view: View) -> list[Array]:
        """Log odds of the object by colour and by patch, each from the first view and from recent
        ones; and how new each patch is."""
        by_colour = [
            np.log((own + 2e-4) / (other + 2e-4))[view.bins] / 3
            for own, other in (self._first_colours, self._colours)
        ]
        first = _nearest(view, self._first)
        recent = np.min([_nearest(view, each) for each in (self._last, *self._recent)], axis=0)
        by_patch = [first[1] - first[0], recent[1] - recent[0], recent.min(axis=0) - 5.5]
        size = view.bins.shape[::-1]
        return by_colour + [cv2.resize(each.clip(-4, 4) / 2, size) for each in by_patch]


def _in_cells(planes: Array) -> Array:
    return np.asarray(cv2.resize(planes, (_CELLS, _CELLS), interpolation=cv2.INTER_AREA))


def _histograms(view: View, mask: Array) -> Array:
    """Of the object and of the rest, smoothed along lightness."""
    weights = (np.maximum(2 * mask - 1, 0), np.maximum(1 - 3 * mask, 0))
    counts = np.array([np.bincount(view.bins.ravel(), w.ravel(), np.prod(_BINS)) for w in weights])
    counts = counts.reshape(2, _BINS[0], -1)
    padded = np.pad(counts, ((0, 0), (1, 1), (0, 0)))
    counts = (counts + 0.3 * (padded[:, 2:] + padded[:, :-2])).reshape(2, -1)
    return np.asarray(counts / (counts.sum(axis=1, keepdims=True) + 1), np.float32)


def _samples(view: View, mask: Array) -> list[Array]:
    """The object's patches and the others, such that a product gives a distance."""
    shares, keys = _in_cells(mask).ravel(), -2 * view.patches
    keys[:, -1] = np.square(view.patches[:, :-1]).sum(axis=1)
    return [keys[shares > 0.55], keys[shares < 0.15]]


def _nearest(view: View, samples: list[Array]) -> Array:
    """The log of the squared distance to the nearest patch of each kind, as (2, cells, cells)."""
    squares = np.square(view.patches[:, :-1]).sum(axis=1)
    least = [(keys @ view.patches.T).min(axis=0, initial=_FARTHEST) + squares for keys in samples]
    return np.asarray(np.log(np.maximum(least, 0) + 30)).reshape(2, _CELLS, _CELLS)
