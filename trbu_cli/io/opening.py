"""Opening any input or output, be it one file or a clip. PyAV is slow to import, so it waits."""

from collections.abc import Generator
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from pathlib import Path

from trbu_cli.core.errors import UsageError
from trbu_cli.core.messages import Option
from trbu_cli.core.model import Array, Booleans
from trbu_cli.core.samples import Samples, match_channels
from trbu_cli.io import formats
from trbu_cli.io.options import ReadOptions, WriteOptions
from trbu_cli.io.reader import FileChunk, FileReader, Reader
from trbu_cli.io.writer import Writer, file_writer


def open_reader(path: Path, options: ReadOptions, *, as_rgb: bool = False) -> Reader:
    """With `as_rgb`, a video's frames are converted when they are read."""
    if options.table.given and (options.frame_rate or formats.identify(path) not in formats.TABLES):
        raise UsageError.of(
            "{path} is no table, so it has no columns for {option} to name: leave that out",
            path=path,
            option=Option(options.table.given[0]),
        )
    if not (options.frame_rate or formats.is_clip(path, formats.identify(path))):
        return FileReader(path, options)
    from trbu_cli.io.video.opening import open_clip

    return open_clip(path, options, as_rgb=as_rgb)


def open_writer(
    reader: Reader, path: Path, options: WriteOptions, target: Booleans, notes: list[str]
) -> AbstractContextManager[Writer]:
    """Check the destination now. The output appears whole or not at all.

    `target` is what will be filled in every chunk: a palette cannot store every choice of entries.
    """
    if isinstance(reader, FileReader):
        return nullcontext(Writer(file_writer(reader.first, path, options, target, notes)))
    from trbu_cli.io.video.opening import clip_writer

    return clip_writer(reader, path, replace(options, fills_every_frame=bool(target.any())), notes)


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
