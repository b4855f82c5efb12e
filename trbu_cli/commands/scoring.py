"""Scoring any tool's result against a reference, just as `trbu complete` scores its own."""

from typing import Any

from trbu_cli.commands.intake.damage import find_damage
from trbu_cli.commands.intake.reading import ground_truth, is_clip, read_input
from trbu_cli.commands.outcome import Outcome
from trbu_cli.commands.request import Request
from trbu_cli.core.errors import InputError


def score_file(request: Request) -> Outcome:
    """`request.input` is the result, and its holes are those that had been filled."""
    scores = _of_clip(request) if is_clip(request) else _of_array(request)
    return Outcome(input=str(request.input), **scores)


def _of_array(request: Request) -> dict[str, Any]:
    content, _ = read_input(request)
    damage = find_damage(content, request.holes, seed=request.settings.seed, limits=request.limits)
    truth = ground_truth(content, damage, request)
    assert truth is not None
    if damage.void is not None:
        left = damage.void if truth.unknown is None else damage.void & ~truth.unknown
        if left.any():
            raise InputError(
                f"{request.input} has NaN or no-data where the reference has values: fill it first"
            )
    return truth.scores(content.data, damage.missing, content) | {"notes": damage.notes}


def _of_clip(request: Request) -> dict[str, Any]:
    from trbu_cli.commands.intake.clip_damage import ClipDamage
    from trbu_cli.commands.intake.clip_reading import open_clip, paired, reference_of, scores_of

    clip, again = (open_clip(request, request.input) for _ in range(2))
    reference = reference_of(request, clip)
    damage = ClipDamage(clip, request.holes, seed=request.settings.seed, limits=request.limits)
    return scores_of(paired(damage, again, reference)) | {"notes": tuple(damage.notes)}
