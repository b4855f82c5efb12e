"""Probes: known samples to hide, in holes that are shaped like the real ones and lie near them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from trbu_cli.masks import dropped_at_random, grown
from trbu_cli.model import Array, Booleans

_PLANE = (1, 2)
_HIDDEN_SHARE = 0.08  # of scattered samples; more would make the second fill a harder one
_LEAST_SCATTERED = 0.04  # holes that are rarer than this are copied one by one
_MOST_CORRELATION = 0.2  # between neighbours of a scattered mask
_THICK = 7  # pixels; a hole that holds such a square is moved whole
_CUT = 16  # thinner ones are cut into pieces of this many pixels a side
_GAP = 2  # pixels between a probe and any other hole, where there is room
_ENOUGH = 1000  # pixels; smaller holes are copied several times
_MOST_COPIES = 8
_TOLERANCES = (0.02, 0.3)  # the share of a copy that may lack room: first nearly none


@dataclass(frozen=True)
class Probes:
    """Each broadcasts to the data."""

    holes: Booleans  # the real ones
    hidden: Booleans
    emptied: Booleans  # the real holes whose fill would give the hidden samples away


def in_picture(missing: Booleans, random: np.random.Generator) -> Probes | None:
    """For holes with the axes (frames, rows, columns, channels). None if there is no room."""
    marked = _collapsed(missing, (0, 3))
    if marked.mean() >= _LEAST_SCATTERED and _is_scattered(marked, _PLANE):
        return Probes(marked, _scattered(marked, random), marked)
    if (hidden := _copies(marked, random)) is None:
        return None
    near = grown(np.any(hidden, axis=3, keepdims=True), _GAP, _PLANE)
    return Probes(marked, hidden, marked & grown(near, _GAP, [0]))


def in_tensor(missing: Booleans, random: np.random.Generator) -> Probes:
    """For a plain tensor, whose holes may be entries, fibres or blocks."""
    marked = _collapsed(missing, range(missing.ndim))
    axes = [axis for axis, size in enumerate(marked.shape) if size > 1]
    if _is_scattered(marked, axes):
        return Probes(marked, _scattered(marked, random), marked)
    rolls = [(int(random.integers(1, marked.shape[axis])), axis) for axis in axes * 4]
    step, axis = max(rolls, key=lambda roll: np.count_nonzero(np.roll(marked, *roll) & ~marked))
    hidden = np.roll(marked, step, axis) & ~marked
    keep = _HIDDEN_SHARE * np.count_nonzero(~marked) / max(int(np.count_nonzero(hidden)), 1)
    # Thinned by whole slices, which leaves the fibres and blocks in them their shape.
    slices = np.moveaxis(hidden, axis, 0)
    holed = np.flatnonzero(slices.reshape(len(slices), -1).any(axis=1))
    slices[random.permutation(holed)[math.ceil(keep * len(holed)) :]] = False
    return Probes(marked, hidden, marked)


def _collapsed(missing: Booleans, axes: range | tuple[int, ...]) -> Booleans:
    """With length 1 along those of the axes where nothing varies, so that probes do not either."""
    for axis in axes:
        first = missing[(*[slice(None)] * axis, slice(1))]
        if not missing.strides[axis] or (missing == first).all():
            missing = first
    return missing


def _is_scattered(marked: Booleans, axes: list[int] | tuple[int, ...]) -> bool:
    share = float(marked.mean())
    for axis in axes:
        along = np.moveaxis(marked, axis, 0)
        if len(along) > 1:
            correlation = 1 - np.mean(along[1:] != along[:-1]) / (2 * share * (1 - share))
            if abs(correlation) > _MOST_CORRELATION + 3 / math.sqrt(along[1:].size):
                return False
    return True


def _scattered(marked: Booleans, random: np.random.Generator) -> Booleans:
    """Among random holes, any known sample lies just as a hole does."""
    known = marked.size - np.count_nonzero(marked)
    share = min(_HIDDEN_SHARE, max(0.25 * (marked.size - known), _ENOUGH) / known)
    return ~dropped_at_random(marked.shape, share, random) & ~marked


def _copies(marked: Booleans, random: np.random.Generator) -> Booleans | None:
    """Each piece of the holes, moved to the nearest place that has room for it."""
    holed = np.any(marked, axis=3)
    places = np.array(np.nonzero(holed), np.int32)
    pieces, is_thick = _pieces(holed, places)
    sizes, limits = np.bincount(pieces), np.array(holed.shape)[:, None]
    taken, hidden = grown(holed, _GAP, _PLANE), np.zeros(marked.shape, bool)
    nearby = np.array([(0, *step) for step in product((-_GAP, 0, _GAP), repeat=2)]).T[..., None]
    # A thin piece that finds no room nearby has many like it that do.
    longest = max(holed.shape[1:]) if is_thick.any() else 3 * _CUT

    def flat(at: Array) -> Array:
        return np.asarray(np.ravel_multi_index(tuple(at), holed.shape, mode="clip"))

    for copy in range(min(math.ceil(_ENOUGH / len(pieces)), _MOST_COPIES)):
        left, owners = places, pieces
        for tolerance, shift in product(_TOLERANCES, _shifts(longest, len(holed), random)):
            moved = left + shift[:, None]
            inside = ((moved >= 0) & (moved < limits)).all(axis=0)
            blocked = np.bincount(owners, taken.take(flat(moved)) | ~inside, len(sizes))
            fits = (blocked <= tolerance * sizes)[owners]
            if fits.any():
                target = moved[:, fits & inside]
                hidden[tuple(target)] |= marked[tuple(left[:, fits & inside])]
                for step in nearby.swapaxes(0, 1):
                    taken.put(flat(target + step), True)
                left, owners = left[:, ~fits], owners[~fits]
                if not owners.size:
                    break
        # The deepest holes hold most of the error, so lesser ones cannot speak for them.
        stranded = (
            np.count_nonzero(is_thick[owners]) > 0.6 * sizes[is_thick].sum() > 0.1 * len(pieces)
        )
        if not copy and (stranded or len(owners) > 0.95 * len(pieces)):
            return None
    return hidden & ~marked


def _pieces(holed: Booleans, places: Array) -> tuple[Array, Booleans]:
    """The number of the piece that each of these places belongs to, and which pieces are thick."""
    cores = ndimage.minimum_filter(holed, (1, _THICK, _THICK), mode="constant")
    thick = grown(cores, _THICK // 2 + 1, _PLANE) & holed
    at, touching = tuple(places), np.ones((3, 3, 3))
    whole = ndimage.label(thick, touching)[0][at].astype(np.int64)
    thin = ndimage.label(holed & ~thick, touching)[0][at].astype(np.int64)
    cell = places[1].astype(np.int64) // _CUT * holed.shape[2] + places[2] // _CUT
    names = np.where(whole > 0, -whole, thin * (cell.max() + 1) + cell)
    names, pieces = np.unique(names, return_inverse=True)
    return pieces, names < 0


def _shifts(longest: int, frames: int, random: np.random.Generator) -> Iterator[Array]:
    """Short ones first. Those in time come last: they are for frames that are lost whole."""
    length = _GAP + 1.0
    while length < longest:
        for angle in random.permutation(8) * math.pi / 4:
            yield np.rint([0, length * math.sin(angle), length * math.cos(angle)]).astype(int)
        length *= 1.25
    for later in range(_GAP + 1, min(frames, 24)):
        yield from (np.array([later, 0, 0]), np.array([-later, 0, 0]))
