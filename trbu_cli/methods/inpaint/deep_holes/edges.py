"""Find the straight edges that run into a hole, and whether they come out on its other side.

Points and directions are (row, column) along the last axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans

HALF_WIDTH = 6  # pixels of an edge's profile, to each side
_SUBPIXELS = 4
_OFFSETS = np.linspace(-HALF_WIDTH, HALF_WIDTH, 2 * HALF_WIDTH * _SUBPIXELS + 1)
_MIN_GRADIENT = 1.5
_RUN = np.arange(0, 48, 2)  # the distances from the hole at which an edge is read
_RUN_WEIGHTS = np.linspace(1, 0, len(_RUN), endpoint=False)
_PROFILE_WEIGHTS = np.exp(-_RUN[:10] / 10)
_TURNS = np.radians(np.arange(-6, 7, 1.5))  # tried about an edge's local direction
_FINE_TURNS = np.radians(np.arange(-1.5, 1.6, 0.25))
# Confidence rises from 0 to 1 between these products of coherences: see `_coherence`.
_BOTH_ENDS = (0.45, 0.65)
_CLEAN = 0.8
# And falls between these squared differences of the two ends' profiles, over their variance.
_MISMATCH = (1.0, 2.5)


@dataclass(frozen=True)
class Edge:
    """A straight edge, or one side of a line."""

    start: Array  # just outside the hole
    direction: Array  # a unit vector, into the hole
    length: float  # to just outside the other side
    profiles: Array  # (channels, 2, offsets): across the edge, at the start and on the other side
    contrast: float  # the deviation of the first profile
    through: float  # the confidence that it comes out on the other side
    is_clean: bool  # at both ends, it is nearly all that there is

    @property
    def normal(self) -> Array:
        """The unit vector along which the profiles run."""
        return _normal(self.direction)

    def colours(self, along: Array, across: Array) -> Array:
        """What the edge would look like at these distances from its start and its middle."""
        offsets = np.rint((across + HALF_WIDTH) * _SUBPIXELS).astype(int)
        near, far = self.profiles[..., offsets].swapaxes(0, 1)
        share = (along / self.length).clip(0, 1) * min(2 * self.through, 1)
        return np.asarray(near + share * (far - near))


def find_edges(values: Array, hole: Booleans, missing: Booleans) -> list[Edge]:
    """The edges of (channels, rows, columns) that meet `hole`, read where nothing is `missing`."""
    if min(hole.shape) < 2:
        return []
    smooth = ndimage.gaussian_filter(values, 0.7, axes=(1, 2))
    gradients, observed = np.stack(np.gradient(smooth, axis=(1, 2))), ~missing
    edges = []
    for start, angle in zip(*_crossings(gradients, hole), strict=True):
        directions = _unit(angle + _TURNS)
        points = start - _RUN[:, None] * directions[:, None]
        scores = np.square(_coherence(gradients, observed, points, directions)[0]).sum(axis=0)
        if scores.max() > _BOTH_ENDS[0]:
            directions = _unit(angle + _TURNS[scores.argmax()] + _FINE_TURNS)
            edges.append(_follow(values, gradients, hole, observed, start, directions))
    return [edge for edge in edges if edge.through]


def _crossings(gradients: Array, hole: Booleans) -> tuple[Array, Array]:
    """Where the gradient peaks on a ring around the hole, and the angle of that edge, inwards."""
    distance = ndimage.distance_transform_edt(~hole)
    points = np.argwhere((distance > 2) & (distance <= 3.2))
    down, across = gradients * (distance > 1)
    # The structure tensor, as the doubled angle of the gradient and its energy.
    tensor = np.stack([down**2 - across**2, 2 * down * across, down**2 + across**2]).mean(axis=1)
    cosine, sine, energy = ndimage.gaussian_filter(tensor, 2, axes=(1, 2))[:, *points.T]
    angles = np.arctan2(sine, cosine) / 2
    normals = _unit(angles)
    before, here, after = (_sample(tensor[2], points + step * normals) for step in (-1, 0, 1))
    outwards = cross(normals, np.stack(np.gradient(distance), axis=2)[*points.T])
    angles += np.where(outwards > 0, -np.pi / 2, np.pi / 2)
    found = (here >= np.maximum(before, after)) & (here > _MIN_GRADIENT**2)
    found &= np.hypot(cosine, sine) > 0.4 * energy  # one direction prevails
    found &= abs(outwards) > 0.15  # and it does not run along the boundary
    return points[found], angles[found]


def _follow(
    values: Array,
    gradients: Array,
    hole: Booleans,
    observed: Booleans,
    start: Array,
    directions: Array,
) -> Edge:
    """The edge from `start` in the best of these directions."""
    steps = np.arange(np.hypot(*hole.shape) + 2)
    hidden = holds(hole, start + steps[:, None] * directions[:, None])
    lengths = np.argmax(hidden[:, :-1] & ~hidden[:, 1:], axis=1) + 3
    along = np.stack(np.broadcast_arrays(-_RUN, lengths[:, None] + _RUN))
    points = start + along[..., None] * directions[:, None]  # (ends, directions, run, 2)
    coherence, energy = _coherence(gradients, observed, points, directions)
    balance = (energy.min(axis=0) / energy.max(axis=0)) ** 0.2
    both_ends = coherence.prod(axis=1).sum(axis=0) * balance
    best = np.argmax(both_ends)

    nearest = points[:, best, None, : len(_PROFILE_WEIGHTS)]
    strips = nearest + _OFFSETS[:, None, None] * _normal(directions[best])
    weights = (holds(observed, strips) + 1e-3) * _PROFILE_WEIGHTS
    profiles = (_sample(values, strips) * weights).sum(axis=-1) / weights.sum(axis=-1)
    middles = profiles[..., abs(_OFFSETS) <= HALF_WIDTH / 2]
    mismatch = np.mean(np.diff(middles, axis=1) ** 2) / (middles.var(axis=-1).mean() + 1)
    through = np.interp(both_ends[best], _BOTH_ENDS, (0, 1))
    return Edge(
        start,
        directions[best],
        lengths[best],
        profiles,
        contrast=float(np.sqrt(profiles[:, 0].var(axis=1).mean())),
        through=float(through * np.interp(mismatch, _MISMATCH, (1, 0))),
        is_clean=bool(both_ends[best] > _CLEAN and mismatch < _MISMATCH[0]),
    )


def _coherence(
    gradients: Array, observed: Booleans, points: Array, directions: Array
) -> tuple[Array, Array]:
    """Along runs of points: each channel's mean slope across the run over √energy, and the energy.

    The first is a vector of length 1 on a straight edge, and near 0 on texture.
    """
    weights = holds(observed, points) * _RUN_WEIGHTS
    count = weights.sum(axis=-1).clip(min=1e-6)
    samples = _sample(gradients, points)
    down, across = (samples * weights).sum(axis=-1) / count
    energy = (np.square(samples).sum(axis=(0, 1)) * weights).sum(axis=-1) / count + len(down) / 2
    energy /= (2 * count / _RUN_WEIGHTS.sum()).clip(max=1)  # a short run proves little
    return (across * directions[:, 0] - down * directions[:, 1]) / np.sqrt(energy), energy


def cross(first: Array, second: Array) -> Array:
    """The cross product of vectors in a plane."""
    return np.asarray(first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0])


def holds(mask: Booleans, points: Array) -> Booleans:
    """The mask at the pixels nearest to the points; false beyond its edges."""
    return np.asarray(ndimage.map_coordinates(mask, np.moveaxis(np.rint(points), -1, 0), order=0))


def _sample(planes: Array, points: Array) -> Array:
    """(..., rows, columns) interpolated linearly at the points."""
    at, flat = np.moveaxis(points, -1, 0), planes.reshape(-1, *planes.shape[-2:])
    samples = [ndimage.map_coordinates(plane, at, order=1, mode="nearest") for plane in flat]
    return np.reshape(samples, (*planes.shape[:-2], *points.shape[:-1]))


def _unit(angles: Array) -> Array:
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def _normal(direction: Array) -> Array:
    return np.array([-direction[1], direction[0]])
