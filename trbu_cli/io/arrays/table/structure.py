"""Which rows of a table are data, and which are its title, header and footer."""

import re
from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile

from trbu_cli.core.errors import InputError
from trbu_cli.core.text import shortened
from trbu_cli.io.arrays.table.cells import TableRow
from trbu_cli.io.arrays.table.numbers import is_missing, is_number

_SAMPLE_ROWS = 2000
_MOST_PADDING = 8  # cells that short lines leave out, for each that is there
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg|median|std)\W*", re.IGNORECASE
)
_YEARS = range(1800, 2200)


@dataclass(frozen=True)
class TableParts:
    body: list[TableRow]
    names: list[str]  # of each column; empty where the header has none
    notes: list[str]


def find_structure(everything: list[TableRow]) -> TableParts:
    """Compare the rows at the top and the bottom with the bulk of the table."""
    plain = [row for row in everything if not _is_comment(row)]
    bulk = _Bulk(plain if any(any(map(is_number, _texts(row))) for row in plain) else everything)
    rows = [row for row in everything if not _is_comment(row) or bulk.is_labelled_data(row)]
    start, end, notes = bulk.first_row(rows), len(rows), []
    if start and end - start > 1 and _is_dashes(rows[start]):
        start += 1  # a row of units, for columns that have none
    above = [row for row in rows[:start] if not row.is_blank]
    if not above:  # NumPy writes the header as a comment
        comments = takewhile(_is_comment, everything)
        above = [row for row in comments if len(row.cells) == bulk.width][-1:]
    if not above and end - start > 1 and bulk.is_numbered_header(rows[start], rows[start + 1]):
        above, start = [rows[start]], start + 1
        notes.append(f"line {above[0].line} is read as the header, though it holds numbers")
    while end - 1 > start and (rows[end - 1].is_blank or bulk.is_footer(*rows[end - 2 : end])):
        end -= 1
    if below := [row for row in rows[end:] if row.cells != [""]]:
        notes.append(f"from line {below[0].line} on, the table is not read as data")
    header = max(above, key=bulk.header_rank, default=None)  # the first: units may follow names
    body = [row for row in rows[start:end] if not header or row.cells != header.cells]
    if bulk.width > 1:  # in a single column, an empty line is an empty cell
        has_labels = 0 not in bulk.numeric
        body = [row for row in body if not (row.is_blank and (has_labels or len(row.cells) == 1))]
    return TableParts(body, _without_padding(_names(header, body, bulk), body, bulk), notes)


class _Bulk:
    """What most rows look like."""

    def __init__(self, rows: list[TableRow]) -> None:
        sample = [row for row in rows[:: len(rows) // _SAMPLE_ROWS + 1] if not row.is_blank]
        sample = [row for row in sample if any(map(is_number, _texts(row)))]
        if not sample:
            raise InputError(
                "it holds no numbers: separate the cells with commas, semicolons or tabs"
            )
        self.width = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
        balance: Counter[int] = Counter()
        for row in sample:
            for column, text in enumerate(_texts(row)):
                if not is_missing(text):
                    balance[column] += 1 if is_number(text) else -1
        self.numeric = [column for column in sorted(balance) if balance[column] >= 0]
        labels = [row.text(0) for row in sample if not is_missing(row.text(0))]
        self._is_dated = 2 * sum(map(_is_date_or_number, labels)) > len(labels)

    def first_row(self, rows: list[TableRow]) -> int:
        """From the first row that is surely data, go up while the rows may be data."""
        fitting = (place for place, row in enumerate(rows) if self._fits(row))
        full = (place for place in fitting if 2 * self._numbers(rows[place]) > len(self.numeric))
        start = next(full, None)
        if start is None:
            start = next(
                (p for p, row in enumerate(rows) if self._fits(row) and self._numbers(row)), 0
            )
        for place in reversed(range(start)):
            row = rows[place]
            if row.is_blank:
                continue
            # A word among numbers is a bad cell, unless nothing above can be the header.
            is_below_header = 0 in self.numeric and _width(rows[place - 1]) >= self.width
            has_bad_cell = (
                place and self._numbers(row) and (self._has_label(row) or is_below_header)
            )
            if len(row.cells) < min(self.width, 2) or not (self._fits(row) or has_bad_cell):
                if self.width > 1 and not all(map(row.text, self.numeric)):
                    break  # a title, which blank rows may follow
                return place + 1
            start = place
        return start

    def is_labelled_data(self, row: TableRow) -> bool:
        """Of a row that starts with #, as a colour or a tag does."""
        has_label = len(row.cells) == self.width > 1 and not self._is_dated
        is_word = not row.text(0)[1:2].isspace()
        return has_label and self._fits(row) and (is_word or self._numbers(row) > 0)

    def header_rank(self, row: TableRow) -> tuple[int, int]:
        """A title is narrower than the header, and a line such as "Height,10" has a number."""
        return min(_width(row), self.width), -self._numbers(row)

    def is_numbered_header(self, row: TableRow, below: TableRow) -> bool:
        """Columns named by years, or by 0, 1, 2 as pandas names them."""
        texts = [text for column in self.numeric if (text := row.text(column))]
        if len(texts) < 2 or not all(text.isascii() and text.isdigit() for text in texts):
            return False
        numbers = list(map(int, texts))
        if numbers == list(range(len(numbers))):
            return not row.text(0) or not all(below.text(c).isdigit() for c in self.numeric)
        are_years = all(number in _YEARS for number in numbers) and numbers == sorted(set(numbers))
        return are_years and 0 not in self.numeric and not self._is_dated

    def is_footer(self, above: TableRow, row: TableRow) -> bool:
        label = row.text(0)
        if _SUMMARY.fullmatch(label):
            return True
        if self._is_dated:  # but a single word under a single column is a bad cell
            is_text = not self._numbers(row) and (self.width > 1 or " " in label)
            return not self._has_label(row) and (is_text or above.is_blank)
        return _width(row) == 1 and (len(row.cells) == 1 or above.is_blank)

    def _has_label(self, row: TableRow) -> bool:
        return not self._is_dated or is_missing(row.text(0)) or _is_date_or_number(row.text(0))

    def _fits(self, row: TableRow) -> bool:
        texts = self._numeric_texts(row)
        return self._has_label(row) and all(is_number(t) or is_missing(t) for t in texts)

    def _numbers(self, row: TableRow) -> int:
        return sum(map(is_number, self._numeric_texts(row)))

    def _numeric_texts(self, row: TableRow) -> list[str]:
        """Only of the cells that it has: one long line may have added thousands of columns."""
        return [*map(row.text, self.numeric[: bisect_left(self.numeric, len(row.cells))])]


def _names(header: TableRow | None, body: list[TableRow], bulk: _Bulk) -> list[str]:
    """Also refuses a row with more cells than the header, as its columns have shifted."""
    width = max(map(_width, body))
    if header is None or (_width(header) == 1 and bulk.width > 1):
        return [""] * width
    names = [text.lstrip("# ") for text in _texts(header)]
    if len(names) == bulk.width - 1 and 0 not in bulk.numeric and header.cells[0].startswith('"'):
        names.insert(0, "")  # R does not name the column of row names
    for row in body:
        if _width(row) > len(names):
            last = row.text(_width(row) - 1)
            raise InputError(
                f"line {row.line} has {_width(row)} cells, ending in {shortened(last, 40)!r}, "
                f"and the header in line {header.line} has {len(names)}: put quotes around each "
                "cell that holds the separator, or name every column"
            )
    return names


def _without_padding(names: list[str], body: list[TableRow], bulk: _Bulk) -> list[str]:
    """One very long line would give every other line as many cells."""
    most = _MOST_PADDING * sum(len(row.cells) for row in body) + 100_000
    if len(names) * len(body) <= most:
        return names
    if (width := _width(longest := max(body, key=_width))) * len(body) > most:
        raise InputError(
            f"line {longest.line} has {width:,} cells, and most lines have {bulk.width}: "
            "correct that line, or remove it"
        )
    return names[:width]


def _texts(row: TableRow) -> list[str]:
    return list(map(row.text, range(len(row.cells))))


def _width(row: TableRow) -> int:
    """Without the empty cells at its end."""
    return next((column + 1 for column in reversed(range(len(row.cells))) if row.text(column)), 0)


def _is_dashes(row: TableRow) -> bool:
    return not row.is_blank and not "".join(_texts(row)).strip("-")


def _is_comment(row: TableRow) -> bool:
    return (
        row.text(0).startswith("#")
        and not is_missing(row.text(0))
        and not row.text(0)[1:2].isdigit()
    )


def _is_date_or_number(text: str) -> bool:
    """Such as 2020-01-31 or Jan 31, 2020, and not a phrase with a number in it."""
    return text[:1].isdigit() or is_number(text) or bool(re.match(r"[^\W\d]{3}\W+\d", text))
