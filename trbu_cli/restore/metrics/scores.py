"""PSNR, SSIM and RE."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.restore.metrics.norms import Norms, value_range
from trbu_cli.restore.metrics.ssim import mean_ssim


@dataclass(frozen=True)
class Scores:
    """`None` where a figure is undefined. The PSNR of an exact result is infinite."""

    psnr: float | None = None
    psnr_holes: float | None = None
    ssim: float | None = None
    re: float | None = None

    @classmethod
    def of(cls, norms: Norms, peak: float, ssim: float | None) -> Self:
        return cls(norms.psnr(peak), norms.psnr_holes(peak), ssim, norms.re)


def score(
    result: Array,
    reference: Array,
    *,
    missing: Booleans | None = None,
    layout: str | None = None,
    unknown: Booleans | None = None,
) -> Scores:
    """Compare two arrays of one shape.

    Entries where the reference is `unknown` or not finite are left out; SSIM is then undefined,
    as it is without a `layout`.
    """
    holes, unknown = (np.asarray(False if marks is None else marks) for marks in (missing, unknown))
    norms = Norms.of(result, reference, holes, unknown)
    low, high = value_range(reference, unknown)
    is_whole = norms.count == result.size
    ssim = mean_ssim(result, reference, layout, high - low) if layout and is_whole else None
    return Scores.of(norms, high - low, ssim)
