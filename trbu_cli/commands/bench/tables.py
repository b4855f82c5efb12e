"""The results as tables for people, and as records for programs."""

import json
import re
from collections.abc import Sequence
from typing import NamedTuple

from trbu_cli.commands.bench.cases import RandomRing
from trbu_cli.commands.bench.summary import MeanSd, ResultLine, grouped, lowest_recovering_rate
from trbu_cli.commands.bench.trial import FORMAT_VERSION
from trbu_cli.commands.report.tables import csv_text
from trbu_cli.core.text import finite, printable

_METRICS = ("psnr", "ssim", "re", "seconds", "cpu_seconds")


class Table(NamedTuple):
    """Text alone. The first `labels` columns name a line, and the others are numbers."""

    header: list[str]
    body: list[list[str]]
    labels: int


def metrics_table(lines: Sequence[ResultLine]) -> Table:
    """Mean ± deviation. An empty column is left out."""
    planted = lines[0].recovered is not None
    columns = {
        "data": [line.data for line in lines],
        "mask": [line.mask_label for line in lines],
        "method": [line.label for line in lines],
    }
    errors = (line.mean_sd("re") for line in lines)
    is_tiny = planted or any(error and 0 < error.mean < 1e-3 for error in errors)
    for title, metric, form in (
        *(() if planted else (("PSNR", "psnr", ".2f"), ("SSIM", "ssim", ".3f"))),
        ("RE", "re", ".1e" if is_tiny else ".4f"),
        ("seconds", "seconds", ".2f"),
    ):
        columns[title] = [_formatted(line.mean_sd(metric), form) for line in lines]
    columns["paper's RE" if planted else "paper's PSNR"] = [
        format(line.cell.published, ".1e" if planted else ".2f") if line.cell.published else ""
        for line in lines
    ]
    columns["recovered"] = [f"{x.recovered} of {len(x.rows)}" if planted else "" for x in lines]
    columns["status"] = ["" if line.status == "ok" else line.status for line in lines]
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    body = [list(map(printable, cells)) for cells in zip(*columns.values(), strict=True)]
    return Table(list(columns), body, labels=3)


def thresholds_table(lines: Sequence[ResultLine]) -> Table:
    """For each planted tensor and method, the lowest rate that recovers it, beside the theory."""
    body = []
    for (data, label), alike in grouped(lines, lambda line: (line.data, line.label)).items():
        rate = lowest_recovering_rate(alike)
        ring = alike[0].cell.dataset.truth
        assert isinstance(ring, RandomRing)
        shares = (f"{share:.1%}" for share in ring.df_rates)
        body.append([data, printable(label), f"{100 * rate:g}%" if rate else "never", *shares])
    return Table(["data", "method", "recovers from", "df_M", "df_TR"], body, labels=2)


def as_markdown(table: Table) -> str:
    """A pipe table."""

    def row(cells: Sequence[str]) -> str:
        plain = (re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", cell) for cell in cells)
        return f"| {' | '.join(plain)} |\n"

    rule = "|" + "---|" * table.labels + "---:|" * (len(table.header) - table.labels) + "\n"
    return row(table.header) + rule + "".join(map(row, table.body))


def as_json(lines: Sequence[ResultLine]) -> str:
    """Strict JSON."""
    document = {"version": FORMAT_VERSION, "results": list(map(_record, lines))}
    return json.dumps(document, allow_nan=False, indent=1) + "\n"


def as_csv(lines: Sequence[ResultLine]) -> str:
    """The records of `as_json`, each with the format's version."""
    records = [{"version": FORMAT_VERSION} | _record(line) for line in lines]
    return csv_text(list(records[0]), records)


def _record(line: ResultLine) -> dict[str, object]:
    record: dict[str, object] = {
        "data": line.data,
        "mask": line.cell.mask.name,
        "rate": line.cell.mask.rate,
        "method": line.cell.method.name,
        "vdt": line.vdt,
        "step_length": line.step_length,
        "trials": len(line.rows),
        "status": line.status,
    }
    for metric in _METRICS:
        mean, deviation = line.mean_sd(metric) or (None, None)
        record |= {metric: finite(mean), f"{metric}_sd": deviation}
    per_df_m, per_df_tr = line.ratios or (None, None)
    return record | {
        "published": line.cell.published,
        "recovered": line.recovered,
        "samples_per_df_m": per_df_m,
        "samples_per_df_tr": per_df_tr,
    }


def _formatted(value: MeanSd | None, form: str) -> str:
    return " ± ".join(format(part, form) for part in value or () if part is not None)
