"""The trials of a run, and the plan of a comparison of the user's own."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from trbu_cli.commands.bench import inputs, published
from trbu_cli.commands.bench.cases import RANDOM_MASKS, Case, Mask, Subject
from trbu_cli.commands.bench.entrants import Entrant
from trbu_cli.commands.bench.peers import PEERS
from trbu_cli.commands.bench.request import BenchRequest, VdtChoice
from trbu_cli.commands.bench.trial import Trial
from trbu_cli.core.errors import UsageError
from trbu_cli.methods import METHODS

MOST_ROWS = 500_000

# What the table and the main plot show. The last two find the rate from which a ring is recovered.
Finding = Literal["psnr", "re", "recovery curves", "recovery map"]


@dataclass(frozen=True)
class Cell:
    """One line of the results: an entrant on a subject under a mask, over all trials."""

    subject: Subject
    mask: Mask
    entrant: Entrant
    published: float | None = None  # the paper's RE for a planted tensor, else its PSNR


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What to run, and what the reader of its results should know."""

    cells: Sequence[Cell]
    trials: int
    finding: Finding = "psnr"
    recovered_below: float | None = None  # the RE that counts as exact recovery
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not self.cells:
            raise UsageError(
                "none of --methods works on plain arrays: name the axes with --layout, or "
                "choose other methods"
            )
        if len(self.cells) * self.trials > MOST_ROWS:
            raise UsageError(
                f"that is {len(self.cells) * self.trials:,} trials, over the limit of "
                f"{MOST_ROWS:,}: run it in parts"
            )

    def trials_by_cell(self, request: BenchRequest) -> list[list[Trial]]:
        """Each cell's trials."""
        return [
            [
                Trial(Case(c.subject, c.mask, n, request.seed), c.entrant, request.time_limit)
                for n in range(self.trials)
            ]
            for c in self.cells
        ]


def comparison(request: BenchRequest) -> Plan:
    """The user's files, or the bundled samples, under every method."""
    peers = [name for name, peer in PEERS.items() if peer.is_installed]
    entrants = named_entrants(request.methods or (*METHODS, *peers))
    if request.inputs:
        subjects = inputs.read_subjects(inputs.files_in(request.inputs), request.layout)
    else:
        subjects = inputs.sample_subjects()
    rates, names = request.rates or (0.1, 0.3), request.masks or ("entry",)
    cells = cross(
        subjects,
        lambda subject: inputs.masks_for(subject, names, rates),
        lambda subject: variants(entrants, subject, request.vdt or "auto"),
    )
    if request.rates and not set(names) & set(RANDOM_MASKS):
        raise UsageError("--rates is for random masks: leave it out, or add entry to --masks")
    return Plan(cells=cells, trials=request.trials or 1)


def named_entrants(names: Iterable[str]) -> list[Entrant]:
    """The entrants of these names."""
    return [Entrant.named(name) for name in names]


def cross(
    subjects: Iterable[Subject],
    masks: Callable[[Subject], Iterable[Mask]],
    entrants: Callable[[Subject], Iterable[Entrant]],
) -> list[Cell]:
    """Every entrant under every mask of every subject."""
    return [
        Cell(s, mask, entrant) for s in subjects for mask in masks(s) for entrant in entrants(s)
    ]


def variants(entrants: Iterable[Entrant], subject: Subject, vdt: VdtChoice) -> Iterator[Entrant]:
    """Those that can take this subject, each in the VDT settings that were asked for."""
    for entrant in entrants:
        if not subject.layout:
            if entrant.name not in PEERS:
                yield entrant
        elif not entrant.takes_vdt:
            yield entrant
        else:
            better = "auto" if entrant.name in published.BETTER_WITH_VDT else "none"
            for choice in {"both": ["auto", "none"], "better": [better]}.get(vdt, [vdt]):
                yield entrant.changed(vdt=choice)
