"""Continue edges and patterns through a deep hole, from places that match its surroundings.

The gradients of the best matches are averaged into a field g. Where the matches agree, as along
an edge or a row of bricks, the structure remains; elsewhere it cancels, and the fill is smooth.
The fill is the u that minimises ‖∇u − g‖², plus a smooth correction that fits it to the boundary.

Pérez, Gangnet and Blake, "Poisson Image Editing", SIGGRAPH 2003.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from trbu_cli.core.model import Array
from trbu_cli.methods.inpaint.deep_holes import matching
from trbu_cli.methods.inpaint.deep_holes.depth import DeepHoles
from trbu_cli.methods.inpaint.deep_holes.matching import Window, shifted, taper, window_around
from trbu_cli.methods.inpaint.deep_holes.pyramid import cell_means
from trbu_cli.methods.smooth import fill_smoothly
from trbu_cli.runtime.threads import ThreadPool

_MATCHES = 32
_MIN_SPAN = 10  # pixels from a template's centre to the boundary that it matches
_MIN_REACH = 96
_LIGHTING_BLUR = 15  # slower changes than this are lighting, and are not matched
_AGREEMENT_BLUR = 6
_DISTANCE_PENALTY = 0.005  # a match's cost grows by this share for each pixel of distance
_MAX_MISSING = 0.35  # of a match, the share that may lie in a hole itself
_TOLERANCE = 0.3  # a match that costs this share more than the best counts 1/e as much
_ZERO_GRADIENT_WEIGHT = 0.3  # against matches that explain none of the template


def continue_structure(values: Array, holes: DeepHoles, pool: ThreadPool) -> Array:
    """Refill the deep holes of smoothly filled (channels, rows, columns), in place.

    Returns how well the matches agree at each pixel, from 0 to 1.
    """
    features = _Features(values, holes)
    gradients, energy = np.zeros_like(features.gradients), np.zeros_like(features.valid)
    weight = np.full_like(energy, 1e-20)
    for vote in pool.map(lambda centre: _vote(features, *centre), _centres(holes)):
        if vote:
            gradients[..., *vote.window] += vote.gradients * vote.weight
            energy[vote.window] += vote.energy * vote.weight
            weight[vote.window] += vote.weight
    gradients /= weight
    guide = _integrate(gradients)
    # What the guide leaves unexplained at the boundary is spread smoothly, so that no seam shows.
    rest = np.ascontiguousarray((values - guide)[:, None])
    fill_smoothly(rest, holes.inside[None, None], np.eye(len(values)), 0.01)
    np.copyto(values, guide + rest[:, 0], where=holes.inside)
    agreed = _wide_blur(np.square(gradients).sum(axis=(0, 1)), _AGREEMENT_BLUR)
    return np.asarray(agreed / (_wide_blur(energy / weight, _AGREEMENT_BLUR) + 1))


class _Features:
    """What the matching reads, for the whole window."""

    def __init__(self, values: Array, holes: DeepHoles) -> None:
        self.holes = holes
        self.detail = ndimage.gaussian_filter(values, 0.5, axes=(1, 2))  # what is matched
        self.detail -= _wide_blur(values, _LIGHTING_BLUR)
        self.distance = ndimage.distance_transform_edt(~holes.inside).astype(np.float32)
        valid = ~ndimage.binary_dilation(holes.inside, [[0, 1, 0], [1, 1, 0], [0, 0, 0]])
        self.valid = valid.astype(np.float32)  # 1 where a gradient touches no deep hole
        steps = [np.diff(values, axis=axis, append=values.take([-1], axis)) for axis in (1, 2)]
        self.gradients = np.stack(steps) * valid  # down and across, for each channel
        self.energy = np.square(self.gradients).sum(axis=(0, 1))


@dataclass(frozen=True)
class _Vote:
    window: Window
    gradients: Array  # the matches' mean
    energy: Array  # and their mean square
    weight: Array


def _centres(holes: DeepHoles) -> list[tuple[int, int]]:
    """Points whose surroundings cover the holes: the deepest first, then ever shallower."""
    rows, columns = np.nonzero(holes.depth > holes.shallow / 2)
    covered = np.zeros(holes.depth.shape, bool)
    centres = []
    for index in np.argsort(-holes.depth[rows, columns], kind="stable"):
        centre = int(rows[index]), int(columns[index])
        if not covered[centre]:
            centres.append(centre)
            radius = int(max(0.63 * holes.depth[centre], _MIN_SPAN, holes.size[centre] / 6))
            covered[window_around(*centre, radius, covered.shape)] = True
    return centres


def _vote(features: _Features, row: int, column: int) -> _Vote | None:
    inside, depth = features.holes.inside, float(features.holes.depth[row, column])
    span = max(depth, _MIN_SPAN, float(features.holes.size[row, column]) / 6)
    band = 3 + 0.05 * depth  # how far outside the hole the template has weight
    radius = int(1.5 * (span + band))
    window = window_around(row, column, radius, inside.shape)
    area = window_around(row, column, radius + int(max(_MIN_REACH, 2 * span)), inside.shape)
    down, across = np.ogrid[window]
    near = np.exp(-2 * ((down - row) ** 2 + (across - column) ** 2) / radius**2, dtype=np.float32)
    weights = near * np.exp(-features.distance[window] / band) * ~inside[window]
    template, wanted = features.detail[:, *window], near * inside[window]

    needed = (wanted / wanted.sum() + weights / weights.sum()) / 2
    missing_share = matching.correlate(inside[None, *area].astype(np.float32), needed[None])
    offsets = [
        np.arange(size) + outer.start - inner.start
        for size, outer, inner in zip(missing_share.shape, area, window, strict=True)
    ]
    distance = matching.weighted_ssd(features.detail[:, *area], template, weights)
    cost = (distance + 1) * (1 + missing_share)
    cost *= 1 + _DISTANCE_PENALTY * np.hypot(offsets[0][:, None], offsets[1])
    cost[missing_share > _MAX_MISSING] = np.inf
    # A match's own neighbours would only blur it.
    minima = np.isfinite(cost) & (cost == ndimage.minimum_filter(cost, 3))
    places = matching.lowest_cost(cost, minima, _MATCHES)
    if not places:
        return None

    best = float(cost[places[0]])
    unexplained = best / (float((weights * template**2).sum() / weights.sum()) + 1)
    shares = [float(np.exp((1 - cost[place] / best) / _TOLERANCE)) for place in places]
    gradients, energy = np.zeros_like(features.gradients[..., *window]), np.zeros_like(near)
    total_weight = np.full_like(near, _ZERO_GRADIENT_WEIGHT * sum(shares) * min(unexplained, 2))
    for place, share in zip(places, shares, strict=True):
        source = shifted(window, area, place)
        gradients += share * features.gradients[..., *source]
        energy += share * features.energy[source]
        total_weight += share * features.valid[source]
    weight = taper(window, row, column, radius + 1) ** 4 * (depth / unexplained)
    return _Vote(window, gradients / total_weight, energy / total_weight, weight)


def _integrate(gradients: Array) -> Array:
    """The planes whose gradients are nearest to these: Poisson's equation, solved by the DCT."""
    down, across = gradients
    down[:, -1], across[..., -1] = 0, 0
    divergence = np.diff(down, axis=1, prepend=0) + np.diff(across, axis=2, prepend=0)
    rows, columns = (2 * np.cos(np.pi * np.arange(n) / n) - 2 for n in divergence.shape[1:])
    eigenvalues = rows[:, None] + columns
    eigenvalues[0, 0] = 1
    spectrum = fft.dctn(divergence, axes=(1, 2)) / eigenvalues
    return np.asarray(fft.idctn(spectrum, axes=(1, 2)), np.float32)


def _wide_blur(planes: Array, deviation: int) -> Array:
    """A Gaussian blur of the last two axes, from the means of cells that are narrower than it."""
    side = deviation // 2

    def blur_matrix(size: int) -> Array:
        distances = np.arange(size)[:, None] - np.arange(0, size, side) - (side - 1) / 2
        weights = np.exp(-0.5 * (distances / deviation) ** 2) * (abs(distances) < 4 * deviation)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)

    down, across = map(blur_matrix, planes.shape[-2:])
    return np.asarray(down @ cell_means(planes, side) @ across.T)
