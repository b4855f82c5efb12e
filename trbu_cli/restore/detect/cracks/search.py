"""Cracks, creases, flakes and torn patches, by three stages of boosted trees.

The first stage judges each pixel by its appearance. Each later stage also sees what the one before
believes along paths and in connected pieces, which carries a crack through its faint parts and
drops short highlights.
"""

from collections.abc import Sequence
from dataclasses import fields
from functools import cache
from importlib.resources import files

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans
from trbu_cli.restore.detect.cracks.appearance import Appearance
from trbu_cli.restore.detect.cracks.context import Candidates, as_samples
from trbu_cli.restore.detect.cracks.shapes import Pieces
from trbu_cli.restore.detect.cracks.trees import Trees
from trbu_cli.restore.detect.finders import Signs
from trbu_cli.restore.detect.morphology import dilation

WEIGHTS = files(__package__) / "weights.npz"
_SMALLEST_SIDE = 16
_IMPOSSIBLE = -8.0  # log-odds
_SURE, _LIKELY = -0.5, -2.0
_EDGE_DROP = 2.5  # beside a surer pixel, one that is this much less likely is no part of the crack
_PER_DOUBLING = 1.0  # of the sensitivity
_LEAST_EVIDENCE = 60.0  # log-odds beyond `_SURE`, summed over a piece
_GAP = 3  # pixels between the parts of one piece


def find_cracks(values: Array, sensitivity: float, signs: Signs) -> Booleans:
    """The damage with its soft edge, in a whole picture at the size that `FINDERS` names."""
    found = np.zeros(values.shape[:2], bool)
    for sign in signs if min(found.shape) >= _SMALLEST_SIDE else ():
        odds = log_odds(Appearance(values, sign), _stages())
        found |= marked(odds + _PER_DOUBLING * np.log2(sensitivity))
    return found


def log_odds(appearance: Appearance, stages: Sequence[Trees]) -> Array:
    odds = first_log_odds(appearance, stages[0])
    candidates = Candidates.of(appearance, odds)
    for trees in stages[1:]:
        odds = next_log_odds(candidates, odds, trees)
    return odds


def first_log_odds(appearance: Appearance, trees: Trees) -> Array:
    places = appearance.examined()
    odds = trees.log_odds(as_samples(appearance.plain_features(places).values()))
    return _as_plane(odds, places, appearance.grey.shape)


def next_log_odds(candidates: Candidates, odds: Array, trees: Trees) -> Array:
    return _as_plane(trees.log_odds(candidates.features(odds)), candidates.places, odds.shape)


def marked(odds: Array) -> Booleans:
    """Hysteresis: the likely pixels that join up with sure ones, and a pixel around them."""
    is_likely = odds > np.maximum(_LIKELY, np.minimum(dilation(odds, 5) - _EDGE_DROP, _SURE))
    pieces = Pieces(dilation(is_likely, _GAP))
    is_kept = pieces.mean((odds - _SURE).clip(0)) * pieces.sizes >= _LEAST_EVIDENCE
    return np.asarray(ndimage.binary_dilation(is_kept[pieces.labels] & is_likely))


def _as_plane(odds: Array, places: Array, shape: tuple[int, ...]) -> Array:
    plane = np.full(shape, _IMPOSSIBLE, np.float32)
    plane.flat[places] = odds.clip(_IMPOSSIBLE)
    return plane


@cache
def _stages() -> list[Trees]:
    with WEIGHTS.open("rb") as file, np.load(file) as stored:
        names = [field.name for field in fields(Trees)]
        count = len(stored) // len(names)
        return [Trees(*(stored[f"{name}{stage}"] for name in names)) for stage in range(count)]
