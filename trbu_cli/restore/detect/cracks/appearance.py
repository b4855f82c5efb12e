"""Features of how a pixel and its surroundings look. Cracks are light here: invert for dark ones.

The trees are fitted to exactly these features, in this order: after a change, run
`benchmarks/fit_cracks.py` again.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array
from trbu_cli.restore.detect.cracks.shapes import Pieces, along_paths
from trbu_cli.restore.detect.morphology import closing, dilation, erosion, opening

_LEAST_RANGE = 110.0  # levels; a flatter picture is not stretched further
_BLURS = (0.8, 1.6, 3.2)
_WIDTHS = (3, 5, 9, 17, 45)  # of the top-hats
_FAINTEST, _PAPER_LIKE = 5.0, 200.0  # a top-hat or a level, above which a pixel is examined
_ACROSS, _ALONG = (1.5, 3, 5, 8, 13), (3, 7, 14)  # pixels


class Appearance:
    """The planes that features are read from. In `grey`, the print's black is 0 and white 255."""

    def __init__(self, values: Array, sign: int) -> None:
        self.sign = sign
        channels = np.moveaxis(values if sign > 0 else 255 - values, 2, 0).astype(np.float32)
        red, green, blue = channels if len(channels) == 3 else [channels.mean(axis=0)] * 3
        level = (red + green + blue) / 3
        # Cracks must not set the white.
        black, white = np.percentile(opening(level[::2, ::2], 5), (0.5, 99.5))
        gain = np.float32(255 / max(white - black, _LEAST_RANGE))
        self.level, self.grey = level, (level - np.float32(black)) * gain
        self.chroma = [ndimage.uniform_filter(c, 3) for c in (red - blue, green - (red + blue) / 2)]
        self._blurred = [ndimage.gaussian_filter(self.grey, blur, truncate=3) for blur in _BLURS]
        self.top_hats = [self.grey - opening(self.grey, width) for width in _WIDTHS]
        self.slope = np.hypot(*np.gradient(self._blurred[0]))
        self._hessians = [_hessian(p) * b**2 for p, b in zip(self._blurred, _BLURS, strict=True)]
        self._ridges = [np.hypot(a, b) - mean for mean, a, b in self._hessians]
        detail = np.sqrt(np.abs(self.grey - self._blurred[1]))
        self._textures = [ndimage.uniform_filter(detail, side) ** 2 for side in (9, 25, 71)]
        # A ridge counts by how far it curves more across than along.
        lines = [(np.hypot(a, b) - np.abs(mean + np.hypot(a, b))) * (mean < 0)
                 for mean, a, b in self._hessians[:2]]  # fmt: skip
        self._line = np.maximum(*lines).clip(0)
        self._salience = self._line / (self._line + self._textures[1] + 1)
        self._paths = [*along_paths(self._salience, 6), *along_paths(self._salience, 24)]
        self._dark_hats = [closing(self.grey, width) - self.grey for width in (5, 13)]
        self._off_tone = _off_tone(level, self.chroma)
        # Directions are doubled angles, so that opposite ones add up.
        across = -(self._hessians[0][1:] + self._hessians[1][1:]) * self._salience
        self._across = ndimage.uniform_filter(across, (1, 5, 5))

    def examined(self) -> Array:
        """The flat indices of the pixels that are light enough to be damage."""
        stands_out = (self.top_hats[2] > _FAINTEST) | (self.top_hats[4] > 8 * _FAINTEST)
        return np.flatnonzero(stands_out | (self.grey > _PAPER_LIKE))

    def normals(self, places: Array) -> Array:
        """Unit vectors across the ridge, as (down and across, places)."""
        angle = np.arctan2(*(plane.take(places) for plane in self._across[::-1])) / 2
        return np.array([np.cos(angle), np.sin(angle)])

    def plain_features(self, places: Array) -> list[Array]:
        """Those that cost little, for the first stage."""
        planes = [self.grey, self.level, self.slope, self._line, self._salience, self._off_tone]
        planes += [*self.top_hats, *self._dark_hats, *self._ridges, *self._textures, *self._paths]
        features = [plane.take(places) for plane in planes]
        hats = [plane.take(places) for plane in self.top_hats]
        ridges = [plane.take(places) for plane in self._ridges]
        texture, grey = self._textures[1].take(places) + 1, features[0]
        features += [hats[1] / texture, hats[3] / texture, hats[1] / (hats[3] + 2)]
        features += [hats[2] / (hats[2] + (290 - grey).clip(10)), grey - hats[3]]  # opacity, ground
        features += [ridges[0] / (np.abs(ridges[1]) + 1), ridges[1] / (np.abs(ridges[2]) + 1)]
        features += [np.full(len(places), self.sign)]
        for area in (self.top_hats[3] > 40, self._blurred[0] > 225):
            features += self._piece_features(Pieces(area), places)
        return features

    def features(self, places: Array) -> list[Array]:
        normals = self.normals(places)
        return [
            *self.plain_features(places),
            *self._profile_features(places, normals),
            *self._surroundings_features(places, normals),
        ]

    def _piece_features(self, pieces: Pieces, places: Array) -> list[Array]:
        long, short = pieces.extents()
        sharpness = pieces.mean(self.slope, pieces.outline)
        measures = (long, short / (long + 1), pieces.mean(pieces.outline), sharpness)
        labels = pieces.labels.take(places)
        return [measure[labels] for measure in (*measures, pieces.mean(self.grey))]

    def _profile_features(self, places: Array, normals: Array) -> Iterator[Array]:
        """A crack has the same picture on both sides, and changes quickly along its length."""
        fine = self._blurred[0]
        centre, tangents = fine.take(places), normals[::-1] * [[1], [-1]]
        for distance in _ACROSS:
            low, high = on_both_sides(fine, places, distance * normals)
            yield centre - high
            yield (high - low) / (np.abs(centre - low) + 4)
        for distance in _ALONG:
            yield from on_both_sides(self._salience, places, distance * tangents)
        for distance in (4, 9):
            yield from on_both_sides(self._line, places, distance * normals)
        sides = [on_both_sides(plane, places, 5 * normals).mean(axis=0) for plane in self.chroma]
        own = [plane.take(places) for plane in self.chroma]
        yield np.hypot(*own)
        yield np.hypot(*own) - np.hypot(*sides)
        yield own[0] - sides[0]
        yield np.abs(own[1] - sides[1])

    def _surroundings_features(self, places: Array, normals: Array) -> Iterator[Array]:
        """Hair and folds run beside their like, eyes have dark parts, and a border is straight."""
        down, across = np.gradient(self._blurred[0])
        tensor = np.array([down**2 - across**2, 2 * down * across]) / (self.slope + 2)
        own = np.array([normals[0] ** 2 - normals[1] ** 2, 2 * normals[0] * normals[1]])
        for side in (7, 19, 45):
            energy = ndimage.uniform_filter(self.slope, side).take(places) + 0.5
            mean = ndimage.uniform_filter(tensor, (1, side, side)).reshape(2, -1)[:, places]
            yield from (np.hypot(*mean) / energy, (mean * own).sum(axis=0) / energy)
        mean, a, b = self._hessians[0]
        beads = np.abs(mean + np.hypot(a, b)) * self._salience
        for side in (7, 21):
            line = ndimage.uniform_filter(self._line * self._salience, side).take(places)
            yield ndimage.uniform_filter(beads, side).take(places) / (line + 0.05)
            yield ndimage.uniform_filter(self._dark_hats[1], side).take(places)
            yield erosion(self._blurred[0], side).take(places)
            yield dilation(self._blurred[0], side).take(places)
        rows, columns = np.divmod(places, self.grey.shape[1])
        to_edges = [rows, len(self.grey) - 1 - rows], [columns, self.grey.shape[1] - 1 - columns]
        to_row, to_column = np.min(to_edges, axis=1)
        yield np.minimum(np.minimum(to_row, to_column), 48)
        yield np.abs(np.where(to_row < to_column, *normals))
        # Sharpness and colour count relative to those of the whole picture.
        sharpest = np.percentile(self.slope[::3, ::3], 97) + 1
        yield dilation(self.slope, 5).take(places) / sharpest
        yield self._off_tone.take(places) / (np.median(self._off_tone[::3, ::3]) + 0.5)
        fine, coarse = (np.abs(ridge[::3, ::3]).mean() + 0.01 for ridge in self._ridges[:2])
        yield np.full(len(places), np.round(fine / coarse, 1))


def on_both_sides(plane: Array, places: Array, offsets: Array) -> Array:
    """The lower and the higher of the values at `offsets` before and after each place."""
    steps = np.rint(offsets).astype(np.intp)
    margin = int(np.abs(steps).max(initial=0))
    padded, row = np.pad(plane, margin, "edge"), plane.shape[1] + 2 * margin
    centres = places + 2 * margin * (places // plane.shape[1]) + margin * (row + 1)
    first, second = (padded.take(centres + sign * (steps[0] * row + steps[1])) for sign in (1, -1))
    return np.array([np.minimum(first, second), np.maximum(first, second)])


def _hessian(plane: Array) -> Array:
    """The mean curvature, and the vector whose length is the principal curvatures' offset."""
    padded = np.pad(plane, 1, "edge")
    down = padded[2:, 1:-1] + padded[:-2, 1:-1] - 2 * plane
    across = padded[1:-1, 2:] + padded[1:-1, :-2] - 2 * plane
    mixed = (padded[2:, 2:] + padded[:-2, :-2] - padded[2:, :-2] - padded[:-2, 2:]) / 4
    return np.array([(down + across) / 2, (down - across) / 2, mixed])


def _off_tone(level: Array, chroma: list[Array]) -> Array:
    """How far each colour lies from the usual one at its brightness. Bare paper is not toned."""
    bins = (level / 16).clip(0, 15).astype(np.intp)
    counts = np.bincount(bins.ravel(), minlength=16).clip(1)
    usual = [np.bincount(bins.ravel(), plane.ravel(), 16) / counts for plane in chroma]
    return np.asarray(np.hypot(*(c - u[bins] for c, u in zip(chroma, usual, strict=True))), "f4")
