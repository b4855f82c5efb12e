"""Solving one candidate within the memory budget: here, on the cluster, or by the normal fill."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from trbu_cli.core.mask import Mask
from trbu_cli.core.model import Array, Problem, Progress, Result
from trbu_cli.core.samples import Samples
from trbu_cli.core.settings import Settings
from trbu_cli.methods.solve import Solution
from trbu_cli.restore.selection.models import Candidate, Visual
from trbu_cli.runtime.resources import Resources

FillSamples = Callable[[Samples, Mask, Settings, Resources, Progress], Result]


@dataclass(frozen=True)
class Runner:
    """The means to solve candidates."""

    settings: Settings
    resources: Resources  # `memory` is what is left for one solve
    fill_samples: FillSamples
    notes: list[str] = field(default_factory=list)  # of the normal fill

    def local(self) -> "Runner":
        """For the race, which is small, and whose notes are not the user's concern."""
        return Runner(self.settings, replace(self.resources, cluster=None), self.fill_samples)

    def hastened(self) -> "Runner":
        """Pictures and clips get the least effort."""
        return replace(self, settings=replace(self.settings, effort="fast"))

    def fits(self, candidate: Candidate, entries: int) -> bool:
        """Whether it can solve a tensor of this size."""
        if isinstance(candidate, Visual):
            return True
        return candidate.bytes_per_entry * entries <= self.resources.budget()

    def solve(
        self, candidate: Candidate, problem: Problem, first: Array | None, progress: Progress
    ) -> Solution:
        """Its estimate of the targets."""
        if isinstance(candidate, Visual):
            samples = Samples(data=problem.values.copy(), layout=candidate.layout)
            mask = Mask(~problem.observed, problem.target, problem.weight)
            result = self.fill_samples(samples, mask, self.settings, self.resources, progress)
            self.notes.extend(result.notes)
            return Solution(result.data, result.changes)
        if self.resources.cluster:
            return self.resources.cluster.submit(candidate.solve, problem, first).result()
        return candidate.solve(problem, first, progress)
