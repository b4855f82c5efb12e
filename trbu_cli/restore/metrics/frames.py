"""Scores of a clip and of each of its frames, gathered a frame at a time."""

from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from trbu_cli.core.layout import as_visual
from trbu_cli.core.model import Array, Booleans
from trbu_cli.core.text import finite
from trbu_cli.restore.metrics.norms import Norms, value_range
from trbu_cli.restore.metrics.scores import Scores
from trbu_cli.restore.metrics.ssim import mean_ssim

Figures = tuple[float | None, ...]  # None where a figure is undefined or infinite


@dataclass
class Tally:
    """The same figures as `score` gives for the whole clip, without holding it."""

    with_ssim: bool = True
    _norms: list[Norms] = field(default_factory=list)
    _ssims: list[float] = field(default_factory=list)  # of the frames that have one
    _ends: list[float] = field(default_factory=list)  # of the frames' ranges

    def add(self, result: Array, truth: Array, missing: Booleans, unknown: Booleans | None) -> None:
        """One frame, as (rows, columns, channels). The booleans broadcast to it."""
        unknown = np.asarray(False if unknown is None else unknown)
        norms, (low, high) = Norms.of(result, truth, missing, unknown), value_range(truth, unknown)
        self._norms.append(norms)
        self._ends += (low, high) if norms.count else ()
        if self.with_ssim and norms.count == truth.size:
            ssim = mean_ssim(result, truth, "yxc", high - low)
            self._ssims += () if ssim is None else (ssim,)

    def whole(self) -> Scores:
        ssim = fmean(self._ssims) if len(self._ssims) == len(self._norms) else None
        return Scores.of(Norms.joined(self._norms), self._peak(), ssim)

    def by_frame(self) -> dict[str, Figures]:
        """By their names in the JSON record. Every frame is held against the clip's range."""
        peak = self._peak()
        return {
            "psnr_frames": tuple(finite(norms.psnr(peak)) for norms in self._norms),
            "re_frames": tuple(finite(norms.re) for norms in self._norms),
        }

    def _peak(self) -> float:
        return max(self._ends, default=0) - min(self._ends, default=0)


def by_frame(
    result: Array, truth: Array, unknown: Booleans | None, layout: str | None
) -> dict[str, Figures]:
    """The figures of each frame of an array, if it has frames."""
    if layout is None or "t" not in layout:
        return {}
    void = np.broadcast_to(False if unknown is None else unknown, truth.shape)
    tally = Tally(with_ssim=False)
    for got, wanted, empty in zip(
        *(as_visual(a, layout) for a in (result, truth, void)), strict=True
    ):
        tally.add(got, wanted, np.zeros((), bool), empty)
    return tally.by_frame()
