"""The offsets from which a large hole may be copied: those at which its surroundings repeat.

He and Sun, "Statistics of Patch Offsets for Image Completion", ECCV 2012. Here they come from
the weighted difference between the picture and its shifted self, for all shifts at once by FFT.
"""

import cv2
import numpy as np
from scipy import fft

from trbu_cli.core.model import Array, Booleans

# How many are taken for all the surroundings, for a part of the boundary, and for a place inside.
_OF_WHOLE, _OF_EACH_PART, _OF_EACH_PLACE = 40, 12, 3
_MOST_PARTS = 40
_APART = 2  # the distance within which two offsets count as one
_PRIOR_WEIGHT, _CAUTION = 0.1, 1.2  # against a whole template; and a factor on the prior
_LAYERED = 1.5  # the ratio of the two axes' variograms, from which a picture has layers
_LEAST_COVER = 0.2  # of the hole beside a template, that an offset must give a source


class Offsets:
    """`features` are (channels, rows, columns), and `trust` weighs each pixel in a comparison."""

    def __init__(
        self, features: Array, trust: Array, hole: Booleans, sources: Booleans, doubt: Array
    ) -> None:
        self._features, self._trust, self._hole = features, trust, hole
        self._size = [fft.next_fast_len(2 * side, real=True) for side in hole.shape]
        self._energy = np.square(features).sum(axis=0)
        planes = (
            np.array([*features, self._energy, np.ones_like(trust)])
            * sources
            * (1 - doubt).clip(0) ** 4
        )
        self._sources = fft.rfft2(sources.astype(np.float32), self._size)
        self._spectra = fft.rfft2(planes, self._size)
        lags = [np.minimum(np.arange(side), np.arange(side, 0, -1)) for side in self._size]
        down, across = (
            _variogram(features, trust, axis, np.arange(max(self._size))) for axis in (0, 1)
        )
        self._prior = _CAUTION * np.maximum.outer(down[lags[0]], across[lags[1]])
        # In a landscape, the rows differ more than the columns do, and a piece should keep its row.
        self.across_layers = np.add.outer(
            (down - _LAYERED * across)[lags[0]].clip(0), (across - _LAYERED * down)[lags[1]].clip(0)
        )
        self.depth = float(cv2.distanceTransform(hole.view(np.uint8), cv2.DIST_L2, 5).max())
        self._distance = cv2.distanceTransform((~hole).view(np.uint8), cv2.DIST_L2, 5)
        self.costs = self._costs(np.exp(-self._distance / self.depth))  # by offset, wrapped

    def likely(self) -> list[tuple[int, int]]:
        """Those that suit all of the surroundings, or a part of the boundary."""
        found = self._best(self._with_cover(self.costs, self._hole), _OF_WHOLE)
        boundary = np.argwhere((self._distance > 0) & (self._distance < 2))
        rows, columns = np.indices(self._hole.shape, np.float32)
        radius, gaps = max(self.depth / 2, 6), np.full(len(boundary), np.inf)
        for _ in range(_MOST_PARTS):
            if not (gaps > radius).any():
                break
            centre = boundary[gaps.argmax()]
            gaps = np.minimum(gaps, np.hypot(*(boundary - centre).T))
            near = np.exp(((rows - centre[0]) ** 2 + (columns - centre[1]) ** 2) / -(2 * radius**2))
            costs = self._with_cover(self._costs(near), near * self._hole)
            found += self._best(costs, _OF_EACH_PART)
        return [*dict.fromkeys(found)]

    def for_place(self, place: Array, factors: Array) -> list[tuple[int, int]]:
        """The best that lead from this place to another, whose factor weighs their cost."""
        weights = np.full(self._size, np.inf, np.float32)
        weights[: len(factors), : factors.shape[1]] = factors
        costs = np.roll(weights, -place, (0, 1)) * (self.costs + 2 * self.across_layers)
        return self._best(costs, _OF_EACH_PLACE)

    def _best(self, costs: Array, count: int) -> list[tuple[int, int]]:
        """The offsets of the lowest finite costs, apart from each other."""
        most = min(count * (2 * _APART + 1) ** 2, costs.size - 1)
        order = np.argpartition(costs, most, axis=None)[:most]
        order = order[np.argsort(costs.flat[order], kind="stable")]
        places = np.column_stack(
            np.unravel_index(order[np.isfinite(costs.flat[order])], costs.shape)
        )
        half, found = np.array(self._size) // 2, list[tuple[int, int]]()
        places = (places + half) % self._size - half
        while len(places) and len(found) < count:
            found.append((int(places[0, 0]), int(places[0, 1])))
            places = places[abs(places - places[0]).max(axis=1) > _APART]
        return found

    def _with_cover(self, costs: Array, wanted: Array) -> Array:
        """Raised by the share of the `wanted` weights that an offset gives no source."""
        spectrum = fft.rfft2((wanted / wanted.sum()).astype(np.float32), self._size)
        cover = fft.irfft2(self._sources * spectrum.conj(), self._size)
        return np.where(cover > _LEAST_COVER, costs / cover.clip(_LEAST_COVER), np.inf)

    def _costs(self, near: Array) -> Array:
        """The mean squared difference, drawn to the prior where few are compared."""
        weights = near * self._trust
        weights = (weights / (weights.sum() + 1e-9)).astype(np.float32)
        planes = np.array([*(-2 * self._features), np.ones_like(weights), self._energy]) * weights
        own = fft.rfft2(planes, self._size).conj()
        sums, counts = fft.irfft2(
            [(own * self._spectra).sum(axis=0), own[-2] * self._spectra[-1]], self._size
        )
        share = _PRIOR_WEIGHT * (1 - counts).clip(0) ** 2 + 1e-4
        return np.asarray((sums.clip(0) + share * self._prior) / (counts.clip(0) + share) + 1)


def _variogram(features: Array, trust: Array, axis: int, distances: Array) -> Array:
    """The mean squared difference of pixels that lie these distances apart along an axis."""
    planes, weights = np.moveaxis(features, axis + 1, 0), np.moveaxis(trust, axis, 0)
    lags = np.unique(np.geomspace(1, max(min(trust.shape) // 2, 1), 8).astype(int))
    squares = [
        np.average(
            np.square(planes[n:] - planes[:-n]).sum(axis=1), weights=weights[n:] * weights[:-n]
        )
        for n in lags
    ]
    return np.interp(distances, [0, *lags], np.maximum.accumulate([0, *squares])).astype("f4")
