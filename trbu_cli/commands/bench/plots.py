"""Plots, and the contact sheet of results. No window is opened, and no name is read as math."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from trbu_cli.commands.bench.cases import Case, RandomRing
from trbu_cli.commands.bench.summary import MeanSd, ResultLine, grouped
from trbu_cli.core.model import Array
from trbu_cli.core.text import printable
from trbu_cli.io.atomic import atomic_write

_MOST_PANELS = 12  # of a plot, and cases of a sheet
_SHEET_COLUMNS = 7
_COLOURS, _MARKERS = "tab10", "osD^vP*"
_RATE = "entries kept (%)"
_TITLES = {
    "psnr": "PSNR (dB)",
    "re": "relative error",
    "recovered": "trials recovered (%)",
    "seconds": "seconds",
}


def curves(lines: Sequence[ResultLine], metric: str, path: Path) -> None:
    """A metric against the rate: a panel for each dataset and kind of mask, the means first."""
    ordered = sorted(lines, key=lambda line: not line.is_mean)
    panels = grouped(ordered, lambda line: f"{line.data}, {line.cell.mask.name}")
    methods = list(grouped(lines, lambda line: line.cell.method.name + str(line.step_length)))

    def mean_sd(line: ResultLine) -> MeanSd:
        if metric == "recovered":
            return MeanSd(100 * line.share_recovered, None)
        found = line.mean_sd(metric)
        return found if found and math.isfinite(found.mean) else MeanSd(math.nan, None)

    with _panels(min(len(panels), _MOST_PANELS), 3, (4.8, 4), path) as (figure, all_axes):
        legend = {}
        for axes, (name, panel) in zip(all_axes, panels.items(), strict=False):
            series = grouped(panel, lambda line: line.label)
            has_curves = len({line.cell.mask.rate for line in panel}) > 1
            for place, (label, alike) in enumerate(series.items()):
                alike.sort(key=lambda line: line.cell.mask.rate or 0)
                number = methods.index(alike[0].cell.method.name + str(alike[0].step_length))
                means, deviations = zip(*map(mean_sd, alike), strict=True)
                rates = [100 * (line.cell.mask.rate or 0) for line in alike]
                drawn = axes.errorbar(
                    rates if has_curves else [place],
                    means,
                    [deviation or 0 for deviation in deviations],
                    color=matplotlib.colormaps[_COLOURS](number % 10),
                    marker=_MARKERS[number % len(_MARKERS)],
                    markersize=5,
                    linestyle="--" if alike[0].vdt is False else "-",
                    fillstyle="none" if alike[0].vdt is False else "full",
                )
                if has_curves:
                    legend[printable(label)] = drawn.lines[0]
            axes.set(ylabel=_TITLES[metric])
            if has_curves:
                axes.set(title=printable(name), xlabel=_RATE)
            else:
                axes.set(title=printable(f"{panel[0].data}, {panel[0].mask_label}"))
                axes.set_xticks(range(len(series)), list(map(printable, series)), rotation=90)
            if metric in ("seconds", "re") and any(mean_sd(x).mean > 0 for x in panel):
                axes.set_yscale("log")
                axes.yaxis.set_major_formatter("{x:g}")
                axes.yaxis.set_minor_formatter("")
            axes.grid(alpha=0.3)
        if legend:
            figure.set_figwidth(figure.get_figwidth() + 1.8)
            figure.legend(legend.values(), legend, loc="outside right upper", fontsize="small")


def phase_map(lines: Sequence[ResultLine], path: Path) -> None:
    """The share of trials that recover, by rank and rate, under the df_M and df_TR curves."""
    panels = grouped(lines, lambda line: line.label)
    with _panels(len(panels), 3, (5, 4.2), path) as (figure, all_axes):
        for axes, (label, panel) in zip(all_axes, panels.items(), strict=True):
            shares = {
                (line.cell.dataset.truth, line.cell.mask.rate or 0): line.share_recovered
                for line in panel
                if isinstance(line.cell.dataset.truth, RandomRing)
            }
            rings = sorted({ring for ring, _ in shares}, key=lambda ring: ring.rank)
            rates = sorted({rate for _, rate in shares})
            grid = [[shares[ring, rate] for ring in rings] for rate in rates]
            across = _edges([ring.rank for ring in rings], 1)
            up = _edges([100 * rate for rate in rates], 5).clip(0, 100)
            mesh = axes.pcolormesh(across, up, grid, cmap="gray", vmin=0, vmax=1)
            ranks = range(max(math.floor(across[0]), 1), math.ceil(across[-1]) + 1)
            limits = 100 * np.array([RandomRing(rings[0].shape, rank).df_rates for rank in ranks])
            axes.plot(ranks, limits[:, 0], color="tab:red", label="df_M")
            axes.plot(ranks, limits[:, 1], color="tab:cyan", label="df_TR")
            axes.set(title=printable(label), xlabel="ring rank", ylabel=_RATE)
            axes.set(xlim=across[[0, -1]], ylim=(0, up[-1]), xticks=[ring.rank for ring in rings])
            axes.set_facecolor("#dde6f0")  # where nothing was run
            axes.legend(loc="upper left")
        figure.colorbar(mesh, ax=all_axes, label="share of trials recovered")


def sheet(
    lines: Sequence[ResultLine], seed: int, picture_of: Callable[[str], Path], path: Path
) -> None:
    """For the first cases: the original, the masked input, and each method's first trial."""
    cases = list(grouped(lines, lambda line: (line.data, line.mask_label)).values())[:_MOST_PANELS]
    width = max(map(len, cases)) + 2
    columns = math.ceil(width / math.ceil(width / _SHEET_COLUMNS))
    per_case = columns * math.ceil(width / columns)
    with _panels(per_case * len(cases), columns, (2, 2.25), path) as (_, all_axes):
        for axes in all_axes:
            axes.set_axis_off()
        for number, alike in enumerate(cases):
            dataset = alike[0].cell.dataset
            case = Case(dataset, alike[0].cell.mask, 0, seed)
            tiles = [
                (alike[0].data, dataset.preview(case.truth())),
                (alike[0].mask_label, dataset.preview(case.truth(), case.missing())),
            ]
            for line in alike:
                row, picture = line.rows[0], np.full_like(tiles[0][1], 230)
                with suppress(OSError), Image.open(picture_of(row.key)) as stored:
                    picture = np.asarray(stored)
                result = f"{row.psnr:.2f} dB" if row.psnr is not None else row.status
                tiles.append((f"{line.label}: {result}", picture))
            for axes, (title, picture) in zip(all_axes[number * per_case :], tiles, strict=False):
                axes.imshow(picture)
                axes.set_title(printable(title)[-34:], fontsize=8)


@contextmanager
def _panels(
    count: int, most_columns: int, inches: tuple[float, float], path: Path
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Axes in a grid, saved to `path` when the block ends."""
    columns = min(count, most_columns)
    rows = math.ceil(count / columns)
    plain_text = matplotlib.rc_context({"text.parse_math": False, "text.usetex": False})
    with plain_text, warnings.catch_warnings(action="ignore"):  # a font may lack a name's letters
        figure = Figure((columns * inches[0], rows * inches[1]), layout="constrained")
        yield figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
        with atomic_write(path) as temporary:
            figure.savefig(temporary, format="png", dpi=110)


def _edges(centres: Sequence[float], lone_width: float) -> Array:
    """The borders of cells around these centres."""
    gaps = np.diff(centres) if len(centres) > 1 else np.array([lone_width])
    inner = np.array(centres[:-1]) + gaps[: len(centres) - 1] / 2
    return np.array([centres[0] - gaps[0] / 2, *inner, centres[-1] + gaps[-1] / 2])
