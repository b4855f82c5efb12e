"""Motion-compensated interpolation of frames that are missing entirely."""

from itertools import pairwise

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans
from trbu_cli.imaging.flow import flow
from trbu_cli.imaging.pyramid import pyramid
from trbu_cli.imaging.sampling import cubic_at, motion_at
from trbu_cli.runtime.compiled import kernel
from trbu_cli.runtime.compiled.lanes import LANES
from trbu_cli.runtime.threads import ThreadPool

_CELL = 4
_NEIGHBOURHOOD = 7  # over which the two ends' agreement is judged, in pixels


def interpolate_frames(values: Array, lost: Booleans, warps: int, pool: ThreadPool) -> None:
    """Fill the lost frames of (channels, frames, rows, columns). At an end, repeat the nearest."""
    kept = np.flatnonzero(~lost).tolist()
    values[:, : kept[0]], values[:, kept[-1] + 1 :] = values[:, kept[:1]], values[:, kept[-1:]]
    none_missing = np.zeros(values.shape[2:], bool)

    def fill_gap(ends: tuple[int, int], _: int) -> None:
        pyramids = [pyramid(values[:, t], none_missing) for t in ends]
        forward, backward = (flow(a, b, _CELL, warps) for a, b in (pyramids, pyramids[::-1]))
        for t in range(ends[0] + 1, ends[1]):
            share = (t - ends[0]) / (ends[1] - ends[0])
            one, one_weight = _interpolated(values, ends, forward, share)
            other, other_weight = _interpolated(values, ends[::-1], backward, 1 - share)
            values[:, t] = one + (other - one) * (other_weight / (one_weight + other_weight))

    pool.each(fill_gap, [ends for ends in pairwise(kept) if ends[1] - ends[0] > 1])


def _interpolated(
    values: Array, ends: tuple[int, int], field: Array, share: float
) -> tuple[Array, Array]:
    """The frame at this share of the way, weighted by how well its two sources agree."""
    frame, misfit = np.empty_like(values[:, 0]), np.zeros(values.shape[2:], np.float32)
    samples = np.zeros((2, len(values) + LANES), np.float32)
    _warp_and_blend(values, ends, field, share, samples, frame, misfit)
    return frame, 1 / (4 + ndimage.uniform_filter(misfit, _NEIGHBOURHOOD) / len(values))


@kernel
def _warp_and_blend(
    values: Array,
    ends: tuple[int, int],
    field: Array,
    share: float,
    samples: Array,
    frame: Array,
    misfit: Array,
) -> None:
    channels, rows, columns = frame.shape
    for y in range(rows):
        for x in range(columns):
            down = across = 0.0
            for _ in range(3):  # the flow is given where it starts
                down, across = motion_at(field, _CELL, y - share * down, x - share * across)
            from_y, from_x = y - share * down, x - share * across
            to_y, to_x = from_y + down, from_x + across
            # What enters or leaves the picture is shown by one end alone.
            early = (1 - share) * _inside(from_y, from_x, rows, columns)
            late = share * _inside(to_y, to_x, rows, columns)
            cubic_at(values, ends[0], from_y, from_x, samples[0])
            cubic_at(values, ends[1], to_y, to_x, samples[1])
            for channel in range(channels):
                before, change = samples[0, channel], samples[1, channel] - samples[0, channel]
                frame[channel, y, x] = before + change * late / (early + late)
                misfit[y, x] += change * change


@kernel
def _inside(y: float, x: float, rows: int, columns: int) -> float:
    return min(max(1 + min(y, x, rows - 1 - y, columns - 1 - x), 1e-3), 1.0)
