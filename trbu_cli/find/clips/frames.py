"""The frames of a clip as they are searched: grey, reduced, and without repeats."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby
from typing import TypeVar

import cv2
import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.find.finder import Frame, split
from trbu_cli.find.finding import Finding
from trbu_cli.find.pixels import as_bytes
from trbu_cli.imaging.reduction import block_means

Item = TypeVar("Item")
Search = Callable[[Iterator[Array]], Iterator[Array]]  # from greys to confidences, 0 where clean

_SEARCHED_SIDE = 600  # pixels; frames are reduced by a whole factor until the shorter side fits
_MOST_COPIES = 3
_SAME, _COMPRESSED = 6.0, 48.0  # levels by which a repeat differs: surely, and at most
_REPEAT_SHARE = 0.45  # of the changes before and after it


def with_neighbours(items: Iterable[Item], reach: int) -> Iterator[dict[int, Item]]:
    """For each item, those within `reach` of it by their offset. The item itself is at 0."""
    recent: deque[Item | None] = deque([None] * reach, 2 * reach + 1)
    for item in chain(items, [None] * reach):
        recent.append(item)
        if len(recent) == recent.maxlen:
            yield {at - reach: near for at, near in enumerate(recent) if near is not None}


def search_clip(kind: str, frames: Iterator[Frame], search: Search) -> Iterator[list[Finding]]:
    """The findings of each frame. Of interlaced ones, each parity is searched as a clip."""

    def has_fields(near: dict[int, Frame]) -> bool:
        """A telecine may flag only two frames of every five."""
        return any(each.chunk.is_interlaced for each in near.values())

    searched = chain.from_iterable(
        _searched((near[0] for near in run), 1 + is_interlaced, search)
        for is_interlaced, run in groupby(with_neighbours(frames, 2), has_fields)
    )
    for index, (plane, confidence) in enumerate(searched):
        yield [replace(Finding.of(kind, plane, index), confidence=confidence)] if confidence else []


def _searched(
    frames: Iterator[Frame], step: int, search: Search
) -> Iterator[tuple[Booleans, float]]:
    """What is found in each frame of `step` fields, and the confidence, which is 0 if nothing."""
    first = next(frames)
    shape, stored, frames = first.colours.shape[:2], first.chunk.as_stored, chain([first], frames)
    del first
    factor = -(-min(shape) // _SEARCHED_SIDE)
    # Dirt is often missed in a field of half the height, so that is stretched to the frame's shape.
    sides, stretch = (max(factor // step, 1), factor), max(step // factor, 1)

    def rows_of(plane: Array, parity: int) -> Array:
        """Fields lie along the stored rows, which may be shown as columns."""
        return stored(plane)[parity::step] if step > 1 else plane

    def greys(own: Iterator[Array], parity: int) -> Iterator[Array]:
        return (_resized(rows_of(each, parity), sides, stretch) for each in own)

    copies = split(as_bytes(frames), step)
    streams = [_confidences(greys(own, parity), search) for parity, own in enumerate(copies)]
    for fields in zip(*streams, strict=True):
        plane, found = np.zeros(shape, bool), np.concatenate([each[each > 0] for each in fields])
        for parity, confidences in enumerate(fields if found.size else ()):
            own = rows_of(plane, parity)
            marked = (confidences > 0).reshape(-1, stretch, confidences.shape[1]).any(axis=1)
            own[:] = marked.repeat(sides[0], 0).repeat(sides[1], 1)[: len(own), : own.shape[1]]
        yield plane, float(found.mean()) if found.size else 0


def _resized(frame: Array, sides: tuple[int, int], stretch: int) -> Array:
    """Grey, reduced by `sides`, and then `stretch` times as high."""
    total = np.asarray(sum(plane.astype(np.uint16) for plane in cv2.split(frame)))
    grey = block_means(block_means(total, sides[0], [0]), sides[1], [1]) / frame.shape[2]
    if stretch > 1:
        grey = cv2.resize(grey, None, fx=1, fy=stretch, interpolation=cv2.INTER_CUBIC).clip(0, 255)
    return np.asarray(grey)


def _confidences(greys: Iterator[Array], search: Search) -> Iterator[Array]:
    """A repeated frame is searched once. All copies are marked, or damage would be copied back."""
    counts = deque[int]()

    def distinct() -> Iterator[Array]:
        for copies in _runs_of_copies(greys):
            counts.append(len(copies))
            yield np.mean(copies, axis=0) if len(copies) > 1 else copies[0]

    return (plane for plane in search(distinct()) for _ in range(counts.popleft()))


def _runs_of_copies(greys: Iterable[Array]) -> Iterator[list[Array]]:
    """A change of frame rate repeats frames with their dirt, and compression makes them differ.

    So a frame is a copy if it changes much less than the frames on both sides of it do.
    """
    changes = ((near[0], _change(near[0], near.get(-1))) for near in with_neighbours(greys, 1))
    copies: list[Array] = []
    for near in with_neighbours(changes, _MOST_COPIES - 1):
        grey, change = near[0]
        before, after = (
            max((step for at, (_, step) in near.items() if at * side > 0), default=np.inf)
            for side in (-1, 1)
        )
        allowed = np.clip(_REPEAT_SHARE * min(before, after), _SAME, _COMPRESSED)
        if copies and (change > allowed or len(copies) == _MOST_COPIES):
            yield copies
            copies = []
        copies.append(grey)
    if copies:
        yield copies


def _change(grey: Array, previous: Array | None) -> float:
    """The greatest change of any 3×3 pixels."""
    return np.inf if previous is None else float(np.abs(cv2.blur(grey - previous, (3, 3))).max())
