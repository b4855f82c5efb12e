"""Where overlays are: compact groups of edges that persist while the picture around them changes.

It works on a sample of reduced frames, in luma and chroma on the scale 0..255.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from trbu_cli.core.boxes import Box
from trbu_cli.core.model import Array, Booleans

MIN_VIEWS = 3  # unrelated views of the picture, below which an overlay looks like scenery
_MIN_VIEWS_OF_PART = 5  # more, since many parts of the sample are tried
_CLIP = 16  # a stronger gradient counts as this much
_NOISE = 3.0
_GROUPS = 12  # of consecutive frames
_SPANS = (8, 6, 4, 3, 2)  # in groups: the parts of the sample that are searched after the whole
_WEAK, _STRONG = 0.4, 0.65  # the persistent share of an edge's energy, beyond chance
_MIN_STROKE, _MIN_EDGES = 6, 30  # strong pixels in a connected edge, and in an overlay
_SURROUNDINGS = 16  # pixels
_BLOCK = 4  # slow drift within this many pixels is no new view
_MAX_STILL = 0.2  # the persistent share of the surroundings' energy
_MAX_OPEN = 0.5  # the share of the edges that has no opposite edge
_MIN_BALANCE = 0.1  # between horizontal and vertical edges
_MAX_JITTER = 0.1  # pixels
_SCENERY = 0.01  # of the frame: this many other persistent edges mean that the camera is still


@dataclass(frozen=True)
class Candidate:
    edges: Booleans  # (rows, columns) of the reduced frame
    shows: Booleans  # for each frame of the sample: whether these edges are plain in it
    may_be_scenery: bool  # much else stands still too


class Locator:
    """Afterwards `weights` has 1 / (the number of frames like it) for each frame."""

    def __init__(self, gradients: Array, sensitivity: float) -> None:
        """`gradients` has those of each frame, from `gradients_of`."""
        self._gradients, self._sensitivity = gradients, sensitivity
        luma = gradients[:, :, 0].reshape(len(gradients), -1)
        fine = luma[:, :: luma.shape[1] // 40_000 | 1].astype(np.float32)
        self._alike = _likeness(_products(fine))
        self._coarse = np.array([_block_means(frame[:, 0]) for frame in gradients])
        self._coarse_products = _products(self._coarse.reshape(len(gradients), -1))
        self.weights: Array = 1 / self._alike.sum(axis=1)
        self.views = _views(_likeness(self._coarse_products))

    def candidates(self) -> Iterator[Candidate]:
        """Those that last longest come first."""
        taken = np.zeros(self._gradients.shape[3:], bool)
        for part in self._parts():
            edges, strong = _persistent_edges(part.share, self._sensitivity)
            groups = [*_groups(edges, strong, taken)]
            found = [each for each in groups if self._is_overlay(each, part)]
            shown = [self._frames_with(each, part) for each in found]
            found = [self._edges_in(*pair) & ~taken for pair in zip(found, shown, strict=True)]
            for each in found:
                taken |= ndimage.maximum_filter(each, 21)
            others = np.count_nonzero(strong & edges & ~taken)
            is_still = bool(others > _SCENERY * edges.size) or self.views < MIN_VIEWS
            yield from (Candidate(*pair, is_still) for pair in zip(found, shown, strict=True))

    def _frames_with(self, edges: Booleans, part: "_Part") -> Booleans:
        """Of either sign and in any channel: a grey logo is light on one shot, dark on the next."""
        template = part.mean[:, :, edges]
        shape = template[:, np.einsum("dcp,dcp->c", template, template).argmax()]
        matches = np.linalg.norm(
            np.einsum("tdcp,dp->tc", self._gradients[..., edges], shape), axis=1
        )
        return np.asarray(matches > np.quantile(matches[part.frames], 0.75) / 3)

    def _edges_in(self, edges: Booleans, shows: Booleans) -> Booleans:
        """With those nearby that persist over all the frames that show these."""
        area, weights = Box.around(edges).grown(2 * _SURROUNDINGS).slices, self.weights[shows]
        mean = np.zeros(self._gradients[0, ..., *area].shape, np.float32)
        energy = np.full(mean.shape[2:], _NOISE**2, np.float32)
        for t, share in zip(np.flatnonzero(shows), weights / weights.sum(), strict=True):
            frame = self._gradients[t, ..., *area].astype(np.float32)
            mean += share * frame
            energy += share * _energy(frame)
        views = max(_views(self._alike[shows][:, shows]), MIN_VIEWS)
        more = np.zeros_like(edges)
        share = np.zeros(edges.shape, np.float32)
        share[area] = _Part(range(0), views, mean, _energy(mean), energy).share
        persistent, strong = _persistent_edges(share, self._sensitivity)
        for group in _groups(persistent | edges, strong | edges, more):
            if (group & edges).any():
                more = more | group
        return edges | more

    def _parts(self) -> Iterator["_Part"]:
        count = len(self._gradients)
        groups = np.array_split(np.arange(count), min(_GROUPS, count))
        sums = np.zeros((len(groups) + 1, *self._gradients.shape[1:]), np.float32)
        squares = np.zeros((len(groups) + 1, *self._gradients.shape[3:]), np.float32)
        for index, group in enumerate(groups, 1):
            sums[index], squares[index] = sums[index - 1], squares[index - 1]
            for t in group:
                frame = self._gradients[t].astype(np.float32)
                sums[index] += self.weights[t] * frame
                squares[index] += self.weights[t] * _energy(frame)
        for span in (len(groups), *(span for span in _SPANS if span < len(groups))):
            for first in range(len(groups) - span + 1):
                frames = range(groups[first][0], groups[first + span - 1][-1] + 1)
                weights, last = self.weights[frames], first + span
                total = float(weights.sum())
                views = min(_views(self._alike[frames][:, frames]), total**2 / (weights @ weights))
                if span == len(groups) or views >= _MIN_VIEWS_OF_PART:
                    mean = (sums[last] - sums[first]) / total
                    energy = (squares[last] - squares[first]) / total + _NOISE**2
                    yield _Part(frames, max(views, MIN_VIEWS), mean, _energy(mean), energy)

    def _is_overlay(self, edges: Booleans, part: "_Part") -> bool:
        area = Box.around(edges).grown(_SURROUNDINGS).slices
        inside = ndimage.binary_fill_holes(ndimage.maximum_filter(edges[area], 5))
        around = np.zeros_like(edges)
        around[area] = ndimage.maximum_filter(edges[area], 2 * _SURROUNDINGS - 3) & ~inside
        if not around.any():
            return False
        still = part.steady[around].sum() / part.energy[around].sum()
        template = part.mean[..., *area] * edges[area]
        unpaired = sum(np.abs(template[axis].sum(axis=axis + 1)).sum() for axis in (0, 1))
        power = np.einsum("dcyx,dcyx->d", template, template)
        needed = MIN_VIEWS if len(part.frames) == len(self.weights) else _MIN_VIEWS_OF_PART
        frames = slice(part.frames.start, part.frames.stop)
        return bool(
            part.beyond_chance(still) < _MAX_STILL
            and unpaired < _MAX_OPEN * np.abs(template).sum()
            and power.min() > _MIN_BALANCE * power.max()
            and self._views_of(around, frames) >= needed
            and _jitter(self._gradients[frames, ..., *area], template, self.weights[frames])
            < _MAX_JITTER
        )

    def _views_of(self, around: Booleans, frames: slice) -> float:
        """Where the surroundings are featureless, the whole picture decides."""
        blocks = self._coarse[frames][:, :, _block_means(around) == 1]
        blocks = blocks.reshape(len(blocks), -1)
        whole = _correlations(self._coarse_products[frames, frames])
        return _views(_likeness(blocks @ blocks.T + (blocks.shape[1] + 1) * whole))


@dataclass(frozen=True)
class _Part:
    """Weighted means over some frames of the sample."""

    frames: range
    views: float
    mean: Array  # of the gradients
    steady: Array  # the square of the mean, as (rows, columns)
    energy: Array  # the mean of the squares

    @property
    def share(self) -> Array:
        """Of each pixel's energy, that persists."""
        return self.beyond_chance(self.steady / self.energy)

    def beyond_chance(self, share: Array) -> Array:
        """Unrelated views leave 1 / their number of the energy in the mean."""
        return (share - 1 / self.views) / (1 - 1 / self.views)


def gradients_of(picture: Array) -> Array:
    """From (rows, columns, channels) to (down or across, channels, rows, columns), clipped."""
    planes = np.ascontiguousarray(np.moveaxis(picture, 2, 0))
    gradients = np.zeros((2, *planes.shape), np.int8)
    gradients[0, :, :-1] = np.rint(np.diff(planes, axis=1)).clip(-_CLIP, _CLIP)
    gradients[1, :, :, :-1] = np.rint(np.diff(planes, axis=2)).clip(-_CLIP, _CLIP)
    return gradients


def _persistent_edges(share: Array, sensitivity: float) -> tuple[Booleans, Booleans]:
    """By hysteresis. Long straight lines are left out: horizons, rails and letterbox bars."""
    weak, strong = (share > level ** np.sqrt(sensitivity) for level in (_WEAK, _STRONG))
    lines = np.zeros_like(weak)
    for axis, side in enumerate(share.shape):
        length = max(side // 2, max(share.shape) // 3) | 1
        if weak.sum(axis=axis).max() >= length:
            middles = ndimage.minimum_filter1d(weak, length, axis, mode="constant")
            lines |= ndimage.maximum_filter1d(middles, length, axis)
    labels, count = ndimage.label(weak & ~lines, np.ones((3, 3)))
    is_kept = np.bincount(labels[strong], minlength=count + 1) >= _MIN_STROKE
    is_kept[0] = False
    return is_kept[labels], strong


def _groups(edges: Booleans, strong: Booleans, taken: Booleans) -> Iterator[Booleans]:
    """Edges that lie near each other, such as those of a word."""
    edges = edges & ~taken
    if np.count_nonzero(edges & strong) < _MIN_EDGES:
        return
    labels, _ = ndimage.label(ndimage.maximum_filter(edges, max(max(edges.shape) // 40, 7) | 1))
    for label in np.flatnonzero(np.bincount(labels[edges & strong]) >= _MIN_EDGES):
        yield (labels == label) & edges


def _jitter(gradients: Array, template: Array, weights: Array) -> float:
    """How far the edges move between frames. Even a subject that the camera follows moves."""

    def match(shift: int, axis: int) -> Array:
        shifted = np.roll(template, shift, axis)
        return np.array([np.vdot(frame.astype(np.float32), shifted) for frame in gradients])

    centre, shifts = match(0, 2), []
    for axis in (2, 3):
        before, after = match(-1, axis), match(1, axis)
        peaks = (after - before) / (2 * (2 * centre - before - after)).clip(1)
        shifts.append(peaks - np.median(peaks))
    return float(np.average(np.hypot(*shifts).clip(0, 0.5), weights=weights))


def _energy(gradients: Array) -> Array:
    return np.asarray(np.einsum("dcyx,dcyx->yx", gradients, gradients))


def _block_means(planes: Array) -> Array:
    rows, columns = (side // _BLOCK * _BLOCK for side in planes.shape[-2:])
    parts: Sequence[Array] = [
        planes[..., y:rows:_BLOCK, x:columns:_BLOCK] for y, x in np.ndindex(_BLOCK, _BLOCK)
    ]
    return np.asarray(np.mean(parts, axis=0, dtype=np.float32))


def _products(features: Array) -> Array:
    """Between the frames. Gradients as faint as noise do not count."""
    clear = features * (np.abs(features) > _NOISE)
    return np.asarray(clear @ clear.T + 1)


def _correlations(products: Array) -> Array:
    norms = np.sqrt(np.diag(products))
    return np.asarray(products / np.outer(norms, norms))


def _likeness(products: Array) -> Array:
    """For each pair of frames, from 0 for unrelated to 1 for the same view."""
    return ((_correlations(products) - 0.3) / 0.5).clip(0, 1)


def _views(alike: Array) -> float:
    return float((1 / alike.sum(axis=1)).sum())
