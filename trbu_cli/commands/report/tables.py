"""Outcomes as CSV and as JSON."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence

from trbu_cli.commands.outcome import Outcome

REPORT_VERSION = 1


def as_json(outcomes: Sequence[Outcome]) -> str:
    files = [outcome.as_dict() for outcome in outcomes]
    return json.dumps({"version": REPORT_VERSION, "files": files}, allow_nan=False, indent=1) + "\n"


def as_csv(outcomes: Sequence[Outcome]) -> str:
    """The fields of `--json` as columns, the record's version among them."""
    rows = (
        outcome.as_dict()
        | {
            "shape": outcome.shape and "x".join(map(str, outcome.shape)),
            "settings": outcome.settings and json.dumps(outcome.settings),
            "notes": " | ".join(outcome.notes),
            "psnr_frames": outcome.psnr_frames and json.dumps(outcome.psnr_frames),
            "re_frames": outcome.re_frames and json.dumps(outcome.re_frames),
        }
        for outcome in outcomes
    )
    return csv_text(list(Outcome(input="").as_dict()), rows)


def csv_text(fields: Sequence[str], rows: Iterable[Mapping[str, object]]) -> str:
    """A table in which no spreadsheet finds a formula."""
    text = io.StringIO()
    # Text is always quoted: a spreadsheet may split at semicolons or tabs, and begin a cell there.
    table = csv.DictWriter(text, fields, quoting=csv.QUOTE_NONNUMERIC)
    table.writeheader()
    table.writerows({name: safe_cell(value) for name, value in row.items()} for row in rows)
    return text.getvalue()


def safe_cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    if not isinstance(value, str):
        return value
    is_formula = value.lstrip().startswith(tuple("=+-@＝＋－＠")) or value.startswith(
        tuple("\t\r\n")
    )
    return f"'{value}" if is_formula else value
