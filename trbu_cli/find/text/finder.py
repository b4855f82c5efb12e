"""The finders of `text` and `subtitles`."""

from collections.abc import Callable, Iterator
from itertools import count

from trbu_cli.core.boxes import Box
from trbu_cli.core.model import Array, Progress
from trbu_cli.find.finder import Finder, Frame
from trbu_cli.find.finding import LEAST_CONFIDENCE, Finding
from trbu_cli.find.pixels import as_bytes, as_bytes_and_readers
from trbu_cli.find.text.held_frames import ReadableFrame
from trbu_cli.find.text.lines import lines_in_picture
from trbu_cli.find.text.reading import text_confidence
from trbu_cli.find.text.strokes import Strokes, find_strokes
from trbu_cli.find.text.subtitles import SubtitleJudge
from trbu_cli.find.text.tracks import Track, tracks_by_frame

_LEAST_LISTED = 0.3  # the confidence below which a line is not even doubtful


class TextFinder(Finder):
    def mark(self, frames: Iterator[Frame], progress: Progress) -> Iterator[list[Finding]]:
        numbers = count()
        if self.is_clip:
            yield from self._in_clip(as_bytes_and_readers(frames), numbers)
            return
        for index, picture in enumerate(as_bytes(frames)):
            yield self._in_picture(picture, index, numbers, progress)

    def _judge(self) -> Callable[[Track, Box], float]:
        """For one clip: the confidence that a line in a frame is of this kind."""
        # What is no text seldom deceives the detector twice.
        return lambda track, frame: track.as_text * (1 if track.count > 1 else 0.65)

    def _in_picture(
        self, picture: Array, index: int, numbers: Iterator[int], progress: Progress
    ) -> list[Finding]:
        span = range(index, index + 1)
        found: list[Finding] = []
        doubtful: list[tuple[Strokes, float]] = []
        for line in lines_in_picture(picture, progress):
            strokes = find_strokes(picture, line)
            if not strokes or not self._has_polarity(strokes):
                continue
            share, track = _most_covered(strokes, found)
            if share > 0.99:
                continue
            confidence = self._weighed(text_confidence(picture, line, strokes))
            if confidence >= LEAST_CONFIDENCE:
                # It may be a line from another scale or tile.
                track = track if share > 0.2 else next(numbers)
                found.append(
                    Finding(self.kind, strokes.box, span, strokes.holes, confidence, track=track)
                )
            elif confidence >= _LEAST_LISTED:
                doubtful.append((strokes, confidence))
        for strokes, confidence in doubtful:
            if _most_covered(strokes, found)[0] < 0.5:
                box, holes, track = strokes.box, strokes.holes, next(numbers)
                found.append(Finding(self.kind, box, span, holes, confidence, track=track))
        return found

    def _in_clip(
        self, frames: Iterator[ReadableFrame], numbers: Iterator[int], start: int = 0
    ) -> Iterator[list[Finding]]:
        judge = self._judge()
        verdicts: dict[Track, tuple[float, int]] = {}  # the confidence and number of each
        for time, (frame, tracks) in enumerate(tracks_by_frame(frames), start):
            found = []
            for track in tracks:
                confidence, number = verdicts.get(track, (0, -1))
                # A line is accepted to its end. A doubtful one may yet be, under a new number.
                if confidence < LEAST_CONFIDENCE:
                    now = self._confidence(track, frame, judge)
                    if now >= (LEAST_CONFIDENCE if confidence else _LEAST_LISTED):
                        confidence, number = verdicts[track] = now, next(numbers)
                if confidence:
                    box, holes = track.holes_in(time - start, frame)
                    span = range(time, time + 1)
                    found.append(Finding(self.kind, box, span, holes, confidence, track=number))
            verdicts = {track: verdict for track, verdict in verdicts.items() if track.sightings}
            yield [finding for finding in found if finding.holes.any()]

    def _confidence(self, track: Track, frame: Box, judge: Callable[[Track, Box], float]) -> float:
        votes = [self._has_polarity(each.strokes) for each in track.sightings]
        return self._weighed(judge(track, frame)) if 2 * sum(votes) >= len(votes) else 0

    def _has_polarity(self, strokes: Strokes) -> bool:
        return (1 if strokes.is_light else -1) in self.signs

    def _weighed(self, confidence: float) -> float:
        """The sensitivity multiplies the odds."""
        raised = confidence * self.sensitivity
        return raised / (raised + 1 - confidence)


class SubtitleFinder(TextFinder):
    def _judge(self) -> Callable[[Track, Box], float]:
        return SubtitleJudge().confidence

    def _in_picture(
        self, picture: Array, index: int, numbers: Iterator[int], progress: Progress
    ) -> list[Finding]:
        return next(self._in_clip(iter([(picture, picture.view)]), numbers, index))


def _most_covered(strokes: Strokes, found: list[Finding]) -> tuple[float, int]:
    """The largest share of the ink that one of the findings marks, and that one's track."""
    shares = [(0.0, 0)]
    for other in (each for each in found if each.box.overlaps(strokes.box)):
        shared = strokes.box.clipped(other.box)
        holes = other.holes[shared.seen_from(other.box).slices]
        ink = strokes.ink[shared.seen_from(strokes.box).slices]
        shares.append(((ink & holes).sum() / strokes.ink.sum(), other.track))
    return max(shares)
