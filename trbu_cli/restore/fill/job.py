"""One solve, as a worker sees it: arrays and settings in, the values of the targets out."""

from dataclasses import dataclass, replace

import numpy as np

from trbu_cli.core.mask import Mask, index_of, unbroadcast
from trbu_cli.core.model import Array, Problem, Progress, Run
from trbu_cli.core.scale import Scale
from trbu_cli.core.settings import Settings
from trbu_cli.methods import Solver
from trbu_cli.methods.solve import Solution, drive
from trbu_cli.restore.fill.blocks import Block, Index
from trbu_cli.restore.fill.ranges import observed_in
from trbu_cli.runtime.blas_threads import one_blas_thread


@dataclass(frozen=True)
class Job:
    stored: Array  # in the data's own type
    mask: Mask  # not broadcast, so that one plane travels to a worker for all channels
    visual: bool
    scale: Scale
    solver: Solver
    settings: Settings
    wanted: Index = ()  # the part whose targets are asked for
    is_scratch: bool = False  # what lies under the missing entries may be overwritten

    @property
    def full_mask(self) -> Mask:
        return self.mask.broadcast_to(self.stored.shape)

    @property
    def bytes_to_solve(self) -> int:
        return self.stored.size * self.solver.bytes_per_entry

    @property
    def _is_measured(self) -> bool:
        """A photograph has three channels, unsigned samples, or floats from 0 to 1."""
        low, kind = self.scale.zero, self.stored.dtype.kind
        is_light = kind == "u" or (kind == "f" and 0 <= low <= 1.001 - 255 * self.scale.unit)
        return self.stored.shape[-1] != 3 and not is_light

    def part(self, block: Block) -> "Job":
        stored, mask = self.stored[block.window_index], self.full_mask[block.window_index]
        return replace(
            self, stored=stored, mask=mask.map(unbroadcast), wanted=block.target_in_window
        )

    def start(self, threads: int = 1) -> Run:
        mask = self.full_mask
        # Local solvers work plane by plane. In that order NumPy converts faster, too.
        first = 3 if self.visual and self.solver.local else 0
        stored, missing = (np.moveaxis(each, first, 0) for each in (self.stored, mask.missing))
        # Channels with the same holes share a plane, unless some values are not finite.
        if first and not missing.strides[0] and np.isfinite(stored).all():
            observed = ~missing[:1]
        else:
            observed = observed_in(stored, missing)
        values = self.scale.to_working(stored, observed, in_place=self.is_scratch)
        observed = (
            observed if observed.shape == values.shape else np.broadcast_to(observed, values.shape)
        )
        values, observed = (np.moveaxis(each, 0, first) for each in (values, observed))
        problem = Problem(
            values,
            observed,
            mask.target,
            mask.weight,
            visual=self.visual,
            is_disposable=True,
            is_measured=self._is_measured,
            threads=threads,
        )
        return self.solver.start(problem, self.settings)

    def solve(self, threads: int = 1, progress: Progress | None = None) -> Solution:
        """The estimate holds the wanted targets alone, in C order and on the working scale."""
        self.solver.load()
        with one_blas_thread():
            solution = drive(self.start(threads), progress)
        targets = index_of(self.full_mask.target[self.wanted])
        return replace(solution, estimate=solution.estimate[self.wanted][targets].reshape(-1))
