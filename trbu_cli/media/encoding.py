"""Which encoder writes a clip in each container, and in which pixel format."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import av

from trbu_cli.errors import UsageError
from trbu_cli.media.formats import Format
from trbu_cli.media.video import depth, has_alpha
from trbu_cli.settings import Effort

_X264_PRESETS = {"fast": "veryfast", "normal": "faster", "best": "slow"}
_VP9_SPEEDS = {"fast": "5", "normal": "3", "best": "1"}
# What lossless encoders call the same samples.
_SPELLINGS = {
    "gbrp": ("bgr0", "rgb24"),
    "gbrap": ("bgra",),
    "gbrp16le": ("rgb48le",),
    "gbrap16le": ("rgba64le",),
}


@dataclass(frozen=True)
class Encoding:
    """An encoder and its settings."""

    title: str
    codec: str
    pixel_format: str
    lossless: bool
    options: Mapping[str, str] = field(default_factory=dict)

    @property
    def note(self) -> str:
        if self.codec == "gif":
            return "written as GIF: frames of up to 256 colours are exact, and others are reduced"
        if self.lossless:
            return f"written as lossless {self.title}, which not every player shows"
        return (
            f"written as visually lossless {self.title} ({self.pixel_format}): "
            ".mkv or --lossless keeps the known samples exact"
        )


def choose(picture: av.VideoFrame, format: Format, effort: Effort, *, lossless: bool) -> Encoding:
    """Depth, alpha and size are always kept, by a lossless encoder if no other can."""
    kind = picture.format
    x264 = {"preset": _X264_PRESETS[effort]}
    vp9 = {"cpu-used": _VP9_SPEEDS[effort], "row-mt": "1"}
    ffv1 = {"level": "3"} if min(picture.width, picture.height) >= 16 else {}
    exact = [("FFV1", "ffv1", ffv1)]
    lossy = None
    if format.muxer in ("mp4", "mov"):
        lossy = Encoding("H.264", "libx264", _playable(picture), False, x264 | {"crf": "16"})
        if _divides(picture, kind.name):
            codec = "libx264rgb" if kind.is_rgb else "libx264"
            exact.insert(0, ("H.264", codec, x264 | {"qp": "0"}))
    elif format.muxer == "webm":
        name = _playable(picture, any_size=True)
        lossy = Encoding("VP9", "libvpx-vp9", name, False, vp9 | {"crf": "16"})
        exact = [("VP9", "libvpx-vp9", vp9 | {"lossless": "1"})]
    elif format.muxer == "yuv4mpegpipe" and not kind.is_rgb and not has_alpha(kind):
        return Encoding("Y4M", "rawvideo", kind.name, True)
    elif format.muxer == "yuv4mpegpipe":
        exact = []
    elif format.muxer == "gif" and not lossless:
        return Encoding("GIF", "gif", "pal8", False, {"gifflags": "0"})
    elif format.muxer == "gif":
        exact = []
    if lossy and not lossless and lossy.pixel_format in _formats_of(lossy.codec):
        return lossy
    for title, codec, options in exact:
        for name in (kind.name, *_SPELLINGS.get(kind.name, ())):
            if name in _formats_of(codec):
                return Encoding(title, codec, name, True, options)
    raise UsageError(f"{format.name} cannot hold {kind.name} frames without loss: use .mkv")


def _playable(picture: av.VideoFrame, *, any_size: bool = False) -> str:
    """The frame's own YUV format, or the nearest that players know."""
    kind = picture.format
    bits = {8: "", 9: "10le"}.get(depth(kind), f"{depth(kind)}le")
    if kind.is_rgb and depth(kind) > 8:
        bits = "10le"
    sampling = next((s for s in ("422", "444") if s in kind.name), "420")
    if not any_size and not _divides(picture, sampling):
        sampling = "444"
    return f"yuv{'a' if has_alpha(kind) else ''}{sampling}p{bits}"


def _divides(picture: av.VideoFrame, name: str) -> bool:
    """H.264 has no half chroma samples."""
    odd_width, odd_height = picture.width % 2, picture.height % 2
    return not (("420" in name and (odd_width or odd_height)) or ("422" in name and odd_width))


def _formats_of(codec: str) -> set[str]:
    return {kind.name for kind in av.Codec(codec, "w").video_formats or ()}
