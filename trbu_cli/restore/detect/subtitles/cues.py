"""Examine a proposed line at full size: its time, its strokes, and whether it is a subtitle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.restore.detect.subtitles.evidence import Evidence, is_subtitle
from trbu_cli.restore.detect.subtitles.glyphs import glyphs, within_line
from trbu_cli.restore.detect.subtitles.lines import Line, crossings, grow_line
from trbu_cli.restore.detect.subtitles.outline import Outline
from trbu_cli.restore.detect.subtitles.strokes import CERTAIN, Average, Strokes, ycbcr
from trbu_cli.restore.detect.subtitles.tracking import Change, Frames, Template

_SHORTEST = 7  # frames
_AVERAGED = 7  # frames


@dataclass
class Cue:
    """One line of a subtitle."""

    line: Line
    template: Template
    top: int  # the first row of `missing`, which is as wide as the frame
    missing: Booleans
    first: int
    last: int  # so far


def draw(cues: Sequence[Cue], time: int, shape: tuple[int, ...]) -> Booleans:
    missing = np.zeros(shape[:2], bool)
    for cue in cues:
        if cue.first <= time <= cue.last:
            missing[cue.top : cue.top + len(cue.missing)] |= cue.missing
    return missing


def examine(
    frames: Frames,
    times: Sequence[int],
    proposal: Line,
    ink: Array,
    cues: Sequence[Cue],
    sensitivity: float,
) -> Cue | None:
    """The cue of a line that was proposed in the frames at `times`, unless it is no subtitle."""
    time = times[len(times) // 2]
    shape = frames[time].shape
    side = min(shape[:2])
    margin = max(2 * proposal.height, round(0.06 * side))
    top = max(proposal.top - margin, 0)
    rows = slice(top, proposal.bottom + margin)
    free = ~draw(cues, time, shape)[rows]

    seed = proposal.moved(-top)
    average = Average.of([frames[t][rows] for t in times], side)
    strokes = Strokes.of(average, ink)
    cores = _cores(strokes, free, seed)
    if cores.sum() < 8:
        return None
    template = Template.of(strokes, cores, seed, top)
    if not all(template.is_shown(frames[t]) for t in times):
        return None
    if not _is_one_text([frames[t][rows][seed.box()] for t in times], strokes, cores, side):
        return None
    first, last = (template.follow(template.is_shown, frames, time, step) for step in (-1, 1))
    is_brief = last - first + 1 < _SHORTEST
    if is_brief and first - 1 in frames and last + 1 in frames:
        return None
    before = template.follow(template.is_visible, frames, first, -1) - 1
    after = template.follow(template.is_visible, frames, last, 1) + 1
    changes = {before: template.change(frames, first, before)}
    changes[after] = template.change(frames, last, after)

    # Most lines that are left are texture in a still scene, so spare them the work below.
    is_like_others = any(_is_alike(cue, proposal, ink) for cue in cues)
    is_placed = is_like_others or proposal.left < shape[1] / 2 < proposal.right
    is_pure = np.median(strokes.coverage[cores]) > 0.75
    is_stark = np.median(strokes.contrast[cores]) > 120
    if Change.SWITCH not in changes.values() and not (is_pure and (is_placed or is_stark)):
        return None

    spread = np.unique(np.linspace(first, last, _AVERAGED).round().astype(int))
    average = Average.of([frames[t][rows] for t in spread], side)
    strokes = Strokes.of(average, _purest(average, strokes, cores))
    without = [frames[t][rows] for t, change in changes.items() if change is Change.SWITCH]
    taken = ~free
    letters, marks = glyphs(strokes, cores, free, _change(average, without), seed.height)
    line = grow_line(letters, seed, side)
    if line is None or not (cores := _cores(strokes, letters, line)).any():
        return None
    text = within_line(letters, marks, line)
    reach = round(max(0.024 * side, 0.45 * line.height, 5))
    outline = Outline.around(text, taken | letters, average.planes[0], reach)
    evidence = Evidence(
        line=line.moved(top),
        frame=shape[:2],
        ink=strokes.ink,
        contrast=float(np.median(strokes.contrast[cores])),
        purity=float(np.median(strokes.coverage[cores])),
        crossings=crossings(letters)[line.box()].sum() / line.height,
        clutter=_clutter(letters, line),
        outline=outline.depth,
        motion=_motion(average, outline.mask(text, 1) | taken, line),
        switches=0 if is_brief else len(without),
        has_moved=Change.MOTION in changes.values(),
        is_like_others=any(_is_alike(cue, line.moved(top), strokes.ink) for cue in cues),
    )
    if not is_subtitle(evidence, sensitivity):
        return None
    template = Template.of(strokes, cores, line, top)
    missing = outline.mask(text, 1 + side / 720)
    return Cue(evidence.line, template, top, missing, before + 1, after - 1)


def _cores(strokes: Strokes, free: Booleans, line: Line) -> Booleans:
    """The better covered half of the line's strokes."""
    certain = strokes.above(CERTAIN) & free & line.region(free.shape)
    if not certain.any():
        return certain
    certain &= strokes.contrast >= 0.4 * np.quantile(strokes.contrast[certain], 0.9)
    return np.asarray(certain & (strokes.coverage >= np.median(strokes.coverage[certain])))


def _is_one_text(regions: Sequence[Array], strokes: Strokes, cores: Booleans, side: int) -> bool:
    """Whether the regions show the same text, rather than two that share some strokes."""
    least = 0.7 * np.median(strokes.contrast[cores])
    first, last = (Strokes.of(Average.of([regions[end]], side), strokes.ink) for end in (0, -1))
    for one, other in ((first, last), (last, first)):
        clear = one.above(0.75) & (one.contrast > least)
        if (clear & (other.coverage < 0.3)).sum() > 0.25 * clear.sum():
            return False
    return True


def _purest(average: Average, strokes: Strokes, cores: Booleans) -> Array:
    """The ink's colour, from the pixels that are least mixed with their surroundings."""
    contrast = strokes.contrast[cores]
    return np.asarray(np.median(average.planes[:, cores][:, contrast >= np.median(contrast)], 1))


def _change(average: Average, without: Sequence[Array]) -> Array | None:
    """How far each pixel is from its colour in the frames without the line, if there are any."""
    changes = [np.linalg.norm(ycbcr(region) - average.planes, axis=0) for region in without]
    return np.max(changes, axis=0) if changes else None


def _clutter(letters: Booleans, line: Line) -> float:
    """The density of strokes above or below the line, whichever is less, over that within it."""
    counts = crossings(letters)[:, line.box(0, 1)[1]].sum(axis=1)
    near, far = round(0.5 * line.height), round(1.3 * line.height) + 1
    above = counts[max(line.top - far, 0) : max(line.top - near, 0)]
    below = counts[line.bottom + near : line.bottom + far]
    outside = min((rows.mean() for rows in (above, below) if rows.size), default=0)
    return float(outside / max(counts[line.top : line.bottom].mean(), 1e-3))


def _motion(average: Average, covered: Booleans, line: Line) -> float:
    """How much the scene changes between the letters and next to them."""
    beside = line.region(covered.shape, 0.6) & ~covered
    return float(np.median(average.variation[beside])) if beside.any() else 0.0


def _is_alike(cue: Cue, line: Line, ink: Array) -> bool:
    return bool(
        np.linalg.norm(cue.template.ink - ink) < 40
        and abs(cue.line.bottom - line.bottom) < 4 * cue.line.height
        and 0.6 < line.height / cue.line.height < 1.6
    )
