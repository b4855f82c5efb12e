"""From rows to lines: each cell's mean and deviation over its trials."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from trbu_cli import theory
from trbu_cli.commands.bench.cases import Ring
from trbu_cli.commands.bench.plan import Cell, Plan
from trbu_cli.commands.bench.trial import Row

Key = TypeVar("Key", bound=Hashable)


class Spread(NamedTuple):
    """A mean, and the sample deviation if there are several trials."""

    mean: float
    deviation: float | None


@dataclass(frozen=True)
class Line:
    """A cell's results. Its figures are over the trials that ended well."""

    data: str
    cell: Cell
    rows: Sequence[Row]
    recovered: int | None = None  # trials
    is_mean: bool = False  # over several subjects; `cell` is then the first one's

    @property
    def vdt(self) -> bool | None:
        """None where there is no choice."""
        entrant = self.cell.entrant
        return entrant.uses_vdt if entrant.takes_vdt and self.cell.subject.layout else None

    @property
    def step_length(self) -> int | None:
        """Where the experiment sets one."""
        settings = self.cell.entrant.settings
        return settings.step_length if settings else None

    @property
    def label(self) -> str:
        """The method and its variant."""
        variant = {True: ", VDT", False: ", no VDT", None: ""}[self.vdt]
        length = f", step length {self.step_length}" if self.step_length else ""
        return f"{self.cell.entrant.name}{variant}{length}"

    @property
    def damage(self) -> str:
        """The mask and its rate."""
        mask = self.cell.mask
        return mask.name if mask.rate is None else f"{mask.name} {100 * mask.rate:g}%"

    @property
    def status(self) -> str:
        """`ok`, or how many trials did not end well."""
        faults = Counter(row.status for row in self.rows if row.status != "ok")
        return ", ".join(f"{count} {status}" for status, count in sorted(faults.items())) or "ok"

    @property
    def ratios(self) -> theory.SamplingRatios | None:
        """For a planted ring."""
        ring, rate = self.cell.subject.truth, self.cell.mask.rate
        if not isinstance(ring, Ring) or rate is None:
            return None
        return theory.sampling_ratios(ring.shape, ring.rank, rate * math.prod(ring.shape))

    def spread(self, figure: str) -> Spread | None:
        """Over trials. A mean over subjects has none if any trial failed: it would flatter."""
        if self.is_mean and self.status != "ok":
            return None
        by_trial = defaultdict(list)
        for row in self.rows:
            value = math.inf if figure == "psnr" and row.re == 0 else getattr(row, figure)
            if value is not None:
                by_trial[row.trial].append(value)
        values = list(map(statistics.fmean, by_trial.values()))
        if not values:
            return None
        mean = statistics.fmean(values)
        return Spread(mean, statistics.stdev(values) if values[1:] and mean < math.inf else None)


def summarise(plan: Plan, rows_by_cell: Iterable[Sequence[Row]]) -> list[Line]:
    """A line for each cell, then the means over subjects that were treated alike."""
    lines = []
    for cell, rows in zip(plan.cells, rows_by_cell, strict=True):
        recovered = None
        if plan.recovered_below:
            recovered = sum(row.re is not None and row.re < plan.recovered_below for row in rows)
        lines.append(Line(cell.subject.name, cell, rows, recovered))
    if plan.recovered_below or any(cell.published for cell in plan.cells):
        return lines
    return lines + [
        Line(
            f"mean of {len(alike)}",
            replace(alike[0].cell, published=None),
            [row for line in alike for row in line.rows],
            is_mean=True,
        )
        for alike in grouped(lines, _treatment).values()
        if len(alike) > 1
    ]


def grouped(lines: Iterable[Line], key: Callable[[Line], Key]) -> dict[Key, list[Line]]:
    """In the order of first appearance."""
    groups = defaultdict(list)
    for line in lines:
        groups[key(line)].append(line)
    return dict(groups)


def lowest_recovering_rate(lines: Iterable[Line]) -> float | None:
    """The rate from which on at least half of the trials recover the tensor."""
    lowest = None
    for line in sorted(lines, key=lambda line: -(line.cell.mask.rate or 0)):
        if 2 * (line.recovered or 0) < len(line.rows):
            break
        lowest = line.cell.mask.rate
    return lowest


def _treatment(line: Line) -> tuple[str, str, bool]:
    return line.damage, line.label, line.cell.subject.layout is None
