"""Running the finders of one input side by side, in bounded memory."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name

import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.chunk import Chunk
from trbu_cli.core.messages import Message
from trbu_cli.core.model import Array, Progress, progress_between, progress_in_parts
from trbu_cli.find.finder import Finder, Frame, ReadFrames, split
from trbu_cli.find.finding import Finding
from trbu_cli.find.kinds import INFRARED, KINDS, SIGNS, FindOptions, is_lasting
from trbu_cli.imaging.borders import find_bars

SURVEY_SHARE = 0.5  # of the time to search
_BY_INFRARED = "dust and scratches were found by their shadows in the infrared channel"


class Search:
    """`infrared` is (frames, rows, columns). `surveyed` are finders that a batch has prepared."""

    def __init__(
        self,
        options: FindOptions,
        *,
        is_clip: bool = False,
        infrared: Array | None = None,
        surveyed: Sequence[Finder] = (),
    ) -> None:
        self._infrared, self._notes = infrared, []
        kinds = {name: KINDS[name] for name in options.kinds}
        if infrared is not None and any(kind.shows_in_infrared for kind in kinds.values()):
            kinds = {name: kind for name, kind in kinds.items() if not kind.shows_in_infrared}
            kinds["infrared"] = INFRARED
            unused = Message(", whatever their {--polarity}") if options.polarity else ""
            self._notes.append(Message("{found}{unused}", found=_BY_INFRARED, unused=unused))
        self.finders: dict[str, Finder] = {}
        for name, kind in kinds.items():
            signs = SIGNS[options.polarity or kind.polarity]
            finder = resolve_name(f"{__package__}.{kind.finder}")
            self.finders[name] = finder(name, options.sensitivity, signs, is_clip)
        done = {finder.kind: finder for finder in surveyed}
        self.finders |= done
        self.unsurveyed = [name for name in kinds if kinds[name].surveys and name not in done]

    @property
    def notes(self) -> list[str]:
        return [*(note for each in self.finders.values() for note in each.notes), *self._notes]

    def survey(self, read: ReadFrames, indices: range, progress: Progress) -> None:
        """It comes before any marking. A second call does nothing."""
        for name, part in progress_in_parts(self.unsurveyed, progress):
            self.finders[name] = self.finders[name].survey(read, indices, part)
        self.unsurveyed = []

    def in_array(self, chunk: Chunk, progress: Progress) -> list[list[Finding]]:
        """Survey and mark the frames of a picture or array."""
        chunks, start = chunk.frames(), SURVEY_SHARE if self.unsurveyed else 0
        read = partial(map, chunks.__getitem__)
        self.survey(read, range(len(chunks)), progress_between(progress, 0, start))
        infrared = [None] * len(chunks) if self._infrared is None else self._infrared
        found: list[list[Finding]] = []

        def within_frame(share: float) -> None:
            progress(start + (1 - start) * min((len(found) + share) / len(chunks), 1))

        for findings in self._mark(map(Frame, chunks, infrared), within_frame):
            found.append(_outside_bars(findings, chunks[len(found)]))
            within_frame(0)
        return found

    def in_stream(
        self, chunks: Iterable[Chunk], start: int
    ) -> Iterator[tuple[Chunk, list[Finding]]]:
        """Each frame is yielded only after every finder has read it, so it may then be changed.

        The first has the index `start`.
        """
        ahead, behind = split(chunks, 2)
        frames = (
            Frame(chunk, None if self._infrared is None else chunk.pixels()[..., -1], index)
            for index, chunk in enumerate(ahead, start)
        )
        for found, chunk in zip(self._mark(frames, lambda share: None), behind, strict=True):
            yield chunk, [_counted_from(start, each) for each in _outside_bars(found, chunk)]

    def _mark(self, frames: Iterable[Frame], progress: Progress) -> Iterator[list[Finding]]:
        finders = progress_in_parts([*self.finders.values()], progress)
        copies = zip(finders, split(frames, len(self.finders)), strict=True)
        streams = [finder.mark(own, part) for (finder, part), own in copies]
        for lists in zip(*streams, strict=True):
            yield [finding for findings in lists for finding in findings]


def _counted_from(start: int, finding: Finding) -> Finding:
    """A finder counts frames from its first. It numbers lines of text anew in each search."""
    is_renumbered = is_lasting(finding.kind) and not KINDS[finding.kind].surveys
    frames = range(start + finding.frames.start, start + finding.frames.stop)
    return replace(finding, frames=frames, track=finding.track + (start << 32) * is_renumbered)


def _outside_bars(found: list[Finding], frame: Chunk) -> list[Finding]:
    """A bar or border is no damage. Text and logos may lie on it, though."""
    if all(is_lasting(each.kind) for each in found):
        return found
    colours = frame.samples().colours()[0]
    if not (bars := find_bars([colours], [np.array(False)])):
        return found
    picture, whole = np.ones(colours.shape[:2], bool), Box(0, 0, *colours.shape[1::-1])
    for bar in bars:
        # A video's compression leaves lines along the edge.
        picture &= ~bar.covers(whole, margin=bar.blur if frame.is_frame else 0)
    return [each if is_lasting(each.kind) else each.confined(picture) for each in found]
