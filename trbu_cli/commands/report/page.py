"""Records as one HTML page that needs no other file and no network."""

import math
import secrets
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

from jinja2 import Environment, StrictUndefined

from trbu_cli.commands.record import FillRecord
from trbu_cli.commands.report.tables import REPORT_VERSION
from trbu_cli.commands.report.views import HEAT
from trbu_cli.core.version import __version__


@dataclass(frozen=True)
class Plot:
    title: str
    across: str
    runs: list[str]  # SVG points in a square of side 100; a gap in the values starts a new run
    first: int
    last: int
    low: str
    high: str


def as_html(records: Sequence[FillRecord], arguments: Sequence[str], *, is_batch: bool) -> str:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["figure"] = _figure
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    return template.render(
        records=records,
        is_batch=is_batch,
        plots=[] if is_batch else _plots(records[0]),
        command=shlex.join(["trbu", *arguments]),
        heat=", ".join(f"rgb{colour}" for colour in HEAT),
        nonce=secrets.token_hex(16),
        program=f"trbu {__version__}",
        report_version=REPORT_VERSION,
    )


def _figure(value: float | None, pattern: str) -> str:
    return "" if value is None else "∞" if value == math.inf else format(value, pattern)


def _plots(record: FillRecord) -> list[Plot]:
    changes = record.illustrations.changes if record.illustrations else ()
    shares = record.illustrations.missing_by_frame if record.illustrations else ()
    plots = (
        _plot("PSNR of each frame, in dB", "frame", record.psnr_frames or ()),
        _plot("Missing share of each frame, in %", "frame", [100 * share for share in shares]),
        _plot("Convergence: relative change, on a log scale", "step", changes, log=True),
    )
    return [plot for plot in plots if plot]


def _plot(
    title: str, across: str, values: Sequence[float | None], *, log: bool = False
) -> Plot | None:
    shown = {
        index: value
        for index, value in enumerate(values)
        if value is not None and math.isfinite(value) and (value > 0 or not log)
    }
    if not shown:
        return None
    low, high = min(shown.values()), max(shown.values())
    place = math.log if log else float
    runs: list[list[str]] = []
    for index, value in shown.items():
        height = (place(value) - place(low)) / (place(high) - place(low)) if high > low else 0.5
        point = f"{100 * index / max(len(values) - 1, 1):.2f},{100 - 100 * height:.1f}"
        if index - 1 not in shown:
            runs.append([point])  # twice, so that a lone point is drawn
        runs[-1].append(point)
    first = int(across == "step")
    last = first + len(values) - 1
    return Plot(title, across, list(map(" ".join, runs)), first, last, f"{low:.3g}", f"{high:.3g}")
