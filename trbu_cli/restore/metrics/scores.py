"""PSNR, SSIM and RE, gathered a chunk at a time."""

from dataclasses import dataclass, field
from statistics import fmean
from typing import Self

import numpy as np

from trbu_cli.core.layout import as_visual
from trbu_cli.core.model import Array, Booleans
from trbu_cli.core.text import finite
from trbu_cli.restore.metrics.norms import Norms, value_range
from trbu_cli.restore.metrics.ssim import mean_ssim


@dataclass(frozen=True)
class Scores:
    """`None` where a figure is undefined. The PSNR of an exact result is infinite."""

    psnr: float | None = None
    psnr_holes: float | None = None
    ssim: float | None = None
    re: float | None = None


@dataclass
class Scorer:
    """Scores a result whose chunks are added one by one, without holding them."""

    _norms: list[Norms] = field(default_factory=list)  # of each chunk
    _frame_norms: list[Norms] = field(default_factory=list)
    _ssims: list[float | None] = field(default_factory=list)
    _extremes: list[float] = field(default_factory=list)

    def add(
        self,
        result: Array,
        reference: Array,
        *,
        layout: str | None = None,
        target: Booleans | None = None,
        unscored: Booleans | None = None,
        is_frame: bool = False,
    ) -> Self:
        """Compare two arrays of one shape. `target` marks what was filled.

        Entries that are `unscored`, or not finite in the reference, are left out. SSIM is then
        undefined, as it is without a `layout`.
        """
        target, unscored = (
            np.broadcast_to(False if marks is None else marks, reference.shape)
            for marks in (target, unscored)
        )
        arrays = (result, reference, target, unscored)
        norms, (low, high) = Norms.of(*arrays), value_range(reference, unscored)
        self._norms.append(norms)
        self._extremes += (low, high) if norms.count else ()
        if layout and norms.count == result.size:
            self._ssims.append(mean_ssim(result, reference, layout, high - low))
        if is_frame:
            self._frame_norms.append(norms)
        elif layout and "t" in layout:
            self._frame_norms += map(Norms.of, *(as_visual(array, layout) for array in arrays))
        return self

    def overall(self) -> Scores:
        norms, peak = Norms.joined(self._norms), self._peak()
        ssims = [ssim for ssim in self._ssims if ssim is not None]
        ssim = fmean(ssims) if ssims and len(ssims) == len(self._norms) else None
        return Scores(norms.psnr(peak), norms.psnr_holes(peak), ssim, norms.re)

    def by_frame(self) -> dict[str, tuple[float | None, ...] | None]:
        """By their names in the JSON record. Every frame's peak is the whole clip's range."""
        peak, frames = self._peak(), self._frame_norms
        return {
            "psnr_frames": tuple(finite(norms.psnr(peak)) for norms in frames) or None,
            "re_frames": tuple(finite(norms.re) for norms in frames) or None,
        }

    def _peak(self) -> float:
        return max(self._extremes, default=0) - min(self._extremes, default=0)
