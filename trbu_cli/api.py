"""The Python door: check the caller's arrays, and hand them on."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from trbu_cli.core.errors import InputError
from trbu_cli.core.layout import check_layout
from trbu_cli.core.model import Array, Booleans, Progress, Result
from trbu_cli.core.settings import Effort, Factors, RankCap, Settings
from trbu_cli.restore.fill.array import fill
from trbu_cli.runtime.resources import open_resources

_MOST_COLOUR_CHANNELS = 4


def complete(
    array: ArrayLike,
    missing: ArrayLike | None = None,
    *,
    method: str | None = None,
    effort: Effort = "normal",
    layout: str | None = None,
    vdt: str = "auto",
    mu0: float | None = None,
    beta: float | None = None,
    max_iter: int | None = None,
    tol: float | None = None,
    step_length: int | None = None,
    weights: Sequence[float] | None = None,
    rank_cap: RankCap | None = None,
    seed: int = 0,
    jobs: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Fill the missing entries of an array. The array itself is never changed.

    `missing` is true at the holes, and has the array's shape or, for a picture or clip, that of
    its rows and columns. NaN and the mask of a masked array count as missing too.

    `layout` names the axes of a picture or clip, such as `"yxc"` or `"tyxc"`, or is `"tensor"`
    for a plain tensor. Left out, an H×W×C array with up to 4 channels and an H×W array of 8- or
    16-bit unsigned integers are pictures, and anything else is a plain tensor.

    `progress` is called with the share that is done. `memory` is in bytes, or such as `"4G"`.
    The other options are those of `trbu complete`.

    >>> import numpy as np
    >>> table = np.outer(np.arange(1.0, 9), np.arange(1.0, 9))
    >>> table[2, 3] = np.nan
    >>> float(complete(table).data[2, 3].round(3))
    12.0
    """
    settings = Settings(
        method=method,
        effort=effort,
        vdt=vdt,
        mu0=mu0,
        beta=beta,
        max_iter=max_iter,
        tol=tol,
        step_length=step_length,
        weights=None if weights is None else tuple(weights),
        rank_cap=rank_cap,
        seed=seed,
    )
    data = np.asarray(np.ma.getdata(array))
    if data.dtype.kind not in "biuf":
        raise InputError(f"the array holds {data.dtype} values: give it real numbers")
    if layout is None:
        layout = _guess_layout(data, vdt)
    else:
        layout = None if layout == "tensor" else check_layout(layout, data.shape)
    holes = np.False_ if missing is None else _aligned(np.asarray(missing), data.shape, layout)
    if np.ma.is_masked(array):
        holes = holes | np.ma.getmaskarray(np.ma.asarray(array))
    if data.dtype.kind == "f" and np.isnan(data.min(initial=0)):
        holes = holes | np.isnan(data)
    with open_resources(jobs, memory, scheduler) as resources:
        missing = np.asarray(holes)
        return fill(data, missing, layout, settings, resources=resources, progress=progress)


def _guess_layout(data: Array, vdt: str) -> str | None:
    factors_given = Factors.given_in(vdt) is not None
    if data.ndim == 2 and (factors_given or (data.dtype.kind == "u" and data.itemsize <= 2)):
        return "yx"
    if data.ndim == 3 and (factors_given or data.shape[2] <= _MOST_COLOUR_CHANNELS):
        return "yxc"
    return None


def _aligned(missing: Array, shape: tuple[int, ...], layout: str | None) -> Booleans:
    """`missing` as booleans that broadcast to `shape`."""
    if missing.dtype != bool:
        if missing.dtype.kind not in "iuf" or not np.isin(missing, (0, 1, 255)).all():
            raise InputError("missing must be booleans that are true at the holes, such as m > 0")
        missing = missing != 0
    if missing.shape == shape:
        return missing
    for axes in ("yx", "tyx") if layout else ():
        kept = [axis in axes for axis in layout or ""]
        spread = tuple(size if keep else 1 for size, keep in zip(shape, kept, strict=True))
        if missing.shape in (spread, tuple(np.compress(kept, shape))):
            return missing.reshape(spread)
    raise InputError(
        f"missing has the shape {missing.shape}, but the array has {shape}: give it the array's "
        "shape, or that of a picture's rows and columns"
    )
