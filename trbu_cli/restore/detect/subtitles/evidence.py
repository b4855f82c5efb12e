"""Tell a subtitle from a sign in the scene, a logo and texture."""

from dataclasses import dataclass

from trbu_cli.core.model import Array
from trbu_cli.restore.detect.subtitles.lines import Line


@dataclass(frozen=True)
class Evidence:
    line: Line
    frame: tuple[int, ...]  # its rows and columns
    ink: Array
    contrast: float  # between the strokes and what lies beside them
    purity: float  # the ink's coverage of the middle of the strokes
    crossings: float  # the strokes that a row of the line crosses
    clutter: float  # the density of like strokes next to the line, over that within it
    outline: float  # by how much the outline or shadow is darker than the scene
    motion: float  # the change of luma in the scene behind the line
    switches: int  # at how many of its ends in time the line comes or goes within a shot
    is_like_others: bool  # in colour, size and place, the line resembles a recent subtitle


def is_subtitle(evidence: Evidence, sensitivity: float) -> bool:
    line, (rows, columns) = evidence.line, evidence.frame
    off_centre = abs((line.left + line.right) / 2 - columns / 2)
    is_centred = off_centre < 0.02 * columns + line.height
    is_outlined = evidence.outline > 25
    if evidence.crossings < 2.5 or evidence.clutter > 0.4 * sensitivity:
        return False
    if evidence.ink[0] < 50 and not (evidence.switches and evidence.purity > 0.9):
        return False  # The gaps between light letters look like dark ones.
    if evidence.switches:
        return is_centred or evidence.is_like_others or evidence.crossings > 14
    if evidence.motion > 8 and (is_centred or evidence.is_like_others) and evidence.crossings > 8:
        return evidence.purity > 0.8
    is_low = line.top > 0.7 * rows
    return (
        (is_centred or evidence.is_like_others)
        and evidence.contrast > 80
        and evidence.purity > 0.8
        and evidence.clutter < 0.15 * sensitivity
        and evidence.crossings > (4 if is_outlined and is_low else 10)
        and (is_outlined or is_low)
    )
