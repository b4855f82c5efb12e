"""How fast each part of a frame moves, roughly and cheaply."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.model import Array, Booleans
from trbu_cli.imaging.flow import flow
from trbu_cli.imaging.pyramid import pyramid
from trbu_cli.imaging.reduction import block_sums

_SIDE, _CELL = 140, 4  # reduced pixels: at most on the shorter side, and of a vector's square
_SAMPLES = 3  # along each side of a reduced pixel


@dataclass(frozen=True)
class Speeds:
    values: Array  # pixels a frame, for each square
    side: int  # of a square

    @classmethod
    def between(cls, *frames: tuple[Array, Booleans]) -> Self:
        """Two frames, each as a plane in any unit, and where that is missing."""
        factor = -(-min(frames[0][0].shape) // _SIDE)
        block = min(factor, _SAMPLES)
        step = -(-factor // block)
        greys, hidden = [], []
        for plane, missing in frames:
            some = plane[::step, ::step].astype(np.promote_types(plane.dtype, np.float32))
            unknown = missing[::step, ::step] | ~np.isfinite(some)
            some[unknown] = 0
            greys.append(block_sums(some / block**2, block))
            hidden.append(block_sums(unknown, block) > 0)
        known = np.array(greys)[~np.array(hidden)] if not np.all(hidden) else np.zeros(1)
        low, high = np.percentile(known[:: known.size // 2000 + 1], (1, 99), method="nearest")
        unit = (high / 255 - low / 255) or 1
        first, second = (
            pyramid((grey.clip(low, high) / unit - low / unit).astype(np.float32)[None], marks)
            for grey, marks in zip(greys, hidden, strict=True)
        )
        motion = flow(first, second, _CELL, 1)
        return cls(np.abs(motion).max(axis=2) * (block * step), _CELL * block * step)

    def fastest_in(self, box: Box) -> float:
        return float(self.values[box.in_cells(self.side).slices].max())
