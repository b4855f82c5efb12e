"""Records as CSV and as JSON."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence

from trbu_cli.commands.record import FillRecord

REPORT_VERSION = 1
_SEPARATORS = {"shape": "x", "notes": " | "}  # other lists are written as JSON


def as_json(records: Sequence[FillRecord]) -> str:
    files = [record.as_dict() for record in records]
    return json.dumps({"version": REPORT_VERSION, "files": files}, allow_nan=False, indent=1) + "\n"


def as_csv(records: Sequence[FillRecord]) -> str:
    """The fields of `--json` as columns, the record's version among them."""
    rows = ({name: _cell(name, it) for name, it in record.as_dict().items()} for record in records)
    return csv_text(list(FillRecord(input="").as_dict()), rows)


def _cell(name: str, value: object) -> object:
    if isinstance(value, tuple) and name in _SEPARATORS:
        return _SEPARATORS[name].join(map(str, value))
    return json.dumps(value) if isinstance(value, tuple | dict) else value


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
