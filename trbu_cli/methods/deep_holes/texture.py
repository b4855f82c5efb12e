"""Fine texture for large holes, lent by places of the same colour and grain.

Nothing can predict grass or fur pixel by pixel, and the least error comes from leaving it out; but
that reads as a smudge. Lent texture is wrong in every pixel and right to the eye, so it is added
only to large holes, and only as far as the structure has not supplied it.
"""

import numpy as np
from scipy import ndimage

from trbu_cli.methods.deep_holes.depth import DeepHoles
from trbu_cli.methods.deep_holes.pyramid import cell_means
from trbu_cli.methods.deep_holes.search import (
    Window,
    cheapest,
    correlate,
    mismatch,
    shifted,
    taper,
    window_around,
)
from trbu_cli.methods.smooth import fill_smoothly
from trbu_cli.model import Array, Booleans
from trbu_cli.threads import Team

_STRENGTH = 0.85
_HOLE_DEPTHS = (14, 24)  # of a hole that gets no texture, and of one that gets all
_FADE_DEPTHS = (1, 8)  # texture fades in from the rim, where the fill has detail of its own
_DETAIL_BLUR = 2.0  # texture is what a blur of this width removes
_GRAIN_WEIGHT = 4  # in choosing a donor, beside colour
_DONORS = 6  # one is drawn from the best few, so that an even area is not tiled with a single one
_TILE_RADIUS = 3  # cells
_LEAST_REACH = 24  # cells


def add_texture(values: Array, holes: DeepHoles, trust: Array, seed: int, team: Team) -> None:
    """Add texture to (channels, rows, columns) in place, except where its structure has `trust`."""
    strength = _strength(holes) * (1 - trust)
    cell = max(4, int(holes.depth.max()) // 24)  # donors are sought on a grid this coarse
    if not strength.any() or min(strength.shape) <= cell:
        return
    detail = values - ndimage.gaussian_filter(values, _DETAIL_BLUR, axes=(1, 2))
    blocked = cell_means(holes.inside, cell) > 0
    features = np.concatenate([cell_means(values, cell), _grain(detail, blocked, cell)])
    depth = cell_means(holes.depth, cell) / cell
    # A ragged last cell is too small to lend from.
    blocked[-1] |= strength.shape[0] % cell > 0
    blocked[:, -1] |= strength.shape[1] % cell > 0
    wanted = ndimage.maximum_filter(cell_means(strength, cell) > 0, 2 * _TILE_RADIUS - 1)
    centres = (np.argwhere(wanted[::_TILE_RADIUS, ::_TILE_RADIUS]) * _TILE_RADIUS).tolist()
    found = team.map(lambda at: _donors(features, blocked, at[0], at[1], depth[*at]), centres)

    lent, norm = np.zeros_like(values), np.zeros_like(strength)
    rng = np.random.default_rng(seed)
    for centre, (window, donors) in zip(centres, found, strict=True):
        if donors:
            target, source = _pixels(window, cell), _pixels(donors[rng.integers(len(donors))], cell)
            row, column = (np.array(centre) + 0.5) * cell - 0.5
            within = tuple(map(slice, norm[target].shape))
            weight = taper(target, row, column, (_TILE_RADIUS + 0.5) * cell)[within] ** 2
            lent[:, *target] += weight * detail[:, *source][:, *within]
            norm[target] += weight**2
    # Overlapping donors are unrelated, so it is their energies that add up.
    lent /= np.sqrt(norm.clip(min=1e-12))
    present, due = (ndimage.gaussian_filter((part**2).sum(axis=0), 4) for part in (detail, lent))
    values += strength * np.sqrt((1 - present / due.clip(min=1e-6)).clip(0, 1)) * lent


def _strength(holes: DeepHoles) -> Array:
    labels, count = ndimage.label(holes.inside)
    deepest = np.zeros(count + 1, np.float32)
    np.maximum.at(deepest, labels, holes.depth)
    by_hole = np.interp(deepest, _HOLE_DEPTHS, (0, _STRENGTH))[labels]
    return np.asarray(by_hole * np.interp(holes.depth, _FADE_DEPTHS, (0, 1)), np.float32)


def _grain(detail: Array, blocked: Booleans, cell: int) -> Array:
    """The roughness of each cell, down and across, carried smoothly into the holes."""
    squares = [np.square(np.gradient(detail, axis=axis)).sum(axis=0) for axis in (1, 2)]
    # The median, so that an edge which passes the hole is not taken for grain.
    grain = ndimage.median_filter(np.sqrt(cell_means(np.stack(squares), cell)), 3, axes=(1, 2))
    if not blocked.all():
        fill_smoothly(grain[:, None], blocked[None, None], np.eye(2), 0.01)
    return np.asarray(_GRAIN_WEIGHT * grain)


def _donors(
    features: Array, blocked: Booleans, row: int, column: int, depth: float
) -> tuple[Window, list[Window]]:
    """A tile of cells, and the tiles clear of holes that are most like it."""
    window = window_around(row, column, _TILE_RADIUS, blocked.shape)
    area = window_around(row, column, _LEAST_REACH + int(1.5 * depth), blocked.shape)
    even = np.ones_like(features[0, *window])
    cost = mismatch(features[:, *area], features[:, *window], even)
    clear = correlate(blocked[None, *area].astype(np.float32), even[None]) < 0.5
    return window, [shifted(window, area, place) for place in cheapest(cost, clear, _DONORS)]


def _pixels(cells: Window, cell: int) -> Window:
    rows, columns = (slice(span.start * cell, span.stop * cell) for span in cells)
    return rows, columns
