"""Exemplar-based texture synthesis: copy fine detail from similar known patches into large holes.

Grass or fur cannot be predicted pixel by pixel. Leaving it out gives the least squared error, but
looks blurred. Copied texture looks right and adds error, so only large holes get it, and only
where the fill has less detail than its surroundings.
"""

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans
from trbu_cli.methods.inpaint.deep_holes import matching
from trbu_cli.methods.inpaint.deep_holes.depth import DeepHoles
from trbu_cli.methods.inpaint.deep_holes.matching import Window, shifted, taper, window_around
from trbu_cli.methods.inpaint.deep_holes.pyramid import cell_means
from trbu_cli.methods.smooth import fill_smoothly
from trbu_cli.runtime.threads import ThreadPool

_HOLE_SIZES, _STRENGTHS = (14, 24, 48), (0, 0.7, 0.9)  # by the depth of a hole's deepest pixel
_FADE_DEPTHS = (1, 8)  # near the boundary, the fill has detail of its own
# Source patches are sought on a grid of cells. From each of these sizes of hole on, the cells
# are twice as wide, and so is the coarsest texture that is copied.
_CELL = 4
_WIDER_FROM = (40, 120, 360)
_DETAIL_BLUR = 0.7  # cells; texture is what a blur of this width removes
_ROUGHNESS_WEIGHT = 6  # in choosing a source, beside colour
_MAX_ENERGY = 1.6  # the most energy that is copied, over that of the surroundings
_CANDIDATES = 12  # one is drawn from the best, so that an even area is not tiled with a single one
_TILE_RADIUS = 3  # cells
_MIN_REACH = 24  # cells


def add_texture(
    values: Array, holes: DeepHoles, structure_weight: Array, seed: int, pool: ThreadPool
) -> None:
    """Add texture to (channels, rows, columns) in place; less where the structure weighs more."""
    if holes.size.max() <= _HOLE_SIZES[0]:
        return
    strength = np.interp(holes.size, _HOLE_SIZES, _STRENGTHS) * (1 - structure_weight**2)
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
    # Blurred, or a smooth fill would choose the sources that have least texture.
    colour = ndimage.gaussian_filter(cell_means(values, cell), 1.5, axes=(1, 2))
    parts = np.stack([detail, *np.gradient(detail, axis=(1, 2))])
    contrast, *roughness = _typical(np.square(parts).sum(axis=1), blocked, cell)
    features = np.concatenate([colour, _ROUGHNESS_WEIGHT * np.array(roughness)])
    depth = cell_means(holes.depth, cell) / cell
    # A ragged last cell is too small to copy from.
    blocked[-1] |= strength.shape[0] % cell > 0
    blocked[:, -1] |= strength.shape[1] % cell > 0
    wanted = ndimage.maximum_filter(cell_means(strength, cell) > 0, 2 * _TILE_RADIUS - 1)
    centres = (np.argwhere(wanted[::_TILE_RADIUS, ::_TILE_RADIUS]) * _TILE_RADIUS).tolist()
    found = pool.map(lambda at: _find_sources(features, blocked, at[0], at[1], depth[*at]), centres)

    copied, norm = np.zeros_like(values), np.zeros_like(strength)
    for centre, (window, sources) in zip(centres, found, strict=True):
        if sources:
            target, source = (
                _pixels(window, cell),
                _pixels(sources[rng.integers(len(sources))], cell),
            )
            row, column = (np.array(centre) + 0.5) * cell - 0.5
            within = tuple(map(slice, norm[target].shape))
            weight = taper(target, row, column, (_TILE_RADIUS + 0.5) * cell)[within] ** 2
            copied[:, *target] += weight * detail[:, *source][:, *within]
            norm[target] += weight**2
    # Overlapping sources are unrelated, so it is their energies that add up.
    copied /= np.sqrt(norm.clip(min=1e-12))
    present, available = (
        ndimage.gaussian_filter((p**2).sum(axis=0), cell) for p in (detail, copied)
    )
    usual = contrast.repeat(cell, axis=0).repeat(cell, axis=1)[: len(norm), : norm.shape[1]]
    most = _MAX_ENERGY * ndimage.uniform_filter(usual, cell) ** 2
    lacking = np.minimum(available, most) - present
    return np.asarray(strength * np.sqrt(lacking.clip(min=0) / available.clip(min=1e-6)) * copied)


def _typical(squares: Array, blocked: Booleans, cell: int) -> Array:
    """The usual root mean square of each plane's cells, carried smoothly into the holes.

    Medians and logarithms, so that an edge which passes the hole is not taken for texture.
    """
    levels = np.log(ndimage.median_filter(cell_means(squares, cell), 5, axes=(1, 2)) + 1e-3)
    excluded = ndimage.binary_dilation(blocked)
    if not excluded.all():
        fill_smoothly(levels[:, None], excluded[None, None], np.eye(len(levels)), 1e-3)
    return np.asarray(np.exp(ndimage.gaussian_filter(levels, 1, axes=(1, 2)) / 2))


def _find_sources(
    features: Array, blocked: Booleans, row: int, column: int, depth: float
) -> tuple[Window, list[Window]]:
    """A tile of cells, and the tiles clear of holes that are most like it."""
    window = window_around(row, column, _TILE_RADIUS, blocked.shape)
    area = window_around(row, column, _MIN_REACH + int(1.5 * depth), blocked.shape)
    even = np.ones_like(features[0, *window])
    cost = matching.weighted_ssd(features[:, *area], features[:, *window], even)
    clear = matching.correlate(blocked[None, *area].astype(np.float32), even[None]) < 0.5
    places = matching.lowest_cost(cost, clear, _CANDIDATES)
    return window, [shifted(window, area, place) for place in places]


def _pixels(cells: Window, cell: int) -> Window:
    rows, columns = (slice(span.start * cell, span.stop * cell) for span in cells)
    return rows, columns
