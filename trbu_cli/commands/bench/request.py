"""What a user asks of `trbu bench`. Free of NumPy, so that `--help` stays quick."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from trbu_cli.core.errors import UsageError

Experiment = Literal["balance", "exact-recovery", "phase-transition", "pictures", "masks", "video"]
VdtChoice = Literal["auto", "none", "both", "better"]

MOST_TRIALS = 1000
_LARGEST_RANK = 20  # the phase transition's unfoldings are then full


class Override(NamedTuple):
    """A user's value for one of a method's settings."""

    method: str
    setting: str
    value: object


@dataclass(frozen=True, kw_only=True)
class BenchRequest:
    """Checked on creation. Whatever is empty or `None` is left to the preset."""

    inputs: tuple[Path, ...] = ()
    experiment: Experiment | None = None
    full: bool = False
    methods: tuple[str, ...] = ()
    overrides: tuple[Override, ...] = ()
    vdt: VdtChoice | None = None
    rates: tuple[float, ...] = ()
    masks: tuple[str, ...] = ()
    ranks: tuple[int, ...] = ()
    trials: int | None = None
    seed: int = 0
    layout: str | None = None
    time_limit: float | None = None
    jobs: int | None = None
    scheduler: str | None = None
    out_dir: Path = Path("trbu-bench")

    def __post_init__(self) -> None:
        for option, values, low, high in (
            ("--trials", [self.trials], 1, MOST_TRIALS),
            ("--jobs", [self.jobs], 1, 1024),
            ("--seed", [self.seed], 0, 2**63 - 1),
            ("--ranks", self.ranks, 1, _LARGEST_RANK),
            ("--time-limit", [self.time_limit], 0.01, 1_000_000),
        ):
            for value in values:
                if value is not None and not low <= value <= high:
                    raise UsageError(f"{option} cannot be {value}: give {low} to {high}")
        for rate in self.rates:
            if not 0 < rate < 1:
                raise UsageError(
                    f"--rates cannot hold {rate:g}: give shares between 0 and 1, such as 0.1,0.3"
                )
        if self.jobs and self.scheduler:
            raise UsageError("--scheduler runs as many trials as it has threads: leave --jobs out")
        self._refuse_unused()

    def _refuse_unused(self) -> None:
        planted = self.experiment in ("balance", "exact-recovery", "phase-transition")
        for option, given, applies in (
            ("--full", self.full, self.experiment),
            ("--ranks", self.ranks, self.experiment == "phase-transition"),
            ("--methods", self.methods, self.experiment != "balance"),
            ("--masks", self.masks, self.experiment in (None, "masks")),
            ("--rates", self.rates, self.experiment != "masks"),
            ("--layout", self.layout, not self.experiment),
            ("--vdt", self.vdt, not planted),
            ("an INPUT", self.inputs, not planted),
        ):
            if given and not applies:
                what = f"--experiment {self.experiment}" if self.experiment else "a comparison"
                raise UsageError(f"{what} does not use {option}: leave it out")
