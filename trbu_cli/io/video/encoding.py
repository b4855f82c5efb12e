"""Which encoder writes a clip in each container, and in which pixel format."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import av

from trbu_cli.core.errors import UsageError
from trbu_cli.core.settings import Effort
from trbu_cli.io.formats import Format
from trbu_cli.io.video.pixel_formats import depth, has_alpha

_X264 = {"fast": {"preset": "veryfast"}, "normal": {"preset": "faster"}, "best": {"preset": "slow"}}
_VP9 = {"fast": {"cpu-used": "5"}, "normal": {"cpu-used": "3"}, "best": {"cpu-used": "1"}}
# What lossless encoders call the same samples.
_SPELLINGS = {
    "gbrp": ("bgr0", "rgb24"),
    "gbrap": ("bgra", "rgba"),
    "gbrp16le": ("rgb48le", "rgb48be"),
    "gbrap16le": ("rgba64le", "rgba64be"),
    "gray16le": ("gray16be",),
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


@dataclass(frozen=True)
class EncoderOptions:
    """What the user asks of the output."""

    format: Format
    effort: Effort
    lossless: bool


def choose(picture: av.VideoFrame, wish: EncoderOptions, *, square_pixels: bool) -> Encoding:
    """Depth, alpha and size are always kept, by a lossless encoder if no other can."""
    kind, muxer = picture.format, wish.format.muxer
    if muxer == "yuv4mpegpipe" and not kind.is_rgb and not has_alpha(kind):
        return Encoding("Y4M", "rawvideo", kind.name, True)
    if muxer == "gif" and not wish.lossless:
        return Encoding("GIF", "gif", "pal8", False, {"gifflags": "0"})
    for encoding in () if wish.lossless else _lossy(picture, wish):
        if encoding.pixel_format in _formats_of(encoding.codec):
            return encoding
    for title, codec, options in _exact(picture, wish, square_pixels):
        for name in (kind.name, *_SPELLINGS.get(kind.name, ())):
            if name in _formats_of(codec):
                return Encoding(title, codec, name, True, options)
    raise UsageError(
        f"{wish.format.name} cannot hold these {kind.name} frames without loss: end -o in .mkv"
    )


def _lossy(picture: av.VideoFrame, wish: EncoderOptions) -> Iterator[Encoding]:
    if wish.format.muxer in ("mp4", "mov"):
        options = _X264[wish.effort] | {"crf": "16"}
        yield Encoding("H.264", "libx264", _playable(picture), False, options)
    if wish.format.muxer == "mov" and not picture.format.is_rgb:
        name = "yuva444p10le" if has_alpha(picture.format) else "yuv444p10le"
        yield Encoding("ProRes 4444", "prores_ks", name, False, {"profile": "4444"})
    if wish.format.muxer == "webm":
        options = _VP9[wish.effort] | {"crf": "16"}
        yield Encoding("VP9", "libvpx-vp9", _playable(picture, any_size=True), False, options)


def _exact(
    picture: av.VideoFrame, wish: EncoderOptions, square_pixels: bool
) -> Iterator[tuple[str, str, Mapping[str, str]]]:
    kind, muxer = picture.format, wish.format.muxer
    # PyAV cannot give Matroska a pixel aspect, but H.264 carries its own.
    wants_h264 = muxer in ("mp4", "mov") or (muxer == "matroska" and not square_pixels)
    if wants_h264 and _divides(picture, kind.name):
        yield "H.264", "libx264rgb" if kind.is_rgb else "libx264", _X264[wish.effort] | {"qp": "0"}
    if muxer in ("mp4", "matroska", "avi"):
        yield "FFV1", "ffv1", {"level": "3"} if min(picture.width, picture.height) >= 16 else {}
    if muxer == "mov":
        yield "PNG", "png", {}
    if muxer == "webm":
        yield "VP9", "libvpx-vp9", _VP9[wish.effort] | {"lossless": "1"}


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
