"""One solve, as a worker sees it: arrays and settings in, the values of the holes out."""

from dataclasses import dataclass, replace

import numpy as np

from trbu_cli.core.mask import unbroadcast
from trbu_cli.core.model import Array, Booleans, Problem, Progress, Run
from trbu_cli.core.scale import Scale
from trbu_cli.core.settings import Settings
from trbu_cli.methods import Solver, solver_for
from trbu_cli.methods.solve import Solution, drive
from trbu_cli.restore.fill.blocks import Block, Index
from trbu_cli.restore.fill.survey import usable
from trbu_cli.runtime.blas_threads import one_blas_thread


@dataclass(frozen=True)
class Job:
    stored: Array
    marked: Booleans  # broadcasts to `stored`, so that one plane travels for all channels
    visual: bool
    scale: Scale
    settings: Settings
    wanted: Index = ()  # the part whose holes are asked for

    @property
    def missing(self) -> Booleans:
        return np.broadcast_to(self.marked, self.stored.shape)

    @property
    def solver(self) -> Solver:
        return solver_for(self.settings, visual=self.visual)

    def part(self, block: Block) -> "Job":
        stored, marked = self.stored[block.seen], unbroadcast(self.missing[block.seen])
        return replace(self, stored=stored, marked=marked, wanted=block.filled_of_seen)

    def start(self, threads: int = 1) -> Run:
        observed = usable(self.stored, self.missing)
        values = self.scale.to_working(self.stored, observed)
        problem = Problem(values, observed, self.missing, visual=self.visual, threads=threads)
        return self.solver.start(problem, self.settings)

    def solve(self, threads: int = 1, progress: Progress | None = None) -> Solution:
        """The estimate holds the wanted holes alone, in C order and on the working scale."""
        self.solver.load()
        with one_blas_thread():
            solution = drive(self.start(threads), progress)
        return replace(solution, estimate=solution.estimate[self.wanted][self.missing[self.wanted]])
