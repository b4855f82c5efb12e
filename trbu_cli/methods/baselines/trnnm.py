"""TRNNM: the least nuclear norm of all d circular unfoldings, by ADMM with a fixed penalty."""

from trbu_cli.core.model import Problem, Run
from trbu_cli.core.settings import Settings
from trbu_cli.methods.lowrank import admm
from trbu_cli.methods.lowrank.normalized import Normalized


def start(problem: Problem, settings: Settings) -> Run:
    """Set up the solver for `problem`."""
    tensor = Normalized.of(problem, settings)
    order = tensor.values.ndim
    # At an even order, opposite unfoldings are transposes, and would take the same steps.
    distinct = order if order % 2 else order // 2
    model = admm.Model(
        length=order // 2,
        weights=(1 / order,) * distinct,
        mu0=tensor.penalty(visual=1e-5, plain=4),
        beta=settings.beta or 1,
    )
    changes = admm.iterate(tensor.values, tensor.observed, model, problem.threads)
    steps = 100 if problem.visual else 500
    return tensor.run(((tensor.values, change) for change in changes), max_iter=steps, tol=1e-5)
