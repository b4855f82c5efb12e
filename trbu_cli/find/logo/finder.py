"""Logos and watermarks: estimated from a sample of all frames, and then looked for in each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import chain
from typing import Self

import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.chunk import Chunk
from trbu_cli.core.model import Array, Booleans, Progress
from trbu_cli.find.finder import BatchPicture, Finder, Frame, ReadFrames
from trbu_cli.find.finding import Correction, Finding
from trbu_cli.find.logo.overlay import Logo
from trbu_cli.find.logo.pictures import survey_pictures
from trbu_cli.find.logo.survey import Survey, survey
from trbu_cli.find.logo.translucent import Blend


@dataclass(frozen=True, eq=False)
class Unblending(Correction):
    blend: Blend
    strength: float

    def apply(self, frame: Chunk, where: Booleans) -> None:
        self.blend.undo(frame.layers()[0], self.strength, frame.as_stored(where))


@dataclass(frozen=True)
class LogoFinder(Finder):
    logos: tuple[Logo, ...] = ()

    def survey(self, read: ReadFrames, indices: range, progress: Progress) -> Self:
        return self._with(survey(read, indices, self.sensitivity, progress, is_clip=self.is_clip))

    def survey_batch(self, pictures: Sequence[BatchPicture], progress: Progress) -> list[Self]:
        return [*map(self._with, survey_pictures(pictures, self.sensitivity, progress))]

    def mark(self, frames: Iterator[Frame], progress: Progress) -> Iterator[list[Finding]]:
        first = next(frames)
        whole = Box(0, 0, *first.chunk.frame_size[::-1])
        # Frames share a finding's planes, so that a window of frames holds them once.
        unblended = lru_cache(4 * len(self.logos))(partial(self._unblended, first.chunk))
        places = [logo.box for logo in self.logos]
        for index, frame in enumerate(chain([first], frames)):
            found, now = [], range(index, index + 1)
            for track, logo in enumerate(self.logos):
                if logo.blend:
                    expected = float(np.interp(first.index + index, *logo.sightings))
                    if strength := logo.blend.strength(frame.chunk.layers()[0], expected):
                        found.append(replace(unblended(track, strength), frames=now))
                elif place := logo.place_in(frame.colours, first.index + index, places[track]):
                    places[track], box = place, place.clipped(whole)
                    holes = logo.holes[box.seen_from(place).slices]
                    finding = Finding(self.kind, box, now, holes, logo.confidence, track=track)
                    found += [finding] if holes.any() else []
            yield found

    def _with(self, found: Survey) -> Self:
        logos = tuple(logo for logo in found.logos if logo.sign in self.signs)
        return replace(self, logos=logos, notes=tuple(found.notes))

    def _unblended(self, frame: Chunk, track: int, strength: float) -> Finding:
        blend, confidence = self.logos[track].blend, self.logos[track].confidence
        assert blend is not None

        def upright(plane: Array, elsewhere: bool) -> Array:
            whole = np.full(frame.frame_size, elsewhere, plane.dtype)
            frame.as_stored(whole)[blend.box.slices] = plane
            return whole

        box = Box.around(covered := upright(blend.matte.covered, False))
        holes = upright(blend.holes(strength), False)[box.slices].copy()
        weight = upright(blend.weight(strength), True)[box.slices].copy()
        undoing = Unblending(covered[box.slices].copy(), weight, blend, strength)
        return Finding(self.kind, box, range(0), holes, confidence, track=track, correction=undoing)
