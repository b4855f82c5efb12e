"""Fine texture for large holes, lent by places of the same colour and grain.

Nothing can predict grass or fur pixel by pixel, and the least error comes from leaving it out; but
that reads as a smudge. Lent texture is wrong in every pixel and right to the eye, so it is added
only to large holes, and only as far as the structure has not supplied it.
"""

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans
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

_HOLE_SIZES, _STRENGTHS = (14, 24, 48), (0, 0.7, 0.9)  # by the depth of a hole's deepest pixel
_FADE_DEPTHS = (1, 8)  # texture fades in from the rim, where the fill has detail of its own
# Donors are sought on a grid of cells. From each of these sizes of hole on, the cells are twice as
# wide, and so is the coarsest texture that is lent.
_CELL = 4
_WIDER_FROM = (40, 120, 360)
_DETAIL_BLUR = 0.7  # cells; texture is what a blur of this width removes
_GRAIN_WEIGHT = 6  # in choosing a donor, beside colour
_HEADROOM = 1.6  # the most energy that is lent, over that of the surroundings
_DONORS = 12  # one is drawn from the best, so that an even area is not tiled with a single one
_TILE_RADIUS = 3  # cells
_LEAST_REACH = 24  # cells


def add_texture(values: Array, holes: DeepHoles, trust: Array, seed: int, pool: ThreadPool) -> None:
    """Add texture to (channels, rows, columns) in place, except where its structure has `trust`."""
    if holes.size.max() <= _HOLE_SIZES[0]:
        return
    strength = np.interp(holes.size, _HOLE_SIZES, _STRENGTHS) * (1 - trust**2)
    strength = (strength * np.interp(holes.depth, _FADE_DEPTHS, (0, 1))).astype(np.float32)
    cells = _CELL << np.digitize(holes.size, _WIDER_FROM)
    rng = np.random.default_rng(seed)
    for cell in np.unique(cells[strength > 0]).tolist():
        if min(strength.shape) > cell:
            values += _texture(values, holes, strength * (cells == cell), cell, rng, pool)


def _texture(
    values: Array,
    holes: DeepHoles,
    strength: Array,
    cell: int,
    rng: np.random.Generator,
    pool: ThreadPool,
) -> Array:
    detail = values - ndimage.gaussian_filter(values, _DETAIL_BLUR * cell, axes=(1, 2))
    blocked = cell_means(holes.inside, cell) > 0
    # Blurred, or a smooth fill would choose the donors that have least texture.
    colour = ndimage.gaussian_filter(cell_means(values, cell), 1.5, axes=(1, 2))
    parts = np.stack([detail, *np.gradient(detail, axis=(1, 2))])
    contrast, *grain = _typical(np.square(parts).sum(axis=1), blocked, cell)
    features = np.concatenate([colour, _GRAIN_WEIGHT * np.array(grain)])
    depth = cell_means(holes.depth, cell) / cell
    # A ragged last cell is too small to lend from.
    blocked[-1] |= strength.shape[0] % cell > 0
    blocked[:, -1] |= strength.shape[1] % cell > 0
    wanted = ndimage.maximum_filter(cell_means(strength, cell) > 0, 2 * _TILE_RADIUS - 1)
    centres = (np.argwhere(wanted[::_TILE_RADIUS, ::_TILE_RADIUS]) * _TILE_RADIUS).tolist()
    found = pool.map(lambda at: _donors(features, blocked, at[0], at[1], depth[*at]), centres)

    lent, norm = np.zeros_like(values), np.zeros_like(strength)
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
    present, offered = (ndimage.gaussian_filter((p**2).sum(axis=0), cell) for p in (detail, lent))
    usual = contrast.repeat(cell, axis=0).repeat(cell, axis=1)[: len(norm), : norm.shape[1]]
    lacking = np.minimum(offered, _HEADROOM * ndimage.uniform_filter(usual, cell) ** 2) - present
    return np.asarray(strength * np.sqrt(lacking.clip(min=0) / offered.clip(min=1e-6)) * lent)


def _typical(squares: Array, blocked: Booleans, cell: int) -> Array:
    """The usual root mean square of each plane's cells, carried smoothly into the holes.

    Medians and logarithms, so that an edge which passes the hole is not taken for texture.
    """
    levels = np.log(ndimage.median_filter(cell_means(squares, cell), 5, axes=(1, 2)) + 1e-3)
    dulled = ndimage.binary_dilation(blocked)
    if not dulled.all():
        fill_smoothly(levels[:, None], dulled[None, None], np.eye(len(levels)), 1e-3)
    return np.asarray(np.exp(ndimage.gaussian_filter(levels, 1, axes=(1, 2)) / 2))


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
