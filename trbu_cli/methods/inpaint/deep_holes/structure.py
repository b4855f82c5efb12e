"""Continue edges and patterns through a deep hole, from places that match its surroundings.

The gradients of the best matches are averaged into a field g. Where the matches agree, as along
an edge or a row of bricks, the structure remains; elsewhere it cancels, and the fill is smooth.
The fill is the u that minimises ‖∇u − g‖², plus a smooth correction that fits it to the boundary.

Pérez, Gangnet and Blake, "Poisson Image Editing", SIGGRAPH 2003.
"""

from functools import lru_cache

import numpy as np
from scipy import fft, ndimage

from trbu_cli.core.layers import Area
from trbu_cli.core.model import Array
from trbu_cli.imaging.distance import distance_to
from trbu_cli.imaging.reduction import block_means
from trbu_cli.methods.inpaint.deep_holes.depth import DeepHoles
from trbu_cli.methods.inpaint.deep_holes.template_search import Searched, best_matches
from trbu_cli.methods.inpaint.patch_groups.geometry import padded_copy
from trbu_cli.methods.smooth import fill_smoothly
from trbu_cli.runtime.compiled import kernel
from trbu_cli.runtime.threads import ThreadPool

_MATCHES = 20
_MIN_SPAN = 10  # pixels from a template's centre to the boundary that it matches
_MIN_REACH = 96
_LIGHTING_BLUR = 15  # slower changes than this are lighting, and are not matched
_AGREEMENT_BLUR = 6
_TOLERANCE = 0.3  # a match that costs this share more than the best counts 1/e as much
_ZERO_GRADIENT_WEIGHT = 0.3  # against matches that explain none of the template


def continue_structure(values: Array, holes: DeepHoles, pool: ThreadPool) -> Array:
    """Refill the deep holes of smoothly filled (channels, rows, columns), in place.

    Returns how well the matches agree at each pixel, from 0 to 1.
    """
    features = _Features(values, holes)
    sums = np.zeros_like(features.averaged)
    for window, vote in filter(None, pool.map(lambda at: _vote(features, *at), _centres(holes))):
        sums[:, *window] += vote
    sums[:-1] /= sums[-1] + 1e-20
    gradients, energy = sums[:-2].reshape(2, *values.shape), sums[-2]
    guide = integrate(gradients)
    # What the guide leaves unexplained at the boundary is spread smoothly, so that no seam shows.
    rest = np.ascontiguousarray((values - guide)[:, None])
    fill_smoothly(rest, holes.inside[None, None], np.eye(len(values)), 0.01)
    np.copyto(values, guide + rest[:, 0], where=holes.inside)
    agreed = _wide_blur(_energy(sums[:-2]), _AGREEMENT_BLUR)
    return np.asarray(agreed / (_wide_blur(energy, _AGREEMENT_BLUR) + 1))


class _Features:
    """What the matching reads, for the whole window."""

    def __init__(self, values: Array, holes: DeepHoles) -> None:
        self.holes = holes
        detail = ndimage.gaussian_filter(values, 0.5, axes=(1, 2))
        detail -= _wide_blur(values, _LIGHTING_BLUR)
        self.searched = Searched(padded_copy(detail), padded_copy(holes.inside), values.shape)
        self.detail_energy = _energy(detail)
        # Of each match: the channels' gradients down and across, their energy, and `valid`.
        self.averaged = np.zeros((2 * len(values) + 2, *holes.inside.shape), np.float32)
        gradients, valid = self.averaged[:-2], ~holes.inside
        valid[1:] &= ~holes.inside[:-1]
        valid[:, 1:] &= ~holes.inside[:, :-1]
        down, across = gradients.reshape(2, *values.shape)
        np.subtract(values[:, 1:], values[:, :-1], out=down[:, :-1])
        np.subtract(values[..., 1:], values[..., :-1], out=across[..., :-1])
        self.averaged[-1] = valid
        gradients *= self.averaged[-1]
        self.averaged[-2] = _energy(gradients)


def _window_around(row: int, column: int, radius: int, shape: tuple[int, ...]) -> Area:
    """The square about a pixel, as far as it lies inside a plane of this shape."""
    return (
        slice(max(row - radius, 0), min(row + radius + 1, shape[0])),
        slice(max(column - radius, 0), min(column + radius + 1, shape[1])),
    )


def _energy(planes: Array) -> Array:
    return np.asarray(np.einsum("cyx,cyx->yx", planes, planes))


def _centres(holes: DeepHoles) -> list[tuple[int, int]]:
    """Points whose surroundings cover the holes: the deepest first, then ever shallower."""
    rows, columns = np.nonzero(holes.depth > holes.shallow / 2)
    covered = np.zeros(holes.depth.shape, bool)
    centres = []
    order = np.argsort(-holes.depth[rows, columns], kind="stable")
    for centre in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
        if not covered[centre]:
            centres.append(centre)
            radius = int(max(0.63 * holes.depth[centre], _MIN_SPAN, holes.size[centre] / 6))
            covered[_window_around(*centre, radius, covered.shape)] = True
    return centres


def _vote(features: _Features, row: int, column: int) -> tuple[Area, Array] | None:
    """A window, and in it the matches' weighted mean gradients and energy, then the weight."""
    inside, depth = features.holes.inside, float(features.holes.depth[row, column])
    span = max(depth, _MIN_SPAN, float(features.holes.size[row, column]) / 6)
    band = 3 + 0.05 * depth  # how far outside the hole the template has weight
    radius = int(1.5 * (span + band))
    window = _window_around(row, column, radius, inside.shape)
    area = _window_around(row, column, radius + int(max(_MIN_REACH, 2 * span)), inside.shape)
    hole = inside[window]
    near, tapered = _falloffs(hole.shape, row - window[0].start, column - window[1].start, radius)
    weights = near * np.exp(-distance_to(hole, ~hole) / band) * ~hole
    if not weights.any():
        return None
    weights /= weights.sum()
    wanted = near * hole
    needed = wanted / wanted.sum() + weights
    corners, costs = best_matches(features.searched, window, area, weights, needed, _MATCHES)
    if not corners.size:
        return None

    unexplained = float(costs[0]) / (float(np.vdot(weights, features.detail_energy[window])) + 1)
    shares = np.exp((1 - costs / costs[0]) / _TOLERANCE)
    sums = np.zeros((len(features.averaged), *hole.shape), np.float32)
    _add_windows(features.averaged, corners, shares, sums)
    weight = tapered * (depth / unexplained)
    sums *= weight / (sums[-1] + _ZERO_GRADIENT_WEIGHT * shares.sum() * min(unexplained, 2))
    sums[-1] = weight
    return window, sums


@lru_cache(maxsize=8)  # along a scratch, most windows are alike
def _falloffs(shape: tuple[int, int], row: int, column: int, radius: int) -> tuple[Array, Array]:
    """Weights that fall off from a window's centre: those of the template, and of the vote."""
    down, across = np.arange(shape[0])[:, None] - row, np.arange(shape[1]) - column
    near = np.exp(-2 * (down**2 + across**2) / radius**2, dtype=np.float32)
    taper = np.cos(np.pi / 2 * (down / (radius + 1))) * np.cos(np.pi / 2 * (across / (radius + 1)))
    return near, taper.astype(np.float32) ** 4


@kernel
def _add_windows(planes: Array, corners: Array, shares: Array, out: Array) -> None:
    """out += Σ shares·(the windows of `planes` that start at these flat indices)."""
    for match in range(len(corners)):
        share, (top, left) = shares[match], divmod(corners[match], planes.shape[2])
        for plane in range(len(out)):
            for y in range(out.shape[1]):
                line, source = out[plane, y], planes[plane, top + y, left:]
                for x in range(len(line)):
                    line[x] += share * source[x]


def integrate(gradients: Array, near: Array | None = None, weight: float = 0) -> Array:
    """The planes whose gradients are nearest to these: Poisson's equation, solved by the DCT.

    With this `weight`, they are also drawn to the planes `near`.
    """
    down, across = gradients
    down[:, -1], across[..., -1] = 0, 0
    divergence = down + across
    divergence[:, 1:] -= down[:, :-1]
    divergence[..., 1:] -= across[..., :-1]
    rows, columns = (2 * np.cos(np.pi * np.arange(n) / n) - 2 for n in divergence.shape[1:])
    eigenvalues = np.add.outer(rows, columns, dtype=np.float32) - weight
    if near is None:
        eigenvalues[0, 0] = 1
    else:
        divergence -= weight * near
    spectrum = fft.dctn(divergence, axes=(1, 2), overwrite_x=True)
    spectrum /= eigenvalues
    return np.asarray(fft.idctn(spectrum, axes=(1, 2), overwrite_x=True))


def _wide_blur(planes: Array, deviation: int) -> Array:
    """A Gaussian blur of the last two axes, from the means of cells that are narrower than it."""
    side = deviation // 2

    def blur_matrix(size: int) -> Array:
        distances = np.arange(-size, size) - (side - 1) / 2
        bell = np.exp(-0.5 * (distances / deviation) ** 2) * (abs(distances) < 4 * deviation)
        weights = bell.astype(np.float32)[
            np.arange(size, 2 * size)[:, None] - np.arange(0, size, side)
        ]
        return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)

    down, across = map(blur_matrix, planes.shape[-2:])
    return np.asarray(down @ block_means(planes, side) @ across.T)
