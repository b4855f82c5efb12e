"""Features of what an earlier stage believes around a pixel: paths, pieces and the paper's colour.

The trees are fitted to exactly these features, in this order.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage
from scipy.special import expit

from trbu_cli.core.model import Array
from trbu_cli.restore.detect.cracks.appearance import Appearance, on_both_sides
from trbu_cli.restore.detect.cracks.shapes import Pieces, along_paths
from trbu_cli.restore.detect.morphology import dilation

_POSSIBLE = -3.0  # log-odds of the first stage
_SURE, _LONG = 0.6, 6.0  # a probability, and a piece's extent in pixels
_LIKE_PAPER = 22.0  # levels


class Candidates(NamedTuple):
    """The pixels that the first stage leaves in doubt, and those beside them."""

    places: Array  # flat indices
    normals: Array
    appearance: Array  # (features, places)
    colours: Array  # planes of grey, and two of chroma
    slope: Array

    @classmethod
    def of(cls, appearance: Appearance, odds: Array) -> Self:
        places = np.flatnonzero(dilation(odds > _POSSIBLE, 5))
        colours = np.array([appearance.grey, *appearance.chroma])
        features = as_samples(appearance.features(places))
        return cls(places, appearance.normals(places), features, colours, appearance.slope)

    def features(self, odds: Array) -> Array:
        """Given the plane of log-odds of the stage before."""
        belief = expit(odds)
        context = [*self._nearby(odds, belief), *self._pieces(belief), *self._paper(belief)]
        return np.vstack([self.appearance, as_samples(context)])

    def _nearby(self, odds: Array, belief: Array) -> Iterator[Array]:
        places = self.places
        yield odds.take(places)
        for side in (3, 7, 17, 45, 151):
            yield ndimage.uniform_filter(belief, side).take(places)
        for side in (3, 7):
            yield dilation(odds, side).take(places)
        for length in (5, 16, 50):
            yield from (plane.take(places) for plane in along_paths(belief**2, length))
        widened, tangents = dilation(belief, 3), self.normals[::-1] * [[1], [-1]]
        for distance in (5, 11, 22):
            yield from on_both_sides(widened, places, distance * tangents)
        yield from on_both_sides(belief, places, 6 * self.normals)

    def _pieces(self, belief: Array) -> Iterator[Array]:
        for level in (0.15, _SURE):
            pieces = Pieces(belief > level)
            long, short = pieces.extents()
            # A pixel beside a piece is told of it too.
            labels = dilation(pieces.labels, 3).take(self.places)
            for measure in (long, short, pieces.sizes / (long + 1), pieces.mean(belief)):
                yield measure[labels]
        is_long = (long > _LONG)[pieces.labels]
        distance = ndimage.distance_transform_cdt(~is_long) if is_long.any() else ~is_long * 99
        yield distance.take(self.places).clip(max=99)

    def _paper(self, belief: Array) -> Iterator[Array]:
        """Flakes and torn patches have the colour of the lightest parts of the sure cracks."""
        colours = self.colours.reshape(3, -1)
        sure = colours[:, belief.ravel() > _SURE]
        sure = sure if sure.size else np.array([[255], [0], [0]], np.float32)
        paper = np.median(sure[:, sure[0] >= np.percentile(sure[0], 90)], axis=1)
        lighter, *tint = self.colours - paper[:, None, None]
        off_colour = np.hypot(*tint)
        yield from (lighter.take(self.places), off_colour.take(self.places))
        pieces = Pieces((lighter > -_LIKE_PAPER) & (off_colour < _LIKE_PAPER))
        labels, outline = pieces.labels.take(self.places), pieces.outline
        for measure in (
            pieces.sizes,
            pieces.mean(belief),
            pieces.mean(belief, outline),
            pieces.mean(self.slope, outline),
            pieces.mean(self.slope, ~outline),
            pieces.mean(lighter),
        ):
            yield measure[labels]


def as_samples(features: list[Array]) -> Array:
    return np.array(features, np.float32)
