"""Following each marked object to both ends of its shot, and stopping where that goes wrong."""

from collections import defaultdict, deque
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import cv2
import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.model import Array, Booleans, Progress
from trbu_cli.find.follow.frames import FramesFrom, ReducedFrames
from trbu_cli.find.follow.tracker import Tracker, outlined, touches_edge

_THRESHOLD = 0.04  # a probability
MARGIN = 2.5  # pixels of the reduced frame
_LONGEST_HIDDEN = 50  # frames
_SAME_OBJECT = 0.3  # of the smaller of two masks, that lies in the other
_LEAK_FRAMES, _LEAK_GROWTH = 5, 4.0
_MOST_OF_FRAME = 0.7


@dataclass(frozen=True)
class Seed:
    """An object that the user has marked in one frame."""

    index: int
    area: Booleans  # an upright plane
    is_rough: bool  # it holds the object, as a box does, and is not its outline


class _Stored(NamedTuple):
    """A reduced mask, as bytes of its box."""

    shape: tuple[int, ...]
    box: Box
    bits: Array

    @classmethod
    def of(cls, marked: Booleans) -> "_Stored":
        box = Box.around(marked)
        return cls(marked.shape, box, np.packbits(marked[box.slices], axis=1))

    def plane(self, size: tuple[int, ...]) -> Booleans:
        outside = np.ones(self.shape, np.uint8)
        outside[self.box.slices] -= np.unpackbits(self.bits, axis=1, count=self.box.width)
        distances = cv2.distanceTransform(outside, cv2.DIST_L2, 5)
        return np.asarray(cv2.resize(distances, size[::-1]) <= MARGIN)


Track = dict[int, _Stored]  # by frame


class Stop(NamedTuple):
    """Where following ended, although neither the shot nor the object had."""

    frame: int  # the first that is left alone
    step: int
    why: str


@dataclass
class Followed:
    """The masks of all objects, in frames of this size."""

    size: tuple[int, int]
    tracks: list[Track] = field(default_factory=list)
    marked: dict[int, list[Booleans]] = field(default_factory=lambda: defaultdict(list))
    stops: list[Stop] = field(default_factory=list)

    def plane(self, index: int) -> Booleans:
        """With a margin, since a missed edge shows far more than a little filled background."""
        planes = [each[index].plane(self.size) for each in self.tracks if index in each]
        planes += self.marked.get(index, [])
        return np.asarray(np.any(planes, axis=0)) if planes else np.zeros(self.size, bool)


def follow(
    seeds: Sequence[Seed],
    frames_from: FramesFrom,
    length: int,
    progress: Progress,
) -> Followed:
    """A seed that lies on an object which is followed from an earlier frame corrects that one.

    Each of the two then gives the masks of the frames that are nearer to it.
    """
    waiting, done = sorted(seeds, key=lambda seed: seed.index), 0
    followed = Followed((len(seeds[0].area), seeds[0].area.shape[1]))
    while waiting:
        track, seed, earliest = Track(), waiting.pop(0), 0
        followed.tracks.append(track)
        stops: list[Stop] = []
        while True:
            start = _Start(seed, frames_from)
            followed.marked[seed.index] += [] if seed.is_rough else [seed.area]
            track[seed.index], later = _Stored.of(start.mask > _THRESHOLD), None
            for step in (-1, 1):
                with closing(start.masks(step, earliest, stops)) as masks:
                    for index, stored in masks:
                        track[index], done = stored, done + 1
                        progress(min(done / length / len(seeds), 1))
                        if step > 0 and (later := _correction(waiting, index, stored)) is not None:
                            break
            if later is None:
                break
            earliest = (seed.index + waiting[later].index) // 2 + 1
            seed = waiting.pop(later)
        followed.stops += [stop for stop in stops if stop.frame not in track]
    return followed


def follow_briefly(seed: Seed, step: int, count: int, frames_from: FramesFrom) -> Track:
    """For `count` frames after the seed if `step` is 1, or before it if that is -1."""
    with closing(_Start(seed, frames_from).masks(step, 0, [])) as masks:
        return dict(islice(masks, count))


class _Start:
    def __init__(self, seed: Seed, frames_from: FramesFrom) -> None:
        self._index, self._frames = seed.index, ReducedFrames(frames_from, seed.index, seed.area)
        area = self._frames.reduced(seed.area.astype(np.float32))
        self.mask = area / area.max()
        thin = cv2.morphologyEx(self.mask, cv2.MORPH_TOPHAT, np.ones((3, 3)))
        self.mask = np.maximum(self.mask, cv2.dilate(np.minimum(2 * thin, 1), np.ones((3, 3))))
        if seed.is_rough:
            neighbour = next(self._frames.in_shot(1), None)
            neighbour = next(self._frames.in_shot(-1), None) if neighbour is None else neighbour
            inside = outlined(self._frames.first, self.mask, neighbour)
            # If nothing in it stands out, the whole area is what the user meant.
            self.mask = inside if (inside > 0.5).sum() > 0.05 * area.sum() else self.mask

    def masks(
        self, step: int, earliest: int, stops: list[Stop]
    ) -> Generator[tuple[int, _Stored], None, None]:
        """It may add to `stops`."""
        tracker, index = Tracker(self._frames.first, self.mask), self._index
        areas = deque([float((self.mask > 0.5).sum())], _LEAK_FRAMES + 1)
        unsure = deque[tuple[int, _Stored]]()  # a leak shows only after some frames
        seen, was_at_edge, largest = index, False, areas[0]
        with closing(self._frames.in_shot(step)) as frames:
            for frame in frames:
                if (index := index + step) < earliest:
                    break
                marked = (mask := tracker.advance(frame)) > _THRESHOLD
                if tracker.unseen > _LONGEST_HIDDEN:
                    break
                if tracker.unseen:
                    continue
                areas.append(area := float((mask > 0.5).sum()))
                may_be_entering = was_at_edge and area <= _MOST_OF_FRAME * marked.size
                if area > _LEAK_GROWTH * largest and not may_be_entering:
                    first = unsure[0][0] if unsure else index
                    stops.append(Stop(first, step, "the mask starts to leak"))
                    return
                unsure.append((index, _Stored.of(marked)))
                seen, was_at_edge = index, touches_edge(marked)
                if len(unsure) >= _LEAK_FRAMES:
                    largest = max(largest, areas[0])
                    yield unsure.popleft()
        yield from unsure
        if tracker.unseen > 1 and not was_at_edge:
            stops.append(Stop(seen + step, step, "the object is lost or hidden"))


def _correction(seeds: Sequence[Seed], index: int, stored: _Stored) -> int | None:
    """The place of a seed in this frame that lies on the mask."""
    for place, seed in enumerate(seeds):
        if seed.index == index:
            plane = stored.plane(seed.area.shape)
            if (plane & seed.area).sum() > _SAME_OBJECT * min(plane.sum(), seed.area.sum()):
                return place
    return None
