"""The default method on more than one frame: patch groups that span frames."""

from collections.abc import Iterator
from dataclasses import replace

from trbu_cli.methods.colour import channel_covariance
from trbu_cli.methods.patch_groups import Recipe, refine
from trbu_cli.methods.planes import Planes
from trbu_cli.methods.smooth import fill_smoothly
from trbu_cli.model import Problem, Run
from trbu_cli.settings import Settings
from trbu_cli.threads import Team

_NORMAL = Recipe(
    patches=((3, 5, 5),),
    stride=(3, 5, 5),
    reach=(5, 7, 7),
    rounds=8,
    members=40,
    updated=20,
    prior_weights=(150, 8),
)
_RECIPES = {
    "fast": replace(_NORMAL, rounds=3, prior_weights=(80, 20)),
    "normal": _NORMAL,
    "best": replace(_NORMAL, rounds=16, averaged=3),
}


def start(problem: Problem, settings: Settings) -> Run:
    """Get ready to fill a problem of several frames."""
    planes, recipe = Planes.of(problem), _RECIPES[settings.effort]
    values, missing = planes.values, planes.missing

    def stages(team: Team) -> Iterator[None]:
        fill_smoothly(values, missing, channel_covariance(values, missing), 0.02)
        yield
        yield from refine(values, missing, channel_covariance(values, missing, 0.9), recipe, team)

    return planes.run(stages, 1 + recipe.rounds, problem.threads)
