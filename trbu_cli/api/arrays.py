"""`complete()` and `find()`: the Python calls for arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from trbu_cli.api.dataset import complete_dataset
from trbu_cli.api.inputs import Area, Objects, masked_input, samples_of
from trbu_cli.api.keywords import Columns, Keywords, Kinds, Nodata, Ranges
from trbu_cli.commands.parsing import solver_settings
from trbu_cli.core.errors import UsageError
from trbu_cli.core.layout import arrange
from trbu_cli.core.model import Booleans, Progress, Result, progress_between
from trbu_cli.core.samples import Samples
from trbu_cli.core.settings import Effort, RankCap, Settings, refusal
from trbu_cli.core.table_options import DateOrder
from trbu_cli.find.finding import Finding
from trbu_cli.find.kinds import KINDS, Polarity
from trbu_cli.io.labelled import is_a
from trbu_cli.restore.route import Restorer
from trbu_cli.runtime.resources import open_resources

_SEARCH_SHARE = 0.4  # of the time


@dataclass(frozen=True)
class FindResult:
    """What `find` has found."""

    mask: Booleans  # true at the defects; it has the array's axes, but for the channels
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]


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
    classes: bool | None = None,
    denoise: bool = False,
    jobs: int | None = None,
    memory: int | str | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    range: Ranges | None = None,
    within: Area | list[Area] | None = None,
    protect: Area | list[Area] | None = None,
    max_gap: int | None = None,
    find: str | Sequence[str] = (),
    sensitivity: float = 1,
    polarity: Polarity | None = None,
    skip_finding: int | Sequence[int] = (),
    box: Sequence[int] | Sequence[Sequence[int]] | None = None,
    nodata: Nodata | None = None,
    grow: int = 0,
    estimate: bool = False,
    time: Columns | None = None,
    by: Columns | None = None,
    date_order: DateOrder | None = None,
    add_rows: bool = False,
    kind: Kinds | None = None,
    follow: Objects | None = None,
) -> Result:
    """Fill the missing entries of an array. The array itself is never changed.

    Parameters
    ----------
    array
        Real numbers of any shape, also as an xarray `DataArray` or `Dataset`, or a pandas
        `DataFrame` or `Series`. NaN, ±Inf and the mask of a masked array count as missing.
    missing
        True at the holes. It has the array's shape or, for a picture or clip, that of its rows
        and columns.
    method
        One of the methods of `trbu complete --help`. The default suits the data.
    effort
        Time against quality: "fast", "normal" or "best".
    layout
        The axes of a picture or clip, such as "yxc" or "tyxc", of a volume, such as "zyx", or
        "tensor" for a plain tensor.
        Left out, H×W×C with up to 4 channels and H×W of `uint8` or `uint16` are pictures, and
        anything else is a plain tensor. In `uint8` or `uint16` data whose last axis is 2 or 4
        channels, the last channel is alpha, and is filled apart from the colours.
    vdt
        The factors that turn a picture into a tensor: "auto", "none", or such as "4,4,4/2,4,8".
    mu0, beta
        The first ADMM penalty, and its growth at each step.
    max_iter, tol
        Stop after this many steps, or when a step's relative change falls below `tol`.
    step_length, weights
        How many axes form the rows of each unfolding, and one weight for each unfolding.
    rank_cap
        The most singular values to keep: "auto", "none" or a number.
    seed
        Seeds the method's random choices.
    classes
        True fills with existing values only, as class codes need. Left out, that is done where the
        data plainly are classes and no method is named.
    denoise
        Also replace the known samples with a model's, and reject outliers.
    jobs
        How many cores to use. It never changes the result.
    memory
        The memory to stay within, in bytes or such as "4G".
    scheduler
        The address of a Dask cluster to solve on.
    progress
        Is called with the share that is done, from 0 to 1.
    range
        The lowest and highest value of a fill, such as (0, 1) or (0, None). For a table, also a
        mapping from the names of columns to these.
    within, protect
        Holes lie only inside `within`, and never inside `protect`. Each is booleans like
        `missing`, a tuple (x, y, width, height), or a list of these.
    max_gap
        Leave each region of NaN that reaches further than this from any known sample.
    find, sensitivity
        The kinds of defect to find and fill, such as "logo" or ["dirt", "scratches"], and how
        faint they may be, from 0.1 to 10. The notes say what was found.
    polarity
        Find only "light" defects, only "dark" ones, or "both". Left out, cracks are light, and all
        other kinds may be either.
    skip_finding
        The numbers of findings to leave alone, as the notes give them.
    box, nodata
        More holes: a tuple (x, y, width, height) or a list of them, and a value that means missing,
        several, or for a table a mapping from the names of columns to these.
    grow
        Widen all holes by this many pixels.
    estimate
        Also estimate the error in the holes, from test holes in the known part.
    time, by
        A table's column of times, and those that say whose measurements a row holds. They may be
        levels of its index. Left out, they are guessed, and "none" means that there are none.
    date_order
        "dmy" or "mdy", for dates as text that do not show whether the day or the month comes first.
    add_rows
        Insert and fill a row for each time that a series skips.
    kind
        A mapping from the names of columns to their kinds, such as {"wind": "angle"}.
    follow
        Objects to follow through a clip and remove: an area like those of `within` in the first
        frame, a list of them, or a mapping from the numbers of frames to these.

    Returns
    -------
    Result
        Its `data` has the array's shape and type, and the labels of an xarray or pandas object.
        With `estimate`, it has `estimated_rmse_holes`, `estimated_psnr_holes` and `uncertainty`.

    Raises
    ------
    UsageError, InputError, SolverError, MissingDependencyError
        The message names the cause and the fix.

    Examples
    --------
    >>> import numpy as np
    >>> table = np.outer(np.arange(1.0, 9), np.arange(1.0, 9))
    >>> table[2, 3] = np.nan
    >>> float(complete(table).data[2, 3].round(3))
    12.0
    """
    arguments, keywords = dict(locals()), Keywords({"--mask": "missing"})
    advance = progress or (lambda _: None)
    with keywords.in_errors():
        if is_a(array, "xarray", "Dataset"):
            return complete_dataset(complete, arguments)
        settings, given = solver_settings(arguments), samples_of(array, arguments)
        samples, source = given.samples, masked_input(given, arguments)
        searched = _SEARCH_SHARE * source.prepared_share
        source.check(progress_between(advance, 0, searched))
        masked, filled = source.whole(), (1 + searched) / 2 if estimate else 1
        if _needs_all_channels(samples, masked.mask.missing, settings):
            samples.last_channel = "colour"
        with open_resources(jobs, memory, scheduler) as resources:
            restorer = Restorer(settings, resources, progress_between(advance, searched, filled))
            result = restorer.restore_array(masked)
            notes = [*given.notes, *source.notes, *source.tally.notes(), *result.notes]
            if estimate:
                from trbu_cli.restore.uncertainty.estimator import Estimator

                estimator = Estimator(restorer, progress_between(advance, filled, 1), with_map=True)
                errors = estimator.add(samples, masked.mask, weight=1)
                errors = errors if restorer.filled else np.zeros(samples.data.shape, np.float32)
                uncertainty = None if errors is None else given.labelled(errors)
                figures = estimator.fields(notes, of_excerpts=False)
                result = replace(result, uncertainty=uncertainty, **figures)
    advance(1)
    data = given.filled(result.data, np.broadcast_to(masked.mask.target, result.data.shape))
    return replace(result, data=data, notes=keywords.in_notes(notes))


def find(
    array: ArrayLike,
    kinds: str | Sequence[str] = (),
    *,
    follow: Objects | None = None,
    layout: str | None = None,
    sensitivity: float = 1,
    polarity: Polarity | None = None,
    skip_finding: int | Sequence[int] = (),
    within: Area | list[Area] | None = None,
    protect: Area | list[Area] | None = None,
    grow: int = 0,
    progress: Progress | None = None,
) -> FindResult:
    """Find the defects of a picture or clip, as `trbu mask --find` does.

    Parameters
    ----------
    array
        A picture, or a clip with its `layout`.
    kinds
        What to find, such as "dust" or ["dirt", "scratches"]. `trbu mask --help` lists them.
    follow, layout, sensitivity, polarity, skip_finding, within, protect, grow, progress
        As for `complete`.

    Returns
    -------
    FindResult
        Its `mask` is ready for `complete`, and its `findings` say what lies where.

    Raises
    ------
    UsageError, InputError
        The message names the cause and the fix.

    Examples
    --------
    >>> import numpy as np
    >>> picture = np.full((24, 32), 100, np.uint8)
    >>> picture[5, 7] = 255
    >>> [(each.kind, each.box) for each in find(picture, "pixels").findings]
    [('pixels', Box(x=7, y=5, width=1, height=1))]
    """
    arguments = dict(locals(), find=kinds)
    keywords = Keywords({"--find": "kinds", "--box": "the box of complete()"})
    with keywords.in_errors():
        if not len(kinds) and follow is None:
            raise refusal("--find", kinds, f"any of {', '.join(KINDS)}")
        given = samples_of(array, arguments)
        samples = given.samples
        if not (axes := samples.axes):
            raise UsageError("the array is no picture: name its axes with layout, such as 'tyxc'")
        source = masked_input(given, arguments | {"includes_nodata": False})
        source.tally.keeps_holes = True
        source.prepare(progress or (lambda _: None))
    target = np.broadcast_to(source.whole().mask.target, samples.data.shape)
    mask = np.any(arrange(target, axes, axes.replace("c", "") + "c"), axis=-1)
    notes = keywords.in_notes([*source.notes, *source.tally.notes()])
    return FindResult(mask, tuple(source.tally.findings), notes)


def _needs_all_channels(samples: Samples, missing: Booleans, settings: Settings) -> bool:
    """Whether the call only makes sense if what looks like alpha is filled with the colours."""
    if samples.last_channel == "colour":
        return False
    is_per_axis = samples.data.shape[-1] == 2 and (settings.weights or settings.step_length)
    return bool(is_per_axis or missing[..., -1].all() or missing[..., 0].all())
