"""The default for pictures: a smooth start, then low-rank patch groups."""

from collections.abc import Iterator

from trbu_cli.methods import clips
from trbu_cli.methods.colour import channel_covariance
from trbu_cli.methods.patch_groups import refine
from trbu_cli.methods.patch_groups.geometry import missing_shares
from trbu_cli.methods.planes import Planes
from trbu_cli.methods.recipes import recipe_for
from trbu_cli.methods.smooth import fill_smoothly
from trbu_cli.model import Problem, Run
from trbu_cli.settings import Settings
from trbu_cli.threads import Team


def start(problem: Problem, settings: Settings) -> Run:
    """Get ready to fill a picture, or hand a clip on."""
    if len(problem.values) > 1:
        return clips.start(problem, settings)
    planes = Planes.of(problem)
    values, missing = planes.values, planes.missing
    shares = missing_shares(missing, (1, 8, 8))
    recipe = recipe_for(
        float(shares.sum() / max((shares > 0).sum(), 1)), len(missing) == 1, settings.effort
    )

    def stages(team: Team) -> Iterator[None]:
        fill_smoothly(values, missing, channel_covariance(values, missing), 0.02)
        yield
        yield from refine(values, missing, channel_covariance(values, missing, 0.9), recipe, team)

    return planes.run(stages, 1 + recipe.rounds, problem.threads)
