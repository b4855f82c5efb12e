"""The offset of each tile of a large hole, such that it fits the boundary and its neighbours.

Tiles overlap by half. Their offsets are the labels of a Markov random field. Its energy is lowered
by sequential tree-reweighted message passing (Kolmogorov, IEEE TPAMI 2006).
"""

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from trbu_cli.core.model import Array, Booleans
from trbu_cli.imaging.reduction import block_means
from trbu_cli.methods.inpaint.deep_holes.offsets import Offsets

STEP = 4  # between tiles; the tile (i, j) is centred on the corner of the pixel STEP·(i, j)
_CHOICES = 64  # of each tile
_SPARSER = 3  # in each square of so many tiles, one proposes offsets
# Against a seam between two tiles: the misfit within a tile, that of its wider surroundings, the
# latter again for a source that is itself filled, and a move across a landscape's layers.
_BOUNDARY_WEIGHT, _CONTEXT_WEIGHT, _DOUBT_WEIGHT, _LAYERS_WEIGHT = 4, 0.9, 1.6, 0.7
_LEVEL_WEIGHT = 0.6  # of a difference in level, which blending reduces
_SWEEPS = 8
_NEVER = np.float32(1e6)

Tile = tuple[int, int]


def choose_offsets(
    features: Array, trust: Array, hole: Booleans, sources: Booleans, doubt: Array
) -> dict[Tile, tuple[int, int]]:
    """The planes have a whole number of steps. A tile for which there is no source is left out.

    `doubt` is 0 at a known source, and nears 1 at one that is filled and lies deep in a hole.
    """
    offsets = Offsets(features, trust, hole, sources, doubt)
    tiles = np.argwhere(_tile_means(hole) > 0)
    labels, square = offsets.likely(), np.ones((2 * STEP, 2 * STEP))
    factors = np.square(1 + _DOUBT_WEIGHT * cv2.blur(doubt, square.shape))
    factors[cv2.erode(sources.view(np.uint8), square, borderValue=0) == 0] = np.inf
    sparse = np.unique(tiles // _SPARSER, axis=0, return_index=True)[1]
    for centre in tiles[sparse] * STEP:
        labels += offsets.for_place(centre, factors)
    labels = [*dict.fromkeys(labels)]
    costs = [_costs(features, trust, sources, doubt, offsets, label)[*tiles.T] for label in labels]
    if not labels:
        return {}
    table = np.array(costs).T
    tiles, table = (each[table.min(axis=1) < _NEVER] for each in (tiles, table))
    choices = np.argsort(table, axis=1, kind="stable")[:, :_CHOICES]
    unary = np.take_along_axis(table, choices, axis=1)
    corners = (tiles[:, None] * STEP + np.array(labels)[choices]) * (unary < _NEVER)[..., None]
    padded = np.pad(features, [(0, 0), (STEP, STEP), (STEP, STEP)], "edge")
    windows = np.moveaxis(sliding_window_view(padded, (2 * STEP, 2 * STEP), (1, 2)), 0, 2)
    corners = corners.clip(0, np.array(windows.shape[:2]) - 1)
    places = {(row, column): place for place, (row, column) in enumerate(tiles.tolist())}
    seams = {}
    for (row, column), place in places.items():
        for neighbour, last, first in (
            ((row + 1, column), np.s_[..., STEP:, :], np.s_[..., :STEP, :]),
            ((row, column + 1), np.s_[..., STEP:], np.s_[..., :STEP]),
        ):
            if (other := places.get(neighbour)) is not None:
                mine, theirs = (windows[*corners[each].T] for each in (place, other))
                seams[place, other] = _distances(mine[last], theirs[first])
    chosen = _least_energy(unary, seams)
    return {tile: labels[choices[place, chosen[place]]] for tile, place in places.items()}


def _tile_means(planes: Array) -> Array:
    cells = block_means(planes, STEP)
    cells = np.pad(cells, [*[(0, 0)] * (cells.ndim - 2), (1, 1), (1, 1)], "edge")
    rows = cells[..., 1:, :] + cells[..., :-1, :]
    return np.asarray((rows[..., 1:] + rows[..., :-1]) / 4)


def _costs(
    features: Array,
    trust: Array,
    sources: Booleans,
    doubt: Array,
    offsets: Offsets,
    offset: tuple[int, int],
) -> Array:
    """For all tiles: the misfit within each, and in its wider surroundings."""
    sides = [*zip(offset, trust.shape, strict=True)]
    own = tuple(slice(max(-at, 0), max(side - max(at, 0), 0)) for at, side in sides)
    other = tuple(slice(max(at, 0), max(side + min(at, 0), 0)) for at, side in sides)
    usable, differences = np.zeros_like(trust), np.zeros_like(features)
    usable[own], differences[:, *own] = sources[other], features[:, *other] - features[:, *own]
    doubts = np.zeros_like(trust)
    doubts[own] = doubt[other]
    weights, squares = (
        trust * usable * (1 - doubts).clip(0) ** 2,
        np.einsum("cyx,cyx->yx", differences, differences),
    )
    count, cover = _tile_means(weights), _tile_means(usable)
    levels = np.square(_tile_means(weights * differences)).sum(axis=0) / (count + 1e-6)
    misfit = (_tile_means(weights * squares) - (1 - _LEVEL_WEIGHT) * levels).clip(0)
    sums, counts = (
        cv2.GaussianBlur(each, (0, 0), offsets.depth / 2 / STEP)
        for each in (np.sqrt(misfit * count), count)
    )
    context = (sums + 0.05 * np.sqrt(offsets.costs[offset])) / (counts + 0.05)
    costs = (
        _BOUNDARY_WEIGHT * np.sqrt(misfit)
        + (_CONTEXT_WEIGHT + _DOUBT_WEIGHT * _tile_means(doubts)) * context
    )
    costs += _LAYERS_WEIGHT * np.sqrt(offsets.across_layers[offset])
    return np.where(cover > 0.999, costs, _NEVER)


def _distances(first: Array, second: Array) -> Array:
    """The root mean square between each of these (choices, channels, rows, columns) and those."""
    kept = 1 - np.sqrt(_LEVEL_WEIGHT, dtype=np.float32)
    one, other = (
        (each - kept * each.mean(axis=(2, 3), keepdims=True)).reshape(len(each), -1).astype(float)
        for each in (first, second)
    )
    squares = np.square(one).sum(axis=1)[:, None] + np.square(other).sum(axis=1) - 2 * one @ other.T
    return np.asarray(np.sqrt(squares.clip(0) / first[0, 0].size), np.float32)


def _least_energy(unary: Array, pairs: dict[tuple[int, int], Array]) -> list[int]:
    """A pair's first node comes before its second."""
    later, earlier = ([list[int]() for _ in unary] for _ in range(2))
    for first, second in pairs:
        later[first].append(second)
        earlier[second].append(first)
    pairs = pairs | {(second, first): costs.T.copy() for (first, second), costs in pairs.items()}
    messages = {pair: np.zeros_like(unary[0]) for pair in pairs}
    nodes = range(len(unary))
    for order, ahead in ((nodes, later), (nodes[::-1], earlier)) * _SWEEPS:
        for node in order:
            belief = unary[node] + sum(messages[it, node] for it in earlier[node] + later[node])
            belief /= max(len(earlier[node]), len(later[node]), 1)
            for other in ahead[node]:
                sent = ((belief - messages[other, node])[:, None] + pairs[node, other]).min(axis=0)
                messages[node, other] = sent - sent.min()
    chosen: list[int] = []
    for node in nodes:
        belief = unary[node] + sum(messages[it, node] for it in later[node])
        chosen.append(
            int(np.argmin(belief + sum(pairs[it, node][chosen[it]] for it in earlier[node])))
        )
    return chosen
