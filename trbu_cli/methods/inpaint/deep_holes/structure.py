"""Edges and patterns, carried through a deep hole from the places that its surroundings match.

The gradients of the best matches are averaged. Where they agree, as along an edge or across a row
of bricks, the structure survives; where they do not, it cancels, and the fill stays smooth.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft, ndimage

from trbu_cli.core.model import Array
from trbu_cli.methods.inpaint.deep_holes.depth import DeepHoles
from trbu_cli.methods.inpaint.deep_holes.pyramid import cell_means
from trbu_cli.methods.inpaint.deep_holes.search import (
    Window,
    cheapest,
    correlate,
    mismatch,
    shifted,
    taper,
    window_around,
)
from trbu_cli.methods.smooth import fill_smoothly
from trbu_cli.runtime.threads import ThreadPool

_MATCHES = 32
_LEAST_SPAN = 10  # pixels from a template's centre to the rim that it matches
_LEAST_REACH = 96
_LIGHTING_BLUR = 15  # slower changes than this are lighting, and are not matched
_AGREEMENT_BLUR = 6
_DISTANCE_PENALTY = 0.005  # a match's cost grows by this share for each pixel of distance
_MOST_HIDDEN = 0.35  # of a match, the share that may lie in a hole itself
_TOLERANCE = 0.3  # a match that costs this share more than the best counts 1/e as much
_DOUBT = 0.3  # the weight of "no structure" beside matches that explain nothing


def continue_structure(values: Array, holes: DeepHoles, pool: ThreadPool) -> Array:
    """Refill the deep holes of smoothly filled (channels, rows, columns), in place.

    Returns how well the matches agree at each pixel, from 0 to 1.
    """
    scene = _Scene.of(values, holes)
    gradients, energy = np.zeros_like(scene.gradients), np.zeros_like(scene.sound)
    weight = np.full_like(energy, 1e-20)
    for vote in pool.map(lambda centre: _vote(scene, *centre), _centres(holes)):
        if vote:
            gradients[..., *vote.window] += vote.gradients * vote.weight
            energy[vote.window] += vote.energy * vote.weight
            weight[vote.window] += vote.weight
    gradients /= weight
    guide = _integrate(gradients)
    # What the guide leaves unexplained at the rim is spread smoothly, so that no seam shows.
    rest = np.ascontiguousarray((values - guide)[:, None])
    fill_smoothly(rest, holes.inside[None, None], np.eye(len(values)), 0.01)
    np.copyto(values, guide + rest[:, 0], where=holes.inside)
    agreed = _wide_blur(np.square(gradients).sum(axis=(0, 1)), _AGREEMENT_BLUR)
    return np.asarray(agreed / (_wide_blur(energy / weight, _AGREEMENT_BLUR) + 1))


@dataclass(frozen=True)
class _Scene:
    holes: DeepHoles
    detail: Array  # what is matched
    distance: Array  # to the nearest deep hole
    sound: Array  # 1 where a gradient touches no deep hole
    gradients: Array  # down and across, for each channel; zero where not sound
    energy: Array  # their sum of squares

    @classmethod
    def of(cls, values: Array, holes: DeepHoles) -> Self:
        detail = ndimage.gaussian_filter(values, 0.5, axes=(1, 2))
        detail -= _wide_blur(values, _LIGHTING_BLUR)
        distance = ndimage.distance_transform_edt(~holes.inside).astype(np.float32)
        sound = ~ndimage.binary_dilation(holes.inside, [[0, 1, 0], [1, 1, 0], [0, 0, 0]])
        steps = [np.diff(values, axis=axis, append=values.take([-1], axis)) for axis in (1, 2)]
        gradients = np.stack(steps) * sound
        energy = np.square(gradients).sum(axis=(0, 1))
        return cls(holes, detail, distance, sound.astype(np.float32), gradients, energy)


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
            radius = int(max(0.63 * holes.depth[centre], _LEAST_SPAN, holes.size[centre] / 6))
            covered[window_around(*centre, radius, covered.shape)] = True
    return centres


def _vote(scene: _Scene, row: int, column: int) -> _Vote | None:
    inside, depth = scene.holes.inside, float(scene.holes.depth[row, column])
    span = max(depth, _LEAST_SPAN, float(scene.holes.size[row, column]) / 6)
    rim = 3 + 0.05 * depth  # how far outside the hole the template has weight
    radius = int(1.5 * (span + rim))
    window = window_around(row, column, radius, inside.shape)
    area = window_around(row, column, radius + int(max(_LEAST_REACH, 2 * span)), inside.shape)
    down, across = np.ogrid[window]
    near = np.exp(-2 * ((down - row) ** 2 + (across - column) ** 2) / radius**2, dtype=np.float32)
    weights = near * np.exp(-scene.distance[window] / rim) * ~inside[window]
    template, wanted = scene.detail[:, *window], near * inside[window]

    needed = (wanted / wanted.sum() + weights / weights.sum()) / 2
    hidden = correlate(inside[None, *area].astype(np.float32), needed[None])
    offsets = [
        np.arange(size) + outer.start - inner.start
        for size, outer, inner in zip(hidden.shape, area, window, strict=True)
    ]
    cost = (mismatch(scene.detail[:, *area], template, weights) + 1) * (1 + hidden)
    cost *= 1 + _DISTANCE_PENALTY * np.hypot(offsets[0][:, None], offsets[1])
    cost[hidden > _MOST_HIDDEN] = np.inf
    # A match's own neighbours would only blur it.
    places = cheapest(cost, np.isfinite(cost) & (cost == ndimage.minimum_filter(cost, 3)), _MATCHES)
    if not places:
        return None

    best = float(cost[places[0]])
    unexplained = best / (float((weights * template**2).sum() / weights.sum()) + 1)
    shares = [float(np.exp((1 - cost[place] / best) / _TOLERANCE)) for place in places]
    gradients, energy = np.zeros_like(scene.gradients[..., *window]), np.zeros_like(near)
    seen = np.full_like(near, _DOUBT * sum(shares) * min(unexplained, 2))
    for place, share in zip(places, shares, strict=True):
        source = shifted(window, area, place)
        gradients += share * scene.gradients[..., *source]
        energy += share * scene.energy[source]
        seen += share * scene.sound[source]
    weight = taper(window, row, column, radius + 1) ** 4 * (depth / unexplained)
    return _Vote(window, gradients / seen, energy / seen, weight)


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

    def spreading(size: int) -> Array:
        distances = np.arange(size)[:, None] - np.arange(0, size, side) - (side - 1) / 2
        weights = np.exp(-0.5 * (distances / deviation) ** 2) * (abs(distances) < 4 * deviation)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)

    down, across = map(spreading, planes.shape[-2:])
    return np.asarray(down @ cell_means(planes, side) @ across.T)
