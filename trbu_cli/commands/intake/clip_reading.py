"""Opening a clip with its holes and its reference, and pairing their frames with a result's."""

import os
from collections.abc import Generator
from contextlib import closing
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from trbu_cli.commands.intake.clip_damage import ClipDamage, Marked
from trbu_cli.commands.intake.reading import Truth
from trbu_cli.commands.request import DEFAULT_FRAME_RATE, Request
from trbu_cli.core.errors import InputError
from trbu_cli.core.model import Array, Booleans
from trbu_cli.io import formats
from trbu_cli.io.content import Source, format_shape
from trbu_cli.io.video.clip import Clip
from trbu_cli.io.video.frame_folder import FrameFolder
from trbu_cli.io.video.reader import Video
from trbu_cli.restore.metrics.frames import Tally

_MOST_GAPS_NAMED = 10


def open_clip(request: Request, path: Path, *, as_rgb: bool = False) -> Clip:
    if os.path.isdir(path) or (request.frame_rate and path == request.input):
        return FrameFolder(path, request.frame_rate or DEFAULT_FRAME_RATE, request.limits)
    format = formats.identify(path)
    if not format.demuxer:
        raise InputError(f"{path} is {format.name}: give a clip, or a folder of frames")
    return Video(Source(path, limits=request.limits), format, as_rgb=as_rgb)


def open_damaged(request: Request) -> tuple[Clip, ClipDamage]:
    """Subsampled colour cannot keep single known channels or pixels, so then the work is in RGB."""
    holes, seed, limits = request.holes, request.settings.seed, request.limits
    clip = open_clip(request, request.input, as_rgb=holes.sample_rate is not None)
    damage = ClipDamage(clip, holes, seed=seed, limits=limits)
    if damage.splits_pixels and isinstance(clip, Video):
        damage.clip = clip = open_clip(request, request.input, as_rgb=True)
    damage.reinstate_dropped_frames()
    return clip, damage


def notes_on_gaps(clip: Clip) -> list[str]:
    """Where frames were dropped, in the options that rebuild them."""
    if not isinstance(clip, Video) or not clip.gaps:
        return []
    tick, (_, rows, columns, _) = float(clip.time_base), clip.shape
    spans = [
        f"--start {gap.ticks[0] * tick:.4f} --end {gap.after * tick:.4f}"
        for gap in clip.gaps[:_MOST_GAPS_NAMED]
    ]
    count, more = sum(gap.count for gap in clip.gaps), len(clip.gaps) - len(spans)
    return [
        f"the timestamps lack {count:,} frame(s): rebuild them with --box 0,0,{columns},{rows} and "
        + ", then ".join(spans)
        + (f", and {more:,} more gaps" if more else "")
    ]


def reference_of(request: Request, clip: Clip) -> Clip | None:
    if request.reference is None:
        return None
    reference = open_clip(request, request.reference)
    if reference.shape[1:3] != clip.shape[1:3] or (
        reference.shape[0] != clip.shape[0] and reference.count() != clip.count()
    ):
        raise InputError(
            f"the reference {request.reference} has the shape {format_shape(reference.shape)} "
            f"and the input {format_shape(clip.shape)}: give a reference of the same size and length"
        )
    if reference.dtype != clip.dtype:
        raise InputError(
            f"the reference {request.reference} is {reference.dtype.name} and the input "
            f"{clip.dtype.name}: give a reference of the same depth"
        )
    return reference


@dataclass(frozen=True)
class Pair:
    """A frame of the input and of the output, as (rows, columns, channels)."""

    marked: Marked
    result: Array  # as a player decodes it
    truth: Truth  # without a reference, the input

    @property
    def missing(self) -> Booleans:
        return self.marked.missing[..., : self.result.shape[2]]


Pairs = Generator[Pair, None, None]


def paired(damage: ClipDamage, stored: Clip, reference: Clip | None) -> Pairs:
    truths = (frame.pixels() for frame in reference.frames()) if reference else None
    with closing(damage.frames()) as inputs, closing(stored.frames()) as results:
        for marked, result in zip(inputs, results, strict=False):
            truth = marked.frame.pixels() if truths is None else next(truths, None)
            if truth is None:
                break
            pixels = with_channels_of(result.pixels(), truth)
            unknown = None if truths else marked.void
            yield Pair(marked, pixels, Truth(truth[..., : pixels.shape[2]], unknown))


def scores_of(pairs: Pairs) -> dict[str, Any]:
    tally = Tally()
    with closing(pairs):
        for pair in pairs:
            tally.add(pair.result, pair.truth.values, pair.missing, pair.truth.unknown)
    return asdict(tally.whole()) | tally.by_frame()


def with_channels_of(pixels: Array, truth: Array) -> Array:
    """A format may have turned grey into RGB, added or dropped alpha, or held only 8 bits."""
    if pixels.dtype.itemsize < truth.dtype.itemsize:
        pixels = pixels.astype(truth.dtype) * 257
    if pixels.shape[2] == 1:
        return np.broadcast_to(pixels, truth.shape)
    return pixels[..., : truth.shape[2]]
