"""Telling what became of each input: lines as they finish, then a summary and the report."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Self

from trbu_cli.cli.faults import explain
from trbu_cli.cli.terminal import Terminal, as_json_line
from trbu_cli.commands import report
from trbu_cli.commands.outcome import MaskOutcome, Outcome, Record
from trbu_cli.core.errors import TrbuError
from trbu_cli.runtime.resources import Resources

if TYPE_CHECKING:
    from trbu_cli.commands.batch.plan import Plan

_MOST_NAMED = 20  # failures, in the summary


class Account:
    """However the command ends, each input gets one record."""

    def __init__(
        self, inputs: Sequence[str], kind: type[Record] = Outcome, *, quiet: bool, as_json: bool
    ) -> None:
        self.screen, self._kind, self._as_json = Terminal(quiet=quiet), kind, as_json
        self._outcomes: dict[str, Record | None] = {str(Path(text)): None for text in inputs}
        self._is_batch = False
        self._report: Path | None = None
        self._arguments: Sequence[str] = ()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, fault: BaseException | None, __: object) -> None:
        if fault is None:
            self._summarise()
            self._write_report()
            return
        for name, outcome in self._outcomes.items():
            if outcome is None:
                self._record(Record.failure(Path(name), explain(fault)[0]))
        with suppress(TrbuError):  # the first fault is the one to tell
            self._write_report()

    def begin(
        self, plan: "Plan", report_path: Path | None = None, arguments: Sequence[str] = ()
    ) -> None:
        self._outcomes, self._is_batch = dict.fromkeys(map(str, plan.inputs)), plan.is_batch
        if report_path is not None:
            report.check(report_path, plan.files)
        self._report, self._arguments = report_path, arguments

    def follow(self, plan: "Plan", resources: Resources) -> None:
        """Carry out the plan. The fault of a lone input is raised, and gives the exit code."""
        from trbu_cli.commands.batch import run
        from trbu_cli.commands.pipeline.reporter import Reporter

        screen = self.screen
        label = f"{len(plan.requests):,} files" if plan.is_batch else plan.inputs[0].name
        with screen.progress(label) as progress:
            for outcome in plan.settled:
                self.add(outcome)
            if plan.is_batch:
                with closing(run.work_through(plan, resources, progress)) as outcomes:
                    for outcome in outcomes:
                        self.add(outcome)
            elif plan.requests:
                reporter = Reporter(progress, screen.note, screen.count_frames)
                self.add(run.carry_out(replace(plan.requests[0], resources=resources), reporter))

    def add(self, outcome: Record) -> None:
        screen, name = self.screen, f"{outcome.input}: " if self._is_batch else ""
        if outcome.error is not None:
            screen.complain(
                outcome.error if outcome.input in outcome.error else name + outcome.error
            )
        elif outcome.status == "skipped":
            if not self._is_batch:
                screen.say(f"skipped {outcome.input}: {outcome.output} exists")
        else:
            for note in outcome.notes if self._is_batch else ():
                screen.note(name + note)
            screen.say(f"wrote {outcome.output}{_work_of(outcome)}")
        self._record(outcome)
        figures = figures_of(outcome) if isinstance(outcome, Outcome) else ""
        if figures and not self._as_json and not screen.quiet:
            screen.show(name + figures)

    def count(self, status: str) -> int:
        return len(self._with(status))

    def _record(self, outcome: Record) -> None:
        # A skipped or failed input gets all the fields of a finished one.
        self._outcomes[outcome.input] = outcome = self._kind(**vars(outcome))
        if self._as_json:
            self.screen.show(as_json_line(outcome.as_dict()))

    def _with(self, status: str) -> list[str]:
        return [name for name, it in self._outcomes.items() if it and it.status == status]

    def _summarise(self) -> None:
        if not self._is_batch:
            return
        failed = self._with("failed")
        counts = (
            f"{self.count('ok'):,} done, {self.count('skipped'):,} skipped, {len(failed):,} failed"
        )
        if not failed:
            self.screen.say(counts)
            return
        more = f" and {len(failed) - _MOST_NAMED:,} more" if len(failed) > _MOST_NAMED else ""
        self.screen.complain(f"{counts}: {', '.join(failed[:_MOST_NAMED])}{more}")

    def _write_report(self) -> None:
        if self._report is not None:
            outcomes = [each for each in self._outcomes.values() if isinstance(each, Outcome)]
            report.write(self._report, outcomes, self._arguments, is_batch=self._is_batch)


def _work_of(outcome: Record) -> str:
    match outcome:
        case Outcome(filled=int(filled)) if filled:
            return f": filled {filled:,} entries with {outcome.method} in {outcome.seconds:.2f} s"
        case MaskOutcome(share=float(share), found=dict(found)):
            counts = "".join(f", {kind}: {count:,} found" for kind, count in found.items())
            return f": it marks {100 * share:.3g}%{counts}"
    return ""


def figures_of(outcome: Outcome) -> str:
    """The scores and the estimate, as a line."""
    low, high = outcome.estimated_psnr_low, outcome.estimated_psnr_high
    likely = f" (90% range {low:.1f} to {high:.1f})" if low and high and low < high else ""
    return ", ".join(
        pattern.format(value)
        for pattern, value in (
            ("PSNR {:.2f} dB", outcome.psnr),
            ("in the holes {:.2f} dB", outcome.psnr_holes),
            ("SSIM {:.4f}", outcome.ssim),
            ("RE {:.4g}", outcome.re),
            ("estimated PSNR in the holes {:.1f} dB" + likely, outcome.estimated_psnr_holes),
        )
        if value is not None
    )
