"""Carry straight edges and lines through a large hole, for the copied pieces to follow.

Each edge that meets the hole is followed outwards, to find its direction, and through the hole, to
see whether it comes out on the other side. If it does, its profile is drawn from side to side.
"""

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.methods.inpaint.deep_holes.edges import HALF_WIDTH, Edge, holds

_FADE = 8  # pixels; near the boundary, the fill has the edge already


def draw_lines(values: Array, edges: list[Edge], hole: Booleans) -> Array:
    """Draw lines into (channels, rows, columns). Returns how sure they are, from 0 to 1."""
    change = np.zeros_like(values)
    total, opacity = np.zeros((2, *hole.shape), np.float32)
    for edge in edges:
        at = _strip(edge, hole)
        along, across = np.stack([edge.direction, edge.normal]) @ (at - edge.start[:, None])
        across = across.clip(-HALF_WIDTH, HALF_WIDTH)
        fade = np.interp(np.minimum(along, edge.length - along), (2, 2 + _FADE), (0, 1))
        confidence, taper = edge.through * fade, np.cos(np.pi / 2 * across / HALF_WIDTH) ** 2
        weight = (taper * confidence) ** 2 * edge.contrast
        change[:, *at] += weight * (edge.colours(along, across) - values[:, *at])
        total[*at] += weight
        opacity[*at] = np.maximum(opacity[*at], confidence * (1.5 * taper).clip(max=1))
    values += opacity * change / total.clip(min=1e-12)
    return np.asarray(opacity**2)


def _strip(edge: Edge, inside: Booleans) -> Array:
    """The rows and columns of the pixels along an edge's way through the hole."""
    along, across = np.ogrid[0 : edge.length : 0.6, -HALF_WIDTH:HALF_WIDTH:0.6]
    points = edge.start + along[..., None] * edge.direction + across[..., None] * edge.normal
    pixels = np.rint(points[holds(inside, points)]).astype(int)
    flat = np.unique(pixels @ (inside.shape[1], 1))
    return np.array(np.unravel_index(flat, inside.shape))
