"""The finders of dirt and scratches. In a picture, the damage network decides alone."""

from collections.abc import Iterator
from functools import partial

from trbu_cli.core.model import Progress
from trbu_cli.find.clips.dirt import find_dirt
from trbu_cli.find.clips.frames import search_clip
from trbu_cli.find.clips.scratches import find_scratches
from trbu_cli.find.damage import finder
from trbu_cli.find.finder import Frame
from trbu_cli.find.finding import Finding


class DirtFinder(finder.DustFinder):
    def mark(self, frames: Iterator[Frame], progress: Progress) -> Iterator[list[Finding]]:
        if not self.is_clip:
            return super().mark(frames, progress)
        search = partial(find_dirt, sensitivity=self.sensitivity, signs=self.signs)
        return search_clip(self.kind, frames, search)


class ScratchFinder(finder.ScratchFinder):
    def mark(self, frames: Iterator[Frame], progress: Progress) -> Iterator[list[Finding]]:
        if not self.is_clip:
            return super().mark(frames, progress)
        search = partial(find_scratches, sensitivity=self.sensitivity, signs=self.signs)
        return search_clip(self.kind, frames, search)
