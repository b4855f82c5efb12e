"""`trbu+` on pictures and clips. The code for clips is imported late, since it needs SciPy."""

from trbu_cli.core.model import Problem, Run
from trbu_cli.core.settings import Settings
from trbu_cli.methods.inpaint.picture import Picture
from trbu_cli.methods.planes import Planes


def start(problem: Problem, settings: Settings) -> Run:
    """Set up the solver for a picture or a clip."""
    if len(problem.values) == 1:
        return Picture(Planes.of(problem), settings).run(problem.threads)
    from trbu_cli.methods.inpaint import clips

    return clips.start(problem, settings)
