"""Play: a stretch of the clip, filled as Save would, as a small video for the browser."""

import io
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial

import av
import cv2

from trbu_cli.commands.masked_input import MaskedInput
from trbu_cli.commands.paint.frames import Frames
from trbu_cli.commands.paint.logos import Logos
from trbu_cli.commands.paint.masks import Masks
from trbu_cli.commands.request import FillRequest
from trbu_cli.core.errors import UsageError
from trbu_cli.core.model import Booleans, Progress
from trbu_cli.io.video.clip import Clip, ClipSpan
from trbu_cli.restore.masks.spec import Role
from trbu_cli.restore.route import Restorer

_SECONDS = 10
_LONGEST_SIDE = 1280
_ENCODING = {
    "deadline": "realtime",
    "cpu-used": "8",
    "qmin": "4",
    "qmax": "12",
    "b": "20M",
    "g": "25",
}


def filled_video(
    request: FillRequest, frames: Frames, masks: Masks, logos: Logos, start: int, progress: Progress
) -> bytes:
    """As VP8 in WebM, which every browser plays. Near the end it begins before frame `start`."""
    if not isinstance(clip := frames.reader, Clip):
        raise UsageError("only a clip can be played: step through the frames of a stack")
    count = round(_SECONDS * clip.rate) + 1
    span = range(frames.count)[max(min(start, frames.count - count), 0) :][:count]

    def planes(role: Role, start: int) -> Generator[Booleans, None, None]:
        yield from (masks.plane(role, index)[..., None] for index in span[start:])

    spec = masks.spec
    if masks.query:
        spec = replace(spec, surveyed=(logos.finder(masks.query, lambda _: progress(0)),))
    moving = [(role, partial(planes, role)) for role in masks.roles]
    source = MaskedInput(ClipSpan(clip, span), spec, request.reading.limits, moving=moving)
    source.check()
    restorer = Restorer(request.settings, request.resources, progress, len(span), clip.span)
    scale, file = min(_LONGEST_SIDE / max(frames.box.shape), 1), io.BytesIO()
    size = [max(round(side * scale), 1) for side in frames.box.shape[::-1]]
    with av.open(file, "w", "webm") as video, closing(source.chunks()) as chunks:
        stream = video.add_stream("libvpx", clip.rate, _ENCODING)
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height = size
        for chunk, _ in restorer.restore(chunks):
            pixels = frames.previewer.rgb(chunk.pixels())
            pixels = cv2.resize(pixels, size, interpolation=cv2.INTER_AREA)
            video.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
        video.mux(stream.encode())
    return file.getvalue()
