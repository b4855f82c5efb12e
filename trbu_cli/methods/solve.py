"""The one driver: it steps any solver, and owns stopping and progress."""

from contextlib import closing
from dataclasses import dataclass
from itertools import islice

import numpy as np

from trbu_cli.core.errors import SolverError
from trbu_cli.core.model import Array, Progress, Run, Steps


@dataclass(frozen=True)
class Solution:
    """A solver's last estimate, and the relative change of each of its steps."""

    estimate: Array
    changes: tuple[float, ...]


def until_done(run: Run) -> Steps:
    """The steps until the change falls below the tolerance, or they run out."""
    with closing(run.steps) as steps:
        for step in islice(steps, run.max_iter):
            yield step
            if step.change < run.tol:
                return


def drive(run: Run, progress: Progress | None = None) -> Solution:
    """Step a solver to its end."""
    changes: list[float] = []
    try:
        with closing(until_done(run)) as steps:
            for step in steps:
                changes.append(step.change)
                if progress:
                    done = len(changes)
                    progress(done / (done + run.usual_steps if run.usual_steps else run.max_iter))
        # The solver has ended, and so freed its buffers for the estimate.
        estimate = step.estimate()
    except np.linalg.LinAlgError as fault:
        raise SolverError(f"the solver failed ({fault}): try another --method") from fault
    if not np.isfinite(estimate).all():
        raise SolverError("the solver diverged: try the default settings, or another --method")
    return Solution(estimate, tuple(changes))
