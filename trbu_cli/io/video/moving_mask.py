"""A mask that moves: a clip, or a folder with a picture for each frame."""

import os
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from trbu_cli.core.errors import InputError
from trbu_cli.core.model import Array, Booleans
from trbu_cli.core.samples import Samples
from trbu_cli.io import formats
from trbu_cli.io.content import Source, format_shape
from trbu_cli.io.mask_picture import FAINT, MaskFrames, paint_levels, read_mask
from trbu_cli.io.reader import Reader
from trbu_cli.io.video.clip import Clip
from trbu_cli.io.video.frame_folder import numbered_files
from trbu_cli.io.video.reader import Video


def mask_frames(
    source: Source, clip: Reader, *, invert: bool, notes: list[str]
) -> MaskFrames | None:
    """The frames of a moving mask that fits the clip, or None for any other kind of mask."""
    assert isinstance(clip, Clip)
    if os.path.isdir(source.path):
        files = numbered_files(source.path)
        _require_length(source, len(files), clip)
        notes.append(f"the mask is {len(files):,} pictures, one for each frame")
        return partial(_of_pictures, source, files, clip, invert)
    format = formats.identify(source.path)
    if not formats.is_clip(source.path, format):
        return None
    mask = Video(source, format)
    if mask.shape[1:3] != clip.shape[1:3]:
        raise InputError(
            f"the mask {source.path} is {format_shape(mask.shape[2:0:-1])} and the clip is "
            f"{format_shape(clip.shape[2:0:-1])}: draw it at the upright clip's size"
        )

    # One threshold for the whole clip, or the noise of a black frame would count as a mask.
    peaks = [int(plane.max()) for plane in _levels(mask, 0)]
    _require_length(source, len(peaks), clip)
    white, peak = np.iinfo(mask.outline().data.dtype.name).max, max(peaks)
    threshold = peak // 2 if peak > FAINT * white or peak == 1 else white
    marking = sum(value > threshold for value in peaks)
    notes.append(
        f"the mask is above {threshold} in {marking:,} of {len(peaks):,} frames"
        + (", inverted" if invert else "")
    )
    return partial(_of_video, mask, threshold, invert)


def _of_pictures(
    source: Source, files: list[Path], clip: Clip, invert: bool, start: int
) -> Generator[Booleans, None, None]:
    picture = Samples(data=clip.outline().data[0], layout="yxc")
    yield from (read_mask(replace(source, path=it), picture)[0] ^ invert for it in files[start:])


def _of_video(
    mask: Video, threshold: int, invert: bool, start: int
) -> Generator[Booleans, None, None]:
    with closing(_levels(mask, start)) as planes:
        yield from ((plane > threshold) ^ invert for plane in planes)


def _levels(mask: Video, start: int) -> Generator[Array, None, None]:
    with closing(mask.chunks_from(start)) as frames:
        yield from (paint_levels(frame.samples())[0][0, ..., None] for frame in frames)


def _require_length(source: Source, length: int, clip: Clip) -> None:
    if length != clip.shape[0] and length != (frames := clip.count()):
        raise InputError(
            f"the mask {source.path} has {length:,} frames and the clip has {frames:,}: "
            "give a mask frame for each frame, or one picture for all"
        )
