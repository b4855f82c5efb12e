"""The lines of text in a stream of frames, with a fixed number of frames in memory."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.mask import drawn
from trbu_cli.core.model import Array, Booleans
from trbu_cli.find.finding import LEAST_CONFIDENCE
from trbu_cli.find.text.detector import DetectedLine
from trbu_cli.find.text.held_frames import HeldFrames, ReadableFrame
from trbu_cli.find.text.lines import lines_in_frame
from trbu_cli.find.text.reading import legible_letters, text_confidence
from trbu_cli.find.text.sighting import Frames, Motion, Sighting
from trbu_cli.find.text.strokes import dilated, find_strokes

_INTERVAL = 6  # frames between runs of the detector
# Frames that are searched before one is marked: as many as fit the bytes, within these bounds.
_AHEAD, _BYTES_AHEAD = (36, 96), 64 << 20
_OVERLAP = 2 * _INTERVAL - 1  # how far a sighting is followed where others of its line are near
_MOST_READINGS = 4  # of one line


@dataclass(eq=False)
class Track:
    """One line, from its first frame to its last."""

    sightings: list[Sighting] = field(default_factory=list)  # those that are still needed
    as_text: float = 0  # the confidence that it is text at all
    count: int = 0  # of all its sightings
    _past_motions: Counter[Motion] = field(default_factory=Counter)

    @property
    def motion(self) -> Motion:
        """That of two thirds of its sightings."""
        motions = self._past_motions + Counter(each.motion for each in self.sightings)
        ((motion, count),) = motions.most_common(1)
        return motion if count >= 2 / 3 * self.count else "free"

    @property
    def has_plate(self) -> bool:
        return 3 * sum(bool(each.strokes.plate) for each in self.sightings) >= len(self.sightings)

    def add(self, sighting: Sighting, frame: Array) -> None:
        self.sightings.append(sighting)
        self.count += 1
        if self.as_text < LEAST_CONFIDENCE and self.count <= _MOST_READINGS:
            read = text_confidence(frame, sighting.line, sighting.strokes)
            self.as_text = max(self.as_text, read)

    def forget_before(self, time: int) -> None:
        past = [it for it in self.sightings if not it.is_followed and max(it.shown) < time]
        self._past_motions.update(each.motion for each in past)
        self.sightings = [each for each in self.sightings if each not in past]

    def holes_in(self, time: int, frame: Box) -> tuple[Box, Booleans]:
        """The strokes of all sightings together, since each may have missed some."""
        parts, has_plate = [], self.has_plate
        shown = [each for each in self.sightings if time in each.shown]
        if self.motion == "still":  # One that moves has taken in text of the scene.
            shown = [each for each in shown if each.motion == "still"] or shown
        if has_plate:
            shown = [each for each in shown if each.strokes.plate] or shown
        for each in shown:
            holes = each.strokes.holes if has_plate else each.strokes.lettering
            # A moving line is placed no finer than its pattern.
            holes = dilated(holes, each.pattern.scale) if any(each.shown[time]) else holes
            parts.append((each.strokes.box.moved(*each.shown[time]), holes))
        box = parts[0][0]
        for other, _ in parts:
            box = box.joined(other)
        holes = drawn(((other.seen_from(box), part) for other, part in parts), box.shape)
        inside = box.clipped(frame)
        return inside, holes[inside.seen_from(box).slices]


def tracks_by_frame(frames: Iterator[ReadableFrame]) -> Iterator[tuple[Box, list[Track]]]:
    """The box of each frame, and the lines that it shows."""
    held, tracks = HeldFrames(_OVERLAP + 1), list[Track]()
    read, done, usual = 0, 0, None
    while True:
        before, ahead = read, 0
        for frame in islice(frames, _INTERVAL if read else 1):
            held.add(read, frame)
            read += 1
        if read > before:
            usual = _search(held, read - 1, tracks, usual)
            rows, columns = held[read - 1].shape[:2]
            ahead = int(np.clip(_BYTES_AHEAD // held[read - 1].nbytes, *_AHEAD))
        for time in range(done, read - ahead):
            held.remove(time)
            for track in tracks:
                track.forget_before(time)
            tracks = [track for track in tracks if track.sightings]
            shown = [it for it in tracks if any(time in each.shown for each in it.sightings)]
            yield Box(0, 0, columns, rows), shown
            done += 1
        if read == before:
            return


def _search(
    frames: Frames, time: int, tracks: list[Track], usual: DetectedLine | None
) -> DetectedLine | None:
    """Follow the known lines up to this frame, and add those that are seen in it.

    Takes and returns the last centred line, at whose place the next is looked for more closely.
    """
    for track in tracks:
        for each in track.sightings[:-1]:
            each.follow(frames, 1, _OVERLAP)
        track.sightings[-1].follow(frames, 1)
    frame = frames[time]
    lines = lines_in_frame(frame)
    if usual and not any(line.box.overlaps(usual.box) for line in lines):
        lines += _overlooked(frame, usual)
    for line in lines:
        if not (strokes := find_strokes(frame, line)):
            continue
        sighting = Sighting(frame, time, line, strokes)
        sighting.follow(frames, -1, _OVERLAP if _track_of(sighting, tracks) else np.inf)
        if not (own := _track_of(sighting, tracks)):
            tracks.append(own := Track())
        own.add(sighting, frame)
        if own.count > 1 and own.as_text >= LEAST_CONFIDENCE and line.is_centred(frame.shape[1]):
            usual = line
    return usual


def _overlooked(frame: Array, usual: DetectedLine) -> list[DetectedLine]:
    """The detector misses a short word on a busy scene, but its strokes can be found and read."""
    if not (strokes := find_strokes(frame, usual)):
        return []
    columns = strokes.box.x + np.flatnonzero(strokes.ink.any(axis=0))
    runs = np.split(columns, np.flatnonzero(np.diff(columns) > usual.height / 2) + 1)
    words, margin = max(runs, key=len), round(usual.height / 4)
    box = usual.box._replace(x=int(words[0]) - margin, width=int(np.ptp(words)) + 2 * margin)
    line = DetectedLine.at(box, usual.score)
    return [line] if line.is_centred(frame.shape[1]) and legible_letters(frame, line) > 1 else []


def _track_of(new: Sighting, tracks: list[Track]) -> Track | None:
    """The line that was followed to its place, or to whose place it was followed."""
    for track in tracks:
        for old in track.sightings[-3:]:
            if not 0.62 < new.line.height / old.line.height < 1.6:
                continue
            for time in {new.time, old.time} & new.matched.keys() & old.matched.keys():
                boxes = [each.strokes.box.moved(*each.matched[time]) for each in (new, old)]
                shared = boxes[0].clipped(boxes[1])
                if shared.width * shared.height > 0.6 * min(it.width * it.height for it in boxes):
                    return track
    return None
