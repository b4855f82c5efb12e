"""One file from end to end: read, find the holes, check, fill, write, score.

A picture or array is held `whole`, and a clip is `streamed`.
"""

from dataclasses import replace

from trbu_cli.commands.intake.reading import is_clip
from trbu_cli.commands.outcome import Outcome
from trbu_cli.commands.pipeline.reporter import Reporter
from trbu_cli.commands.request import Request


def restore(request: Request, reporter: Reporter | None = None) -> Outcome:
    """Fill one file. Every fault that can be foreseen is raised before the solve."""
    reporter = reporter or Reporter()
    if is_clip(request):
        from trbu_cli.commands.pipeline.streamed import restore_streamed

        outcome = restore_streamed(request, reporter)
    else:
        from trbu_cli.commands.pipeline.whole import restore_whole

        outcome = restore_whole(request, reporter)
    reporter.advance(1)
    return replace(outcome, notes=tuple(reporter.notes))
