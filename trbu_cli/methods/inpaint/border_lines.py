"""An outermost row or column that is unlike the picture, as scanners and video digitisers leave.

Where most is missing, the few known samples of such a line would each spread into a blotch. So the
picture is filled without them, and the line is then fitted to them.
"""

from typing import NamedTuple

import numpy as np

from trbu_cli.core.model import Array, Booleans

_MIN_MISSING = 0.5  # where more is known, the patch groups continue the line themselves
_MIN_SIDE = 16
_MIN_SAMPLES = 8  # of each channel
_MIN_OFFSET = 12  # of a line from the picture beside it, on the 0..255 scale
_MIN_CONTRAST = 2  # that offset, over the variation along the line
_MIN_STANDARD_ERRORS = 5


class BorderLine(NamedTuple):
    """One line's known samples, as (channels, length)."""

    turns: int  # quarter turns that bring it to the top
    samples: Array
    observed: Booleans

    def of(self, planes: Array) -> Array:
        """A view of this line in a picture's planes."""
        return _turned(planes, self.turns)[:, 0]

    def restore(self, values: Array) -> None:
        """Replace the fill along the line by gain·fill + offset, fitted to the known samples."""
        for fill, samples, observed in zip(
            self.of(values), self.samples, self.observed, strict=True
        ):
            places = np.flatnonzero(observed[1:-1]) + 1  # a corner may belong to another line
            (variance, covariance), _ = np.cov(fill[places], samples[places])
            fill *= np.clip(covariance / (variance or 1), 0, 1)
            fill += np.mean(samples[places] - fill[places])
            # The rest is interpolated, as far as one sample's predicts the next one's.
            rest = samples[places] - fill[places]
            correlation = max(rest[1:] @ rest[:-1] / (rest @ rest or 1), 0)
            fill += correlation * np.interp(np.arange(len(fill)), places, rest)
            fill[observed] = samples[observed]


def find_border_lines(values: Array, missing: Booleans) -> list[BorderLine]:
    """Those of a picture's `Planes`, if most of it is missing."""
    if min(values.shape[2:]) < _MIN_SIDE or np.count_nonzero(missing) < _MIN_MISSING * missing.size:
        return []
    lines = []
    for turns in range(4):
        rows = _turned(values, turns)[:, :3]
        observed = np.broadcast_to(~_turned(missing, turns)[:, :3], rows.shape)
        known = observed[..., 1:-1]
        fewest = min(known[:, 0].sum(axis=1).min(), known[:, 1:].sum(axis=(1, 2)).min())
        if fewest >= _MIN_SAMPLES and any(map(_stands_out, rows[..., 1:-1], known)):
            lines.append(BorderLine(turns, rows[:, 0].copy(), observed[:, 0]))
    return lines


def hide(lines: list[BorderLine], missing: Booleans) -> Booleans:
    """A copy of `missing` in which all of these lines is missing."""
    missing = missing.copy()
    for line in lines:
        line.of(missing)[:] = True
    return missing


def _turned(planes: Array, turns: int) -> Array:
    return np.rot90(planes[:, 0], turns, axes=(1, 2))


def _stands_out(rows: Array, observed: Booleans) -> bool:
    """Whether the first row is constant, or follows the others, at a level far from theirs."""
    places, line = np.flatnonzero(observed[0]), rows[0, observed[0]]
    inner = observed[1:].T
    offsets = line - np.interp(places, np.nonzero(inner)[0], rows[1:].T[inner])
    variation = min(offsets.std(), line.std())
    standard_error = offsets.std() / np.sqrt(len(offsets))
    least = max(_MIN_OFFSET, _MIN_CONTRAST * variation, _MIN_STANDARD_ERRORS * standard_error)
    return bool(abs(offsets.mean()) > least)
