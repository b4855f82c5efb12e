"""Fill a large hole with a few whole pieces of the picture.

A prediction of least error is smooth far from the boundary, and no amount of added detail makes it
look real. So pieces are chosen on a reduced copy (`tiling.py`), aligned at full size, and joined by
their gradients, which hides a difference in lighting.
"""

from collections import defaultdict
from itertools import product

import cv2
import numpy as np
from scipy import ndimage

from trbu_cli.core.boxes import Box
from trbu_cli.core.mask import drawn
from trbu_cli.core.model import Array, Booleans
from trbu_cli.imaging.distance import distance_to
from trbu_cli.imaging.pull_push import pull_push
from trbu_cli.imaging.reduction import block_means
from trbu_cli.methods.inpaint.deep_holes.depth import DeepHoles
from trbu_cli.methods.inpaint.deep_holes.edges import find_edges
from trbu_cli.methods.inpaint.deep_holes.lines import draw_lines
from trbu_cli.methods.inpaint.deep_holes.structure import integrate
from trbu_cli.methods.inpaint.deep_holes.tiling import STEP, Tile, choose_offsets

_REDUCED_DEPTH, _MOST_TILES, _MOST_PIXELS = 24, 2000, 60_000  # of the reduced copy
_ROUGHNESS_WEIGHT = 3  # beside colour
_TRUSTED_DEPTH, _LEAST_TRUST = 3, 0.003  # pixels to which the earlier fill is about right
_ROUGH, _SMOOTHEST = 1.5, 0.15  # a roughness below which depth counts less, down to this share
_SEAM = 0.2  # of a step, the blur between two pieces
_FADE = 3  # pixels
_LIGHTING = 0.25  # of the depth, the reach of the boundary's lighting
_COMPARED = 2000  # pixels, to align a piece


def copy_pieces(
    values: Array, holes: DeepHoles, large: list[tuple[Box, Booleans]], missing: Booleans
) -> None:
    """Refill the `large` parts of the holes of (channels, rows, columns), in place."""
    # A smooth area is predicted well, even far from what is known.
    rough = _roughness_around(_main_colours(values, ~missing)[0], missing)
    gaps = distance_to(~missing, missing) * (rough / _ROUGH).clip(_SMOOTHEST, 1)
    every = drawn(large, missing.shape)
    edges = find_edges(values, every, holes.inside)
    trust = np.maximum(
        np.exp(-gaps / _TRUSTED_DEPTH), draw_lines(values, edges, every) + _LEAST_TRUST
    )
    for box, part in large:
        depth = float(holes.depth[box.slices][part].max())
        area = box.grown(max(int(4 * depth), 128)).clipped(Box(0, 0, *missing.shape[::-1]))
        hole = drawn([(box.seen_from(area), part)], area.shape)
        _copy(values[:, *area.slices], hole, gaps[area.slices], trust[area.slices], depth)
    # In perspective, no piece may have a line at its slope.
    draw_lines(values, [edge for edge in edges if edge.is_clean], every)


def _roughness_around(grey: Array, missing: Booleans) -> Array:
    """The mean curvature of the known pixels nearby."""
    curvature = np.abs(cv2.Laplacian(cv2.GaussianBlur(grey, (0, 0), 1), cv2.CV_32F))
    weights = cv2.blur((~missing).astype(np.float32), (7, 7))
    means = cv2.blur(curvature * ~missing, (7, 7)) / weights.clip(1e-6)
    return np.asarray(pull_push(means[None], weights * ~missing)[0])


def _copy(values: Array, hole: Booleans, gaps: Array, trust: Array, depth: float) -> None:
    needs = (
        depth / _REDUCED_DEPTH,
        np.sqrt(hole.sum() / _MOST_TILES) / STEP,
        np.sqrt(hole.size / _MOST_PIXELS),
    )
    scale = max(round(max(needs)), 2)
    step, colours = STEP * scale, _main_colours(values, ~hole)

    def reduced(planes: Array) -> Array:
        small = block_means(planes, scale)
        growth = [(0, -side % STEP) for side in small.shape[-2:]]
        return np.asarray(np.pad(small, [*[(0, 0)] * (small.ndim - 2), *growth], "edge"))

    sources = np.zeros(reduced(hole).shape, bool)
    whole_pixels = np.s_[: len(hole) // scale, : hole.shape[1] // scale]
    doubt = reduced(gaps * (1 + hole)) / step
    sources[whole_pixels] = (doubt < 1)[whole_pixels]
    if min(hole.shape) < 2 * step or not sources.any():
        return
    slopes = np.abs(np.gradient(colours[0]))
    roughness = ndimage.gaussian_filter(reduced(slopes), 1, axes=(1, 2))
    features = np.concatenate([reduced(colours), _ROUGHNESS_WEIGHT * roughness])
    chosen = choose_offsets(features, reduced(trust), reduced(hole) > 0, sources, doubt)
    if chosen:
        _paste(values, colours, hole, trust, _pieces(chosen, trust, step), scale, depth)


def _paste(
    values: Array,
    colours: Array,
    hole: Booleans,
    trust: Array,
    pieces: list[tuple[Array, tuple[int, int]]],
    scale: int,
    depth: float,
) -> None:
    step = STEP * scale
    box = Box.around(hole).grown(2 * step).clipped(Box(0, 0, *hole.shape[::-1]))
    sums = np.zeros((3, len(values), *box.shape), np.float32)  # values, and both gradients
    total, placed, weight = np.zeros(box.shape, np.float32), colours.copy(), trust * ~hole
    for piece, offset in pieces:
        own, inside = _plane_of(piece, step, box)
        at = np.argwhere(ndimage.maximum_filter(inside, step + 1)) + np.array([own.top, own.left])
        down, across = _aligned(colours, placed, weight, at, np.array(offset) * scale, scale)
        rows = np.arange(own.top, own.bottom + 1).clip(max=len(hole) - 1) + down
        columns = np.arange(own.left, own.right + 1).clip(max=hole.shape[1] - 1) + across
        source = np.s_[:, rows.clip(0, len(hole) - 1)[:, None], columns.clip(0, hole.shape[1] - 1)]
        taken, share = (
            values[source],
            cv2.GaussianBlur(inside.astype("f4"), (0, 0), _SEAM * step),
        )
        level = taken[:, :-1, :-1]
        part = own.seen_from(box).slices
        sums[..., *part] += share * np.array(
            [level, taken[:, 1:, :-1] - level, taken[:, :-1, 1:] - level]
        )
        total[part] += share
        is_new = inside & hole[own.slices]
        np.copyto(placed[:, *own.slices], colours[source][:, :-1, :-1], where=is_new)
        weight[own.slices][is_new] = 0.5
    _blend(values[:, *box.slices], sums / total.clip(1e-9), hole[box.slices] & (total > 0.3), depth)


def _main_colours(values: Array, known: Booleans) -> Array:
    """Up to three principal components, with the root mean square of the channels."""
    samples = values[:, known][:, :: known.sum() // 10_000 + 1] if known.any() else values[:, 0]
    mean = samples.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh((samples - mean) @ (samples - mean).T)[1][:, ::-1][:, :3]
    planes = np.einsum("ck,cyx->kyx", axes, values - mean[..., None])
    return np.asarray(planes / np.sqrt(len(values)), np.float32)


def _pieces(
    chosen: dict[Tile, tuple[int, int]], trust: Array, step: int
) -> list[tuple[Array, tuple[int, int]]]:
    """The tiles of each offset. Those that see most of the boundary come first."""
    tiles = defaultdict(list)
    for tile, offset in chosen.items():
        tiles[offset].append(tile)
    pieces = [(np.array(own), offset) for offset, own in tiles.items()]
    last = np.array(trust.shape) - 1
    return sorted(pieces, key=lambda piece: -trust[*(piece[0] * step).clip(0, last).T].sum())


def _plane_of(tiles: Array, step: int, within: Box) -> tuple[Box, Booleans]:
    """A box around the tiles, and in it the pixels that are nearest to their centres."""
    (top, left), (bottom, right) = (tiles.min(axis=0) - 1) * step, (tiles.max(axis=0) + 1) * step
    box = Box.between(int(top), int(left), int(bottom), int(right)).clipped(within)
    grid = np.zeros(tiles.max(axis=0) + 2, bool)
    grid[*tiles.T] = True
    rows, columns = ((np.arange(span.start, span.stop) + step // 2) // step for span in box.slices)
    return box, grid[np.ix_(rows, columns)]


def _aligned(
    colours: Array, placed: Array, weight: Array, at: Array, offset: Array, scale: int
) -> Array:
    """The offset, within a reduced pixel, at which a piece best fits what is there already."""
    at = at[weight[*at.T] > 0.1]
    at = at[:: len(at) // _COMPARED + 1]
    wanted, last = placed[:, *at.T], np.array(weight.shape) - 1

    def misfit(tried: Array) -> float:
        return float((colours[:, *(at + tried).clip(0, last).T] - wanted).var(axis=1).sum())

    while len(at) > 1 and (scale := scale // 2):
        offset = min(
            (offset + scale * np.array(way) for way in product((0, -1, 1), repeat=2)), key=misfit
        )
    return offset


def _blend(values: Array, copied: Array, hole: Booleans, depth: float) -> None:
    """`copied` are values and their gradients. Far inside, the values keep their own level."""
    share = (distance_to(~hole, hole) / _FADE).clip(max=1) if not hole.all() else hole.astype("f4")
    own = np.array([values, *(np.diff(values, axis=k, append=0) for k in (1, 2))], np.float32)
    level, *gradients = own + share * (copied - own)
    joined = integrate(np.array(gradients), level, (_LIGHTING * depth) ** -2)
    rest = pull_push(values - joined, (~hole).astype(np.float32))
    np.copyto(values, joined + rest, where=hole)
