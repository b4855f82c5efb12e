"""The paper's six experiments, each as a quick preset and at its full size."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from trbu_cli.commands.bench import inputs, published
from trbu_cli.commands.bench.cases import Mask, Subject
from trbu_cli.commands.bench.entrants import Entrant
from trbu_cli.commands.bench.plan import Cell, Plan, cross, named_entrants, variants
from trbu_cli.commands.bench.request import BenchRequest, Experiment
from trbu_cli.core.errors import InputError, UsageError

_SYNTHETIC_MU0 = 10**-2.5
_EVERY_FIVE_PERCENT = tuple(step / 20 for step in range(1, 20))
_QUICK_FRAMES = 8
_GRAFFITI_SIZE = (256, 384)


def _balance(request: BenchRequest) -> Plan:
    rates = request.rates or (_EVERY_FIVE_PERCENT if request.full else (0.15, 0.3, 0.5, 0.8))
    trbu = Entrant.named("trbu").changed(mu0=_SYNTHETIC_MU0)
    cells = cross(
        [Subject.planted(3, 8, 2), Subject.planted(6, 6, 3)],
        lambda _: [Mask("entry", rate) for rate in rates],
        lambda s: [trbu.changed(step_length=k + 1) for k in range(len(s.truth.shape) // 2)],
    )
    note = "the paper finds that the more balanced unfolding recovers from fewer samples"
    return Plan(
        cells=cells,
        trials=_trials(request, 100),
        finding="recovery curves",
        recovered_below=1e-6,
        notes=[note],
    )


def _exact_recovery(request: BenchRequest) -> Plan:
    rates = request.rates or (published.RECOVERY_RATES if request.full else (0.3,))
    cells = []
    for ring, errors in published.RECOVERY.items():
        by_rate = dict(zip(published.RECOVERY_RATES, errors, strict=True))
        for cell in _planted_cells(request, [ring], rates, _SYNTHETIC_MU0):
            is_the_papers = cell.entrant.name == "trbu"
            cells.append(
                replace(cell, published=by_rate.get(cell.mask.rate or 0)) if is_the_papers else cell
            )
    return Plan(cells=cells, trials=_trials(request, 10), finding="re", recovered_below=1e-6)


def _phase_transition(request: BenchRequest) -> Plan:
    ranks = request.ranks or (range(2, 20) if request.full else (2, 4, 6))
    rates = request.rates or (_EVERY_FIVE_PERCENT if request.full else (0.1, 0.3, 0.5))
    cells = _planted_cells(request, [(20, 4, rank) for rank in ranks], rates, 1e-2)
    note = "the paper finds that recovery follows df_M, and leaves open the rates below it"
    return Plan(
        cells=cells,
        trials=_trials(request, 10),
        finding="recovery map",
        recovered_below=1e-4,
        notes=[note],
    )


def _planted_cells(
    request: BenchRequest, rings: list[tuple[int, int, int]], rates: Sequence[float], mu0: float
) -> list[Cell]:
    named = named_entrants(request.methods or ["trbu"])
    entrants = [
        entrant.changed(mu0=mu0) if entrant.name == "trbu" else entrant for entrant in named
    ]
    return cross(
        [Subject.planted(*ring) for ring in rings],
        lambda _: [Mask("entry", rate) for rate in rates],
        lambda subject: variants(entrants, subject, "auto"),
    )


def _pictures(request: BenchRequest) -> Plan:
    subjects, notes = _find(request, published.PICTURES, "yxc", None if request.full else 1)
    rates = request.rates or ([step / 10 for step in range(1, 10)] if request.full else [0.1])
    cells = cross(
        subjects,
        lambda _: [Mask("entry", rate) for rate in rates],
        lambda subject: _as_in_the_paper(request, subject, published.RANDOM_MASK_MU0),
    )
    notes.append("the paper gives these results as curves, so there is no figure to set beside")
    return Plan(cells=cells, trials=_trials(request, 10), notes=notes)


def _masks(request: BenchRequest) -> Plan:
    subjects, notes = _find(request, ["house"], "yxc")
    if request.full:
        [second], _ = _find(request, ["llama", "kodim04"], "yxc", 1)
        if second.name != "llama":
            second = replace(inputs.resized(second, *_GRAFFITI_SIZE), name="kodim04, reduced")
            notes.append("the llama picture is not public: a part of kodim04 stands in for it")
        subjects.append(second)
    names = [*request.masks, *("text", "scratches")[len(request.masks) :]]
    if len(names) > 2:
        raise UsageError("this experiment takes two --masks: the text, then the graffiti")
    mask_of = dict(zip(subjects, names, strict=False))
    cells = cross(
        subjects,
        lambda subject: inputs.masks_for(subject, [mask_of[subject]], [0.9]),
        lambda subject: _as_in_the_paper(request, subject, 1e-3),
    )
    notes.append("the paper's text mask is not public, so its figures are only a guide")
    return Plan(
        cells=list(map(_with_published_psnr, cells)), trials=_trials(request, 1), notes=notes
    )


def _video(request: BenchRequest) -> Plan:
    subjects, notes = _find(request, published.CLIPS, "yxct", None if request.full else 1)
    if not request.full:
        subjects = list(map(_middle_frames, subjects))
        notes.append("the paper's figures are for whole clips: --full sets them beside ours")
    cells = cross(
        subjects,
        lambda _: [Mask("entry", rate) for rate in request.rates or [published.VIDEO_RATE]],
        lambda subject: _as_in_the_paper(request, subject, published.RANDOM_MASK_MU0),
    )
    cells = [_with_published_psnr(c) if c.mask.rate == published.VIDEO_RATE else c for c in cells]
    return Plan(cells=cells, trials=_trials(request, 5), notes=notes)


def _middle_frames(clip: Subject) -> Subject:
    """Not the first: a clip may fade in from black. The paper's figures miss its new name."""
    start = max(clip.truth.shape[0] - _QUICK_FRAMES, 0) // 2
    frames = np.asarray(clip.truth)[start : start + _QUICK_FRAMES]
    unknown = None if clip.unknown is None else clip.unknown[start : start + _QUICK_FRAMES]
    return Subject.of(f"{clip.name}, {len(frames)} frames", frames, clip.layout, unknown)


def _trials(request: BenchRequest, in_the_paper: int) -> int:
    return request.trials or (in_the_paper if request.full else 1)


def _as_in_the_paper(request: BenchRequest, subject: Subject, mu0: float) -> Iterator[Entrant]:
    """The entrants, with the settings that the paper used on this subject."""
    entrants = named_entrants(request.methods or published.METHODS)
    is_clip = "t" in (subject.layout or "")
    vdt = request.vdt or ("both" if request.full else "better")
    for entrant in variants(entrants, subject, vdt):
        with_vdt = entrant.uses_vdt
        if with_vdt and subject.name in published.FACTORS:
            entrant = entrant.changed(vdt=published.FACTORS[subject.name])
        if is_clip:
            ring_rank, cp_rank = published.CLIP_RANKS[with_vdt]
        else:
            ring_rank, cp_rank = published.OWN_RANKS.get(subject.name, published.PICTURE_RANKS)
        settings: dict[str, dict[str, object]] = {
            "trbu": {"mu0": mu0},
            "tr-als": {"rank_cap": ring_rank},
            "fbcp": {"rank_cap": cp_rank},
            "sttc": {"weights": (1, 0)},
        }
        yield entrant.changed(**settings.get(entrant.name, {}))


def _with_published_psnr(cell: Cell) -> Cell:
    if cell.entrant.name not in published.METHODS or cell.subject.name not in published.PSNR:
        return cell
    figures = published.PSNR[cell.subject.name][0 if cell.entrant.uses_vdt else 1]
    return replace(cell, published=figures[published.METHODS.index(cell.entrant.name)])


def _find(
    request: BenchRequest, names: Sequence[str], layout: str, most: int | None = None
) -> tuple[list[Subject], list[str]]:
    """The paper's data among the inputs, by file name, and a note on what is not there."""
    files: dict[str, Path] = {}
    for path in inputs.files_in(request.inputs):
        files.setdefault(path.stem.lower().removeprefix("vid_"), path)
    found = [name for name in names if name in files][:most]
    if not found:
        raise InputError(
            f"--experiment {request.experiment} needs a file named {' or '.join(names)}: give "
            "the folder of the paper's data as INPUT"
        )
    absent = [name for name in names if name not in files]
    notes = [f"not found, and left out: {', '.join(absent)}"] if absent and not most else []
    return [inputs.read_subject(files[name], name, layout) for name in found], notes


PLANS: dict[Experiment, Callable[[BenchRequest], Plan]] = {
    "balance": _balance,
    "exact-recovery": _exact_recovery,
    "phase-transition": _phase_transition,
    "pictures": _pictures,
    "masks": _masks,
    "video": _video,
}
