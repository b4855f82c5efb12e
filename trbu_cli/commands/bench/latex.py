"""A table as LaTeX: ASCII that needs no package, so that every engine and font can set it."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from itertools import groupby

from trbu_cli.commands.bench.tables import Table

_ROWS_ON_A_PAGE = 40  # a tabular cannot be broken between pages
_LETTERS = dict(zip("ßæÆœŒøØłŁ", ("ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L"), strict=True))
_ESCAPES = {
    **{char: f"\\{char}" for char in "#$%&_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # after \\ these would be its arguments
    **{letter: f"\\{name}{{}}" for letter, name in _LETTERS.items()},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "±": r"$\pm$",
    "×": r"$\times$",
}
# The combining marks that TeX's own fonts have, and their commands.
_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_MARKS, "`'^~=u.\"rHvc", strict=True))


def as_latex(table: Table) -> str:
    """A `tabular`, or several where one would run off the page."""
    # A case's data and mask head its methods: as columns they would not fit a page's width.
    heading = table.labels - 1 if table.labels > 2 else 0
    header = table.header[heading:]
    columns = "l" * (table.labels - heading) + "r" * (len(table.header) - table.labels)
    begin = f"\\noindent\n\\begin{{tabular}}{{@{{}}{columns}@{{}}}}\n\\hline\n"
    end = "\\hline\n\\end{tabular}\n"
    pages = _pages(_blocks(table, heading))
    return "\n\\medskip\n".join(begin + _row(header, []) + "".join(page) + end for page in pages)


def _blocks(table: Table, heading: int) -> Iterator[list[str]]:
    """Rows that stay together: those of one case, or as many of them as a page holds."""
    for case, group in groupby(table.body, lambda cells: cells[:heading]):
        span = f"\\multicolumn{{{len(table.header) - heading}}}{{@{{}}l}}"
        title = [f"{span}{{\\itshape {_text(', '.join(case))}}} \\\\\n"] if case else []
        rows = [_row(cells[heading : table.labels], cells[table.labels :]) for cells in group]
        room = _ROWS_ON_A_PAGE - len(title)
        for start in range(0, len(rows), room):
            first, *others = title + rows[start : start + room]
            yield [f"\\hline\n{first}", *others]


def _pages(blocks: Iterable[list[str]]) -> Iterator[list[str]]:
    page: list[str] = []
    for block in blocks:
        if len(page) + len(block) > _ROWS_ON_A_PAGE:
            yield page
            page = []
        page += block
    yield page


def _row(labels: list[str], numbers: list[str]) -> str:
    # With the spaces, four numbers and their deviations are wider than a page.
    tight = [number.replace(" ± ", "±") for number in numbers]
    return " & ".join(map(_text, labels + tight)) + " \\\\\n"


def _text(text: str) -> str:
    escaped = "".join(map(_escape, unicodedata.normalize("NFC", text)))
    # Stop TeX joining these into a dash or a quotation mark. LuaTeX joins across empty braces.
    return re.sub(r"([-',])(?=\1)", r"\1\\mbox{}", escaped)


def _escape(char: str) -> str:
    if char in _ESCAPES or char.isascii():
        return _ESCAPES.get(char, char)
    parts = unicodedata.normalize("NFD", char)
    letter, mark = parts[0], parts[1:]
    if letter.isascii() and mark in _ACCENTS:
        under = r"\i" if letter == "i" else letter  # without its dot
        return f"\\{_ACCENTS[mark]}{{{under}}}"
    return " " if char.isspace() else _ESCAPES["\\"] + ascii(char)[2:-1]
