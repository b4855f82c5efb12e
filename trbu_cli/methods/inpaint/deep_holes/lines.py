"""Carry straight edges and lines through a large hole.

Each edge that meets the hole is followed outwards, to find its direction, and through the hole, to
see whether it comes out on the other side. If it does, its profile is drawn from side to side.
If not, mainly its fine detail is drawn, until it meets another edge or the fill changes colour.
"""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans
from trbu_cli.methods.inpaint.deep_holes.depth import DeepHoles
from trbu_cli.methods.inpaint.deep_holes.edges import HALF_WIDTH, Edge, cross, find_edges, holds

_REACH = 55  # pixels, of an edge that does not come out again
_ONE_END_WEIGHT = 0.8
_MAX_DRIFT = 0.8  # the change of the fill's colour that halves such an edge, over its contrast
_FADE = 8  # pixels; near the boundary, the fill has the edge already
_DETAIL_BLUR = 3
# The share that is drawn of what is coarser than that: of an edge with one end, and with two.
_COARSE_SHARES = (0.4, 0.8)


def continue_lines(values: Array, holes: DeepHoles) -> None:
    """Draw lines into the large holes of (channels, rows, columns), in place."""
    large = holes.largeness > 0
    edges = find_edges(values, large, holes.inside) if large.any() else []
    if not edges:
        return
    coarse = ndimage.gaussian_filter(values, _DETAIL_BLUR, axes=(1, 2))
    change = np.zeros_like(values)
    total, through, opacity = np.zeros((3, *large.shape), np.float32)
    for edge, end in zip(edges, _first_crossings(edges), strict=True):
        at = _strip(edge, large)
        along, across = np.stack([edge.direction, edge.normal]) @ (at - edge.start[:, None])
        across = across.clip(-HALF_WIDTH, HALF_WIDTH)
        confidence = _confidence(edge, along, end, coarse)
        taper = np.cos(np.pi / 2 * across / HALF_WIDTH) ** 2
        weight = (taper * confidence) ** 2 * edge.contrast
        change[:, *at] += weight * (edge.colours(along, across) - values[:, *at])
        through[*at] += weight * edge.through
        total[*at] += weight
        opacity[*at] = np.maximum(opacity[*at], confidence * (1.5 * taper).clip(max=1))
    change, through = change / total.clip(min=1e-12), through / total.clip(min=1e-12)
    level = ndimage.gaussian_filter(opacity * change, _DETAIL_BLUR, axes=(1, 2))
    level /= ndimage.gaussian_filter(opacity, _DETAIL_BLUR).clip(min=1e-6)
    left_out = 1 - np.interp(through, (0, 1), _COARSE_SHARES)
    values += holes.largeness * opacity * (change - left_out * level)


def _first_crossings(edges: list[Edge]) -> Iterator[float]:
    """How far each edge runs before it meets one that is sure, and at least half as strong."""
    starts, directions = np.array([(edge.start, edge.direction) for edge in edges]).swapaxes(0, 1)
    strengths = np.array([e.contrast * (max(e.straight, e.through) > 0.5) for e in edges])
    lengths = [e.length if e.through > 0.5 else min(e.length, 1.2 * _REACH) for e in edges]
    for edge in edges:
        sines = cross(edge.direction, directions)
        sines[abs(sines) < 0.3] = np.nan  # nearly parallel edges do not end each other
        here, there = (cross(starts - edge.start, d) / sines for d in (directions, edge.direction))
        meets = (here > 0) & (there > 0) & (there < lengths) & (strengths > edge.contrast / 2)
        yield float(here[meets].min(initial=np.inf))


def _strip(edge: Edge, inside: Booleans) -> Array:
    """The rows and columns of the pixels along an edge's way through the hole."""
    along, across = np.ogrid[0 : edge.length : 0.6, -HALF_WIDTH:HALF_WIDTH:0.6]
    points = edge.start + along[..., None] * edge.direction + across[..., None] * edge.normal
    pixels = np.rint(points[holds(inside, points)]).astype(int)
    flat = np.unique(pixels @ (inside.shape[1], 1))
    return np.array(np.unravel_index(flat, inside.shape))


def _confidence(edge: Edge, along: Array, end: float, coarse: Array) -> Array:
    """From 0 to 1: that the edge is still there at these distances from its start."""
    path = np.rint(edge.start + np.append(0, along)[:, None] * edge.direction).astype(int)
    colours = coarse[:, *path.clip(0, np.subtract(coarse.shape[1:], 1)).T]
    drift = np.mean((colours[:, 1:] - colours[:, :1]) ** 2, axis=0)
    one_end = _ONE_END_WEIGHT * edge.straight * np.exp(-((along / _REACH) ** 4))
    one_end /= 1 + (drift / (_MAX_DRIFT * edge.contrast + 1) ** 2) ** 2
    one_end *= np.interp(along - end, (0, 4), (1, 0))
    one_end *= np.interp(edge.length - along, (4, 20), (0, 1))
    fade = np.interp(np.minimum(along, edge.length - along), (2, 2 + _FADE), (0, 1))
    return np.asarray(np.maximum(edge.through, one_end) * fade)
