"""The logos of a clip, surveyed once for Find, the preview and Play."""

from trbu_cli.commands.masked_input import MaskedInput
from trbu_cli.commands.paint.frames import Frames
from trbu_cli.commands.paint.marks import Query
from trbu_cli.core.model import Array, Progress
from trbu_cli.find.finder import Finder, Frame
from trbu_cli.io.limits import Limits
from trbu_cli.restore.masks.spec import MaskSpec


def logo_spec(query: Query) -> MaskSpec:
    return MaskSpec(find=("logo",), sensitivity=query.sensitivity, polarity=query.polarity)


class Logos:
    def __init__(self, frames: Frames) -> None:
        self._frames, self._finders = frames, dict[MaskSpec, Finder]()

    def finder(self, query: Query, progress: Progress) -> Finder:
        if (spec := logo_spec(query)) not in self._finders:
            source = MaskedInput(self._frames.reader, spec, Limits())
            source.prepare(progress)
            assert source.search
            self._finders[spec] = source.search.finders["logo"]
        return self._finders[spec]

    def unblended(self, query: Query, index: int, progress: Progress) -> Array:
        finder, chunk = self.finder(query, progress), self._frames.copy_of(index)
        for finding in next(finder.mark(iter([Frame(chunk, index=index)]), progress)):
            finding.correct(chunk)
        return chunk.pixels()
