"""Choosing between a video file and a folder of frames, for reading and for writing."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import numpy as np

from trbu_cli.core.chunk import ArrayChunk, Chunk
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.model import Array
from trbu_cli.io import formats
from trbu_cli.io.atomic import check_destination
from trbu_cli.io.content import Source, picture_content
from trbu_cli.io.options import DEFAULT_FRAME_RATE, ReadOptions, WriteOptions
from trbu_cli.io.reader import FileChunk, Reader
from trbu_cli.io.video.clip import Clip
from trbu_cli.io.video.frame_folder import FrameFolder, folder_writer
from trbu_cli.io.video.reader import Video
from trbu_cli.io.video.writer import video_writer
from trbu_cli.io.writer import Writer


def open_clip(path: Path, options: ReadOptions, *, as_rgb: bool = False) -> Clip:
    if options.frame_rate or os.path.isdir(path):
        return FrameFolder(path, options.frame_rate or DEFAULT_FRAME_RATE, options.limits)
    format = formats.identify(path)
    if not format.demuxer:
        raise InputError(f"{path} is {format.name}: give a clip, or a folder of frames")
    return Video(Source(path, limits=options.limits), format, as_rgb=as_rgb)


def clip_writer(
    clip: Reader, path: Path, options: WriteOptions, notes: list[str]
) -> AbstractContextManager[Writer]:
    assert isinstance(clip, Clip)
    is_video = isinstance(clip, Video)
    names_a_format = path.suffix.lower() in formats.SUFFIXES  # a folder's name may have a dot too
    if os.path.isdir(path) or not path.suffix or not (is_video or names_a_format):
        if options.codec or options.crf is not None:
            why = f"{path} is a folder of pictures"
            raise UsageError.of("{why}: leave out {--codec} and {--crf}", why=why)
        if is_video:
            notes.append("written as PNG frames, which keep no sound and no timing")
        return folder_writer(clip, path, options, notes)
    format = formats.format_for(path)
    if not format.muxer:
        suffixes = " ".join(f.suffixes[0] for f in formats.FORMATS if f.muxer)
        raise UsageError(
            f"cannot write {path}: {format.name} cannot hold a clip: end it in one of {suffixes}, "
            "or name a folder"
        )
    check_destination(path, protected=options.protected, size=1)
    if isinstance(clip.first, FileChunk) and (lost := clip.first.loaded[0].own_format_only):
        notes.append(f"not kept in the {format.name} output: {', '.join(lost)}")
    return video_writer(clip, path, format, options, notes)


@contextmanager
def derived_clip_writer(
    source: Reader, first: Array, path: Path, protected: Iterable[Path], *, lossless: bool
) -> Iterator[Callable[[Array, float], None]]:
    """For new frames at a clip's rate, such as its mask. They have the shape of `first`."""

    def frame_of(pixels: Array, seconds: float) -> Chunk:
        frame = ArrayChunk(picture_content(np.atleast_3d(pixels)))
        frame.seconds = seconds
        return frame

    assert isinstance(source, Clip)
    clip = Clip(path, frame_of(first, 0))
    clip.rate = source.rate
    options = WriteOptions(lossless=lossless, effort="fast", protected=tuple(protected))
    with clip_writer(clip, path, options, []) as output:
        yield lambda pixels, seconds: output.write(frame_of(pixels, seconds), np.array(False))
