"""An input as a series of chunks: one for a picture or an array, and one a frame for a clip."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from trbu_cli.core.chunk import Chunk
from trbu_cli.core.errors import UsageError
from trbu_cli.core.layout import arrange
from trbu_cli.core.samples import Samples
from trbu_cli.io import formats
from trbu_cli.io.content import Content, Source
from trbu_cli.io.formats import Format
from trbu_cli.io.options import ReadOptions


class Reader:
    """An opened input of one chunk. A `Clip` has more, of which `first` has been read."""

    format_name = ""
    length = 1  # in chunks; a video's is from its index
    span: tuple[float, float] | None = None  # black and white in the layers, where the format says
    notes: Sequence[str] = ()
    threads = 1  # of a video's decoder

    def __init__(self, path: Path, first: Chunk) -> None:
        self.path, self.first = path, first

    @property
    def is_clip(self) -> bool:
        return self.first.is_frame

    def outline(self) -> Samples:
        """The shape, type and axes of the whole input. A clip's holds no values."""
        return self.first.samples()

    def chunks(self) -> Generator[Chunk, None, None]:
        """The chunks to fill."""
        yield self.first

    def unfilled_chunks(self) -> Generator[Chunk, None, None]:
        """The chunks as the file has them, even after a fill."""
        return self.chunks()


@dataclass
class FileChunk(Chunk):
    """A picture or array file, which is read when it is first needed."""

    path: Path
    options: ReadOptions
    is_frame: bool = False
    seconds: float = 0

    @cached_property
    def loaded(self) -> tuple[Content, Format]:
        options = self.options
        source = Source(self.path, options.variable, options.limits, table=options.table)
        content, format = formats.read(source)
        if options.layout is not None:
            own = content.layout
            content.name_axes(options.layout)
            if content.layout != own and (content.palette or content.last_channel != "colour"):
                why = f"{self.path} has the layout {own}"
                raise UsageError.of("{why}: leave out {--layout}", why=why)
        return content, format

    def samples(self) -> Content:
        content, _ = self.loaded
        if not self.is_frame:
            return content
        marks = content.missing
        missing = None if marks is None else arrange(marks, content.axes or "", "yxc")
        return replace(content, data=content.arranged("yxc"), layout="yxc", missing=missing)


class FileReader(Reader):
    """A file that is held in memory as one chunk."""

    first: FileChunk

    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(path, FileChunk(path, options))
        content, format = self.first.loaded
        self.format_name, self.notes = format.name, content.notes

    def unfilled_chunks(self) -> Generator[Chunk, None, None]:
        yield FileChunk(self.path, self.first.options)
