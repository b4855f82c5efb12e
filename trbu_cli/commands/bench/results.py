"""The files that a run leaves beside its rows: tables, records and plots."""

import os
from collections.abc import Sequence
from pathlib import Path

from trbu_cli.commands.bench import records, tables
from trbu_cli.commands.bench.latex import as_latex
from trbu_cli.commands.bench.plan import ResultKind
from trbu_cli.commands.bench.request import BenchRequest
from trbu_cli.commands.bench.store import Store
from trbu_cli.commands.bench.summary import ResultLine
from trbu_cli.io.atomic import check_destination, write_text

_ENDINGS = (".csv", ".json", ".md", ".tex", "-quality.png", "-time.png", "-sheet.png")


class ResultFiles:
    """Created before the trials run, so that an unwritable file is found early."""

    def __init__(self, request: BenchRequest, protected: Sequence[Path]) -> None:
        name, self._seed = request.experiment or "comparison", request.seed
        self._paths = {ending: request.out_dir / f"{name}{ending}" for ending in _ENDINGS}
        for path in self._paths.values():
            check_destination(path, protected=protected)

    @property
    def files(self) -> list[Path]:
        """Those that have been written."""
        return [path for path in self._paths.values() if os.path.exists(path)]

    def write(self, table: tables.Table, lines: Sequence[ResultLine]) -> None:
        """The table and the records."""
        write_text(self._paths[".csv"], records.as_csv(lines))
        write_text(self._paths[".json"], records.as_json(lines))
        write_text(self._paths[".md"], tables.as_markdown(table))
        write_text(self._paths[".tex"], as_latex(table))

    def draw(self, kind: ResultKind, lines: Sequence[ResultLine], store: Store) -> None:
        """The plots, and for pictures and clips the sheet."""
        from trbu_cli.commands.bench import plots

        quality, sheet = self._paths["-quality.png"], self._paths["-sheet.png"]
        if kind == "recovery map":
            plots.phase_map(lines, quality)
        else:
            plots.curves(lines, "recovered" if kind == "recovery curves" else kind, quality)
        plots.curves(lines, "seconds", self._paths["-time.png"])
        if visual := [line for line in lines if line.cell.dataset.layout and not line.is_mean]:
            plots.sheet(visual, self._seed, store.preview_path, sheet)
        else:
            sheet.unlink(missing_ok=True)  # an earlier run's would mislead
