"""The file of `--report`: what became of each input. Its extension chooses the format."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path

from trbu_cli.errors import UsageError
from trbu_cli.media.atomic import atomic_write, check_destination
from trbu_cli.report.tables import as_csv, as_json
from trbu_cli.request import Outcome

_FORMATS: dict[str, Callable[[Sequence[Outcome]], str]] = {".csv": as_csv, ".json": as_json}


def check(path: Path, others: Sequence[Path]) -> None:
    """Find now what would stop the report being written. `others` are the run's other files."""
    if path.suffix.lower() not in _FORMATS:
        raise UsageError(f"--report cannot be {path}: end it in {' or '.join(_FORMATS)}")
    if os.path.realpath(path) in map(os.path.realpath, others):
        raise UsageError(f"--report {path} is also an input or an output: give another name")
    check_destination(path)


def write(path: Path, outcomes: Sequence[Outcome]) -> None:
    text = _FORMATS[path.suffix.lower()](outcomes)
    with atomic_write(path) as temporary:
        # A file's name may hold bytes that are no text.
        temporary.write_bytes(text.encode("utf-8", "backslashreplace"))
