"""Thin, near-vertical lines in one frame: the candidates for line scratches.

The frame is cut into bands of rows. A robust mean down each band keeps what is vertical, and
dynamic programming joins the ridges of the bands into lines.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans
from trbu_cli.runtime.compiled import kernel

BAND = 12  # rows; a line may move by one column from band to band
_WIDEST_FOOT, _WIDEST = 9, 5.5  # columns of a ridge: at its foot, and at half of its height
_LEAST_LENGTH = 0.2  # of the frame's height
_PER_CLUTTER, _FAINTEST = 2.0, 2.0  # a ridge counts above this many times the clutter, plus levels
_MOST_GAIN, _MOST_LOSS, _TURN = 1.0, 0.8, 0.35  # scores of a band, and the cost of a step sideways
_LEAST_SCORE = 3.0
_MOST_LINES = 16  # of each sign
_START = 2  # in place of a step sideways, where a path starts
_NEAR = np.arange(-3, 4)  # columns that belong to a ridge
_ACROSS = np.arange(-14, 15) / 2  # columns of a cross-section


@dataclass(frozen=True)
class Line:
    sign: int  # 1 if light, −1 if dark
    bands: Array
    columns: Array  # its centre in every band of the frame, continued beyond its ends
    contrast: float  # levels
    width: float  # at half of the contrast
    reach: float  # columns from the centre to where it has faded
    score: float  # 1 for a clear line of full height

    def drawn(self, size: tuple[int, ...], first: int, last: int, margin: float) -> Booleans:
        """A plane with it, from the band `first` to the band `last`."""
        count, rows = len(self.columns), np.arange(size[0])[:, None]
        bands = (rows // BAND).clip(max=count - 1)
        centres = np.interp(rows, (np.arange(count) + 0.5) * BAND - 0.5, self.columns)
        reach, plane = max(self.reach + margin, 0.6), np.zeros(size, bool)
        near = slice(max(int(centres.min() - reach), 0), max(int(centres.max() + reach) + 1, 0))
        is_near = np.abs(np.arange(size[1])[near] - centres) <= reach
        plane[:, near] = is_near & (bands >= first) & (bands <= last)
        return plane


def band_profiles(grey: Array) -> Array:
    """For each band, the brightness along it, from the mean of the middle half of its slopes."""
    count = max(round(len(grey) / BAND), 1)
    rows = np.arange(count * BAND).clip(max=len(grey) - 1)
    slopes = np.diff(grey, axis=1, prepend=grey[:, :1])[rows].reshape(count, BAND, -1)
    return np.asarray(np.sort(slopes, axis=1)[:, BAND // 4 : -BAND // 4].mean(axis=1).cumsum(1))


def ridges(profiles: Array, sign: int) -> Array:
    return np.asarray(ndimage.white_tophat(sign * profiles, (1, _WIDEST_FOOT)))


def find_lines(profiles: Array, sensitivity: float) -> Iterator[Line]:
    # The root keeps a line from counting for much in its own clutter.
    curvature = np.abs(ndimage.correlate1d(profiles, [-0.5, 0, 1, 0, -0.5], axis=1))
    clutter = ndimage.uniform_filter1d(np.sqrt(curvature), 41, axis=1) ** 2
    needed = (_PER_CLUTTER * clutter + _FAINTEST) / sensitivity**0.5
    for sign in (1, -1):
        heights = ridges(profiles, sign)
        strength = heights / needed
        below_top = 1 - heights / (ndimage.maximum_filter1d(heights, 3, axis=1) + 1e-3)
        scores = (np.log2(strength.clip(1e-3)).clip(max=_MOST_GAIN) - below_top / 2).clip(
            -_MOST_LOSS
        )
        scores[:, : _NEAR[-1]] = scores[:, _NEAR[0] :] = -np.inf  # a border makes ridges
        for _ in range(_MOST_LINES):
            score, bands, path = _best_path(scores)
            if score < _LEAST_SCORE:
                break
            scores[bands[:, None], path[:, None] + _NEAR] = -np.inf
            if len(bands) >= _LEAST_LENGTH * len(profiles):
                tops = strength[bands[:, None], path[:, None] + _NEAR]
                columns = _smooth_centres(bands, path, tops, len(profiles))
                if columns is not None:
                    yield from _measured(sign, profiles, bands, columns, score / len(profiles))


def _smooth_centres(bands: Array, path: Array, tops: Array, count: int) -> Array | None:
    """A straight line through the ridges, and the slow part of what it leaves. None if rough."""
    middle, every = len(_NEAR) // 2, np.arange(count)
    weights = (tops[:, middle] / 2).clip(0.01, 1) ** 2
    # The centroid of each ridge's top, without the ridges beside it.
    tops = tops.clip(max=tops[:, [middle]]) - 0.3 * tops[:, [middle]]
    for half in (tops[:, middle:], tops[:, middle::-1]):
        np.minimum.accumulate(half.clip(0), axis=1, out=half)
    peaks, trusted = path + tops @ _NEAR / (tops.sum(axis=1) + 1e-6), weights
    nearness = np.exp(-0.5 * ((every[:, None] - bands) / 1.2) ** 2)
    for _ in range(2):
        line: Array = np.polyval(np.polyfit(bands, peaks, 1, w=np.sqrt(trusted)), every)
        line += nearness @ (trusted * (peaks - line[bands])) / (nearness @ trusted + 0.3)
        trusted = weights / (1 + (peaks - line[bands]) ** 2 / 0.5)
    return line if np.average(np.abs(peaks - line[bands]), weights=weights) < 0.5 else None


def _measured(
    sign: int, profiles: Array, bands: Array, columns: Array, score: float
) -> Iterator[Line]:
    """The line, unless its cross-section is too wide or is that of an edge."""
    at = np.broadcast_arrays(bands[:, None], columns[bands, None] + _ACROSS)
    sections = sign * ndimage.map_coordinates(profiles, at, order=1, mode="nearest")
    middle = len(_ACROSS) // 2
    whole = np.median(sections - sections[:, middle, None], axis=0)
    half = (whole + whole[::-1])[middle:] / 2
    half = np.minimum.accumulate(half) - half[4:11].min()
    contrast = max(float(half[0]), 1e-3)
    levels = [-contrast / 2, -max(0.05 * contrast, 2)]
    radius, faded = np.interp(levels, -half, _ACROSS[middle:]).tolist()
    beside = whole[np.abs(np.abs(_ACROSS) - min(round(4 * radius) + 1, middle) / 2 - 1) <= 1]
    if 2 * radius <= _WIDEST and np.ptp(beside) < 0.8 * contrast:
        yield Line(sign, bands, columns, contrast, 2 * radius, min(faded, 2.4 * radius), score)


def _best_path(scores: Array) -> tuple[float, Array, Array]:
    """The greatest sum along a path down some of the bands, its bands and its columns."""
    totals, steps = scores.copy(), np.full(scores.shape, _START, np.int8)
    _accumulate(totals, steps)
    band, column = np.unravel_index(totals.argmax(), totals.shape)
    best, path = float(totals[band, column]), [(band, column)]
    while steps[band, column] != _START:
        band, column = band - 1, column + steps[band, column]
        path.append((band, column))
    bands, columns = np.transpose(path[::-1])
    return best, bands, columns


@kernel
def _accumulate(totals: Array, steps: Array) -> None:
    for band in range(1, len(totals)):
        for x in range(1, totals.shape[1] - 1):
            best = 0.0
            for step in (0, -1, 1):
                total = totals[band - 1, x + step] - _TURN * abs(step)
                if total > best:
                    best, steps[band, x] = total, step
            totals[band, x] += best
