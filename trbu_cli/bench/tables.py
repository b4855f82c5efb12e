"""The results as a table for people, in Markdown and LaTeX, and as records in CSV and JSON."""

import csv
import io
import json
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from trbu_cli import theory
from trbu_cli.bench.cases import Ring
from trbu_cli.bench.summary import FIGURES, Line, Spread, grouped, lowest_recovering_rate
from trbu_cli.bench.trial import FORMAT_VERSION, finite
from trbu_cli.report.tables import safe_cell

_LATEX = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},  # after \\ these would be its arguments
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
}


class Table(NamedTuple):
    """Text alone. The first `labels` columns name a line, and the others are figures."""

    header: list[str]
    body: list[list[str]]
    labels: int


def visible(text: str) -> str:
    """The text with whatever cannot be shown spelt out."""
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)


def figures_table(lines: Sequence[Line]) -> Table:
    """Mean ± deviation. A column that says nothing is left out."""
    planted = lines[0].recovered is not None
    columns = {
        "data": [line.data for line in lines],
        "mask": [line.damage for line in lines],
        "method": [line.label for line in lines],
    }
    for title, figure, form in (
        *(() if planted else (("PSNR", "psnr", ".2f"), ("SSIM", "ssim", ".3f"))),
        ("RE", "re", ".1e" if planted else "#.3g"),
        ("seconds", "seconds", ".2f"),
    ):
        columns[title] = [_spelt(line.spread(figure), form) for line in lines]
    columns["paper's RE" if planted else "paper's PSNR"] = [
        format(line.cell.published, ".1e" if planted else ".2f") if line.cell.published else ""
        for line in lines
    ]
    columns["recovered"] = [f"{x.recovered} of {len(x.rows)}" if planted else "" for x in lines]
    columns["status"] = ["" if line.status == "ok" else line.status for line in lines]
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    body = [list(map(visible, cells)) for cells in zip(*columns.values(), strict=True)]
    return Table(list(columns), body, labels=3)


def thresholds_table(lines: Sequence[Line]) -> Table:
    """For each planted tensor and method, the lowest rate that recovers it, beside the theory."""
    body = []
    for (data, label), alike in grouped(lines, lambda line: (line.data, line.label)).items():
        rate = lowest_recovering_rate(alike)
        ring = alike[0].cell.subject.truth
        assert isinstance(ring, Ring)
        shares = (f"{share:.1%}" for share in freedom_shares(ring))
        body.append([data, visible(label), f"{100 * rate:g}%" if rate else "never", *shares])
    return Table(["data", "method", "recovers from", "df_M", "df_TR"], body, labels=2)


def freedom_shares(ring: Ring) -> tuple[float, float]:
    """df_M and df_TR as sampling rates."""
    shape, entries = ring.shape, math.prod(ring.shape)
    return theory.df_matrix(shape, ring.rank) / entries, theory.df_ring(shape, ring.rank) / entries


def as_markdown(table: Table) -> str:
    """A pipe table."""

    def row(cells: Sequence[str]) -> str:
        plain = (re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", cell) for cell in cells)
        return f"| {' | '.join(plain)} |\n"

    rule = "|" + "---|" * table.labels + "---:|" * (len(table.header) - table.labels) + "\n"
    return row(table.header) + rule + "".join(map(row, table.body))


def as_latex(table: Table) -> str:
    """A `tabular` that needs no package."""

    def row(cells: Sequence[str]) -> str:
        return " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in cells) + " \\\\\n"

    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    parts = (f"\\begin{{tabular}}{{{columns}}}\n", row(table.header), "".join(map(row, table.body)))
    return "\\hline\n".join([*parts, "\\end{tabular}\n"])


def as_json(lines: Sequence[Line]) -> str:
    """Strict JSON."""
    document = {"version": FORMAT_VERSION, "results": list(map(_record, lines))}
    return json.dumps(document, allow_nan=False, indent=1) + "\n"


def as_csv(lines: Sequence[Line]) -> str:
    """The same records, each with the format's version."""
    records = [{"version": FORMAT_VERSION} | _record(line) for line in lines]
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(records[0])
    writer.writerows(map(safe_cell, record.values()) for record in records)
    return text.getvalue()


def _record(line: Line) -> dict[str, object]:
    record: dict[str, object] = {
        "data": line.data,
        "mask": line.cell.mask.name,
        "rate": line.cell.mask.rate,
        "method": line.cell.entrant.name,
        "vdt": line.vdt,
        "step_length": line.step_length,
        "trials": len(line.rows),
        "status": line.status,
    }
    for figure in FIGURES:
        mean, deviation = line.spread(figure) or (None, None)
        record |= {figure: finite(mean), f"{figure}_sd": deviation}
    per_df_m, per_df_tr = line.ratios or (None, None)
    return record | {
        "published": line.cell.published,
        "recovered": line.recovered,
        "samples_per_df_m": per_df_m,
        "samples_per_df_tr": per_df_tr,
    }


def _spelt(spread: Spread | None, form: str) -> str:
    return " ± ".join(format(value, form) for value in spread or () if value is not None)
