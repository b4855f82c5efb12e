"""Writing an input's filled chunks, and reading the result back."""

from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from pathlib import Path

from trbu_cli.core.chunk import Chunk
from trbu_cli.core.errors import UsageError
from trbu_cli.core.model import Array, Booleans
from trbu_cli.core.samples import Samples, match_channels
from trbu_cli.io import formats, output
from trbu_cli.io.options import ReadOptions, WriteOptions
from trbu_cli.io.reader import FileChunk, FileReader, Reader
from trbu_cli.io.storable import make_storable

# Takes a filled chunk, and where it was filled.
Write = Callable[[Chunk, Booleans], None]


def open_writer(
    reader: Reader, path: Path, options: WriteOptions, target: Booleans, notes: list[str]
) -> AbstractContextManager[Write]:
    """Check the destination now. The output appears whole or not at all.

    `target` is what will be filled in every chunk: a palette cannot store every choice of entries.
    """
    if isinstance(reader, FileReader):
        return nullcontext(file_writer(reader.first, path, options, target, notes))
    from trbu_cli.io.video.opening import clip_writer

    return clip_writer(reader, path, replace(options, fills_every_frame=bool(target.any())), notes)


def file_writer(
    chunk: FileChunk, path: Path, options: WriteOptions, target: Booleans, notes: list[str]
) -> Write:
    """For one picture or array. `target` has the axes of its file."""
    content, format = chunk.loaded
    destination = output.plan(content, target, (chunk.path, format), path, options.protected)
    if options.lossless and destination.lossy:
        raise UsageError(f"{destination.format.name} is not lossless: drop --lossless, or use .png")
    notes += destination.notes

    def write(_: Chunk, filled: Booleans) -> None:
        if filled.any():
            make_storable(content, filled, destination, options)
        destination.write(content)

    return write


def read_back(reader: Reader, path: Path, options: ReadOptions) -> Generator[Array, None, None]:
    """The samples of each chunk that was written to `path`, as another program would get them."""
    options = ReadOptions(limits=options.limits)
    if reader.is_clip:
        from trbu_cli.io.video.opening import open_clip

        with closing(open_clip(path, options).chunks()) as frames:
            yield from (frame.pixels() for frame in frames)
        return
    written = reader.outline()
    if formats.format_for(path).lossy:
        written = Samples(data=written.data.copy(), layout=written.axes)
        decoded = replace(FileChunk(path, options), is_frame=True).pixels()
        pixels = written.arranged("yxc")
        decoded = match_channels(decoded, pixels)
        pixels[..., : decoded.shape[2]] = decoded
    yield written.data
