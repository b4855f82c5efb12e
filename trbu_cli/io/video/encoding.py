"""Which encoder writes a clip in each container, and in which pixel format."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import av

from trbu_cli.core.errors import UsageError
from trbu_cli.io.formats import Format
from trbu_cli.io.options import WriteOptions
from trbu_cli.io.video.pixel_formats import depth, has_alpha

_X264_PRESETS = ("preset", {"fast": "veryfast", "normal": "faster", "best": "slow"})
_VP9_SPEEDS = ("cpu-used", {"fast": "5", "normal": "3", "best": "1"})
# Pixel formats that hold the same samples in another order.
_EQUIVALENTS = {
    "gbrp": ("bgr0", "rgb24"),
    "gbrap": ("bgra", "rgba"),
    "gbrp16le": ("rgb48le", "rgb48be"),
    "gbrap16le": ("rgba64le", "rgba64be"),
    "gray16le": ("gray16be",),
}


@dataclass(frozen=True)
class Codec:
    """An encoder, the containers that take it, and the pixel formats to offer it for a frame."""

    title: str
    name: str  # FFmpeg's
    muxers: tuple[str, ...]
    pixel_formats: Callable[[av.VideoFrame], Sequence[str]]  # none if it cannot take the frame
    options: Mapping[str, str] = field(default_factory=dict)
    speed: tuple[str, Mapping[str, str]] | None = None  # an option, and its value at each effort
    lossless: bool = True
    shortest_side: int = 1
    aspect_muxers: tuple[str, ...] = ()  # further containers, when pixels are not square


@dataclass(frozen=True)
class Encoding:
    """The codec that was chosen, with its pixel format and options."""

    codec: Codec
    pixel_format: str
    options: dict[str, str]

    @property
    def note(self) -> str:
        if self.codec.name == "gif":
            return "written as GIF: frames of up to 256 colours are exact, and others are reduced"
        if self.codec.lossless:
            return f"written as lossless {self.codec.title}, which not every player shows"
        return (
            f"written as visually lossless {self.codec.title} ({self.pixel_format}): "
            ".mkv or --lossless keeps the known samples exact"
        )


@dataclass(frozen=True)
class VideoTarget:
    """A video file to write, and the user's choices of speed and loss."""

    path: Path
    format: Format
    options: WriteOptions


def choose(picture: av.VideoFrame, target: VideoTarget, *, square_pixels: bool) -> Encoding:
    """The first of `CODECS` that keeps the frame's depth, alpha and size."""
    options = target.options
    for codec in CODECS:
        muxers = codec.muxers if square_pixels else codec.muxers + codec.aspect_muxers
        if target.format.muxer not in muxers or (options.lossless and not codec.lossless):
            continue
        if min(picture.width, picture.height) < codec.shortest_side:
            continue
        speed = {codec.speed[0]: codec.speed[1][options.effort]} if codec.speed else {}
        supported = [kind.name for kind in av.Codec(codec.name, "w").video_formats or ()]
        for name in codec.pixel_formats(picture):
            if name in supported or not supported:  # raw video lists none, and takes all
                return Encoding(codec, name, {**speed, **codec.options})
    raise UsageError(
        f"{target.format.name} cannot hold these {picture.format.name} frames without loss: "
        "end -o in .mkv"
    )


def _own(picture: av.VideoFrame) -> list[str]:
    return [picture.format.name, *_EQUIVALENTS.get(picture.format.name, ())]


def _own_h264(picture: av.VideoFrame) -> list[str]:
    return _own(picture) if _has_whole_chroma(picture, picture.format.name) else []


def _own_yuv(picture: av.VideoFrame) -> list[str]:
    return [] if picture.format.is_rgb or has_alpha(picture.format) else [picture.format.name]


def _nearest_yuv(picture: av.VideoFrame) -> list[str]:
    """The frame's own YUV format, or the nearest that players know."""
    kind = picture.format
    bits = {8: "", 9: "10le"}.get(depth(kind), "10le" if kind.is_rgb else f"{depth(kind)}le")
    sampling = next((s for s in ("422", "444") if s in kind.name), "420")
    return [f"yuv{'a' if has_alpha(kind) else ''}{sampling}p{bits}"]


def _nearest_h264(picture: av.VideoFrame) -> list[str]:
    [name] = _nearest_yuv(picture)
    return [name if _has_whole_chroma(picture, name) else re.sub("42[02]", "444", name)]


def _prores(picture: av.VideoFrame) -> list[str]:
    kind = picture.format
    return [] if kind.is_rgb else ["yuva444p10le" if has_alpha(kind) else "yuv444p10le"]


def _has_whole_chroma(picture: av.VideoFrame, name: str) -> bool:
    """H.264 cannot subsample an odd width or height."""
    odd_width, odd_height = picture.width % 2, picture.height % 2
    return not (("420" in name and (odd_width or odd_height)) or ("422" in name and odd_width))


_MPEG4, _FFV1 = ("mp4", "mov"), ("mp4", "matroska", "avi")
# PyAV cannot give Matroska a pixel aspect, but H.264 carries its own.
_exact_h264 = partial(Codec, options={"qp": "0"}, speed=_X264_PRESETS, aspect_muxers=("matroska",))
_lossy = partial(Codec, lossless=False)
# In order of preference.
CODECS = (
    _lossy("GIF", "gif", ("gif",), lambda _: ["pal8"], {"gifflags": "0"}),
    _lossy("H.264", "libx264", _MPEG4, _nearest_h264, {"crf": "16"}, _X264_PRESETS),
    _lossy("ProRes 4444", "prores_ks", ("mov",), _prores, {"profile": "4444"}),
    _lossy("VP9", "libvpx-vp9", ("webm",), _nearest_yuv, {"crf": "16"}, _VP9_SPEEDS),
    _exact_h264("H.264", "libx264", _MPEG4, _own_h264),
    _exact_h264("H.264", "libx264rgb", _MPEG4, _own_h264),
    Codec("FFV1", "ffv1", _FFV1, _own, {"level": "3"}, shortest_side=16),
    Codec("FFV1", "ffv1", _FFV1, _own),
    Codec("PNG", "png", ("mov",), _own),
    Codec("VP9", "libvpx-vp9", ("webm",), _own, {"lossless": "1"}, _VP9_SPEEDS),
    Codec("Y4M", "rawvideo", ("yuv4mpegpipe",), _own_yuv),
)
