"""The table of encoders: their containers, pixel formats, profiles and options."""

import re
import struct
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import av

from trbu_cli.io.video.pixel_formats import depth, has_alpha
from trbu_cli.io.video.traits import Traits, has_camera_data

Options = dict[str, str]

_X264_PRESETS = ("preset", {"fast": "veryfast", "normal": "faster", "best": "slow"})
_X265_PRESETS = ("preset", {"fast": "ultrafast", "normal": "superfast", "best": "medium"})
_VPX_SPEEDS = ("cpu-used", {"fast": "5", "normal": "3", "best": "1"})
_AV1_PRESETS = ("preset", {"fast": "10", "normal": "8", "best": "5"})
# Pixel formats that hold the same samples in another order.
_EQUIVALENTS = {
    "gbrp": ("bgr0", "rgb24"),
    "gbrap": ("bgra", "rgba", "argb"),
    "gbrp16le": ("rgb48le", "rgb48be"),
    "gbrap16le": ("rgba64le", "rgba64be"),
    "gray16le": ("gray16be",),
}
_H264_PROFILES = {"Baseline": "baseline", "Constrained Baseline": "baseline", "Main": "main"}
_PRORES_PROFILES = {"Proxy": "0", "LT": "1", "Standard": "2", "HQ": "3", "4444": "4", "XQ": "5"}
_NO_MPEG_RATE = 0x3FFFF
# The encoder picks DNxHD's compression ID by a bit rate, in Mbit/s.
_DNXHD_RATES = {
    1235: 175, 1237: 115, 1238: 175, 1241: 185, 1242: 120, 1243: 185, 1244: 120, 1250: 90,
    1251: 90, 1252: 60, 1253: 36, 1256: 350, 1258: 42, 1259: 63, 1260: 80,
}  # fmt: skip


@dataclass(frozen=True)
class Codec:
    """An encoder, and the pixel formats to offer it for a frame."""

    title: str
    id: str  # FFmpeg's name of the codec
    name: str  # and of the encoder
    pixel_formats: Callable[[av.VideoFrame], Sequence[str]]  # none if it cannot take the frame
    muxers: tuple[str, ...] = ()  # where it is a default
    options: Mapping[str, str] = field(default_factory=dict)
    speed: tuple[str, Mapping[str, str]] | None = None  # an option, and its value at each effort
    lossless: bool = True
    shortest_side: int = 1
    highest_crf: int = 0  # 0 if it has none
    counts_frames: bool = False  # it takes its frame rate from the time base
    untimed_frames: int = 0  # of so few frames in all, it reads decoding times from unset memory
    interlacing: str = ""  # the flags that code fields
    # Further options for a frame. The traits are the input's if it has this codec, or else empty.
    tuning: Callable[[av.VideoFrame, Traits], Options] = lambda *_: {}


def _own(picture: av.VideoFrame) -> list[str]:
    return [picture.format.name, *_EQUIVALENTS.get(picture.format.name, ())]


def _own_h264(picture: av.VideoFrame) -> list[str]:
    name = picture.format.name
    return _own(picture) if _with_whole_chroma(picture, name) == name else []


def _own_yuv(picture: av.VideoFrame) -> list[str]:
    return [] if picture.format.is_rgb or has_alpha(picture.format) else [picture.format.name]


def _nearest_yuv(picture: av.VideoFrame) -> list[str]:
    """The frame's own YUV format, or the nearest that players know."""
    kind = picture.format
    bits = {8: "", 9: "10le"}.get(depth(kind), "10le" if kind.is_rgb else f"{depth(kind)}le")
    sampling = next((s for s in ("422", "444") if s in kind.name), "420")
    return [f"yuv{'a' if has_alpha(kind) else ''}{sampling}p{bits}"]


def _nearest_h264(picture: av.VideoFrame) -> list[str]:
    return [_with_whole_chroma(picture, name) for name in _nearest_yuv(picture)]


def _nearest_mpeg(picture: av.VideoFrame) -> list[str]:
    return [*_nearest_yuv(picture), *_nearest_422(picture)]


def _nearest_422(picture: av.VideoFrame) -> list[str]:
    if has_alpha(picture.format):
        return []
    return ["yuv422p" if depth(picture.format) == 8 else "yuv422p10le"]


def _dnxhr(picture: av.VideoFrame) -> list[str]:
    is_full = picture.format.name in ("yuv444p10le", "gbrp10le")
    return _own(picture) if is_full else _nearest_422(picture)


def _jpeg(picture: av.VideoFrame) -> list[str]:
    return [name.replace("yuv", "yuvj") for name in _nearest_yuv(picture)]


def _dv(picture: av.VideoFrame) -> list[str]:
    is_plain = depth(picture.format) == 8 and not has_alpha(picture.format)
    return [*_own_yuv(picture), "yuv420p", "yuv411p", "yuv422p"] if is_plain else []


def _prores(picture: av.VideoFrame) -> list[str]:
    kind = picture.format
    if has_alpha(kind):
        return ["yuva444p10le"]
    return ["yuv444p10le" if kind.is_rgb or kind.chroma_width(4) == 4 else "yuv422p10le"]


def _prores_4444(picture: av.VideoFrame) -> list[str]:
    kind = picture.format
    return [] if kind.is_rgb else ["yuva444p10le" if has_alpha(kind) else "yuv444p10le"]


def _with_whole_chroma(picture: av.VideoFrame, name: str) -> str:
    """H.264 and HEVC cannot subsample an odd width or height, of a frame or of a field."""
    if picture.width % 2 or ("420" in name and picture.height % 2):
        return re.sub("42[02]", "444", name)
    return name.replace("420", "422") if picture.interlaced_frame and picture.height % 4 else name


def _hdr_parameters(picture: av.VideoFrame, mastering: str, light: str) -> list[str]:
    """The frame's mastering display and light levels, under these names of x264's or x265's."""
    parameters = []
    if display := picture.side_data.get("MASTERING_DISPLAY_METADATA"):
        *ratios, has_primaries, has_luminance = struct.unpack_from("22i", bytes(display))
        if has_primaries and has_luminance:
            units = [50_000] * 8 + [10_000] * 2
            terms = zip(ratios[::2], ratios[1::2], units, strict=True)
            values = [round(unit * above / (below or 1)) for above, below, unit in terms]
            form = "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({9},{8})"
            parameters.append(f"{mastering}={form.format(*values)}")
    if level := picture.side_data.get("CONTENT_LIGHT_LEVEL"):
        parameters.append("{}={},{}".format(light, *struct.unpack_from("2I", bytes(level))))
    return parameters


def _x264(picture: av.VideoFrame, own: Traits) -> Options:
    # Left to itself, x264 follows vertical motion less far the more threads it has.
    reach = max(picture.height // 8, 32)
    lead = reach * (2 if picture.interlaced_frame else 1)  # of one frame's thread over the next
    fixed = [f"mvrange={reach}", f"mvrange-thread={lead}", "lookahead-threads=1"]
    # Its rate control for AVX-512 gives another result from run to run at some frame sizes.
    fixed += ["cpu-independent=1"]
    hdr = _hdr_parameters(picture, "mastering-display", "cll")
    options = {"x264-params": ":".join([*fixed, *hdr])}
    if own.profile in _H264_PROFILES:
        options["profile"] = _H264_PROFILES[own.profile]
    if has_camera_data(picture):
        options["udu_sei"] = "1"
    return options


def _x265(picture: av.VideoFrame, _: Traits, *more: str) -> Options:
    # Left to itself, x265 codes differently on machines with different numbers of cores.
    fixed = ("log-level=none", "frame-threads=2", "lookahead-slices=0")
    hdr = _hdr_parameters(picture, "master-display", "max-cll")
    messages = {"a53cc": "1", "udu_sei": str(int(has_camera_data(picture)))}
    return {"x265-params": ":".join([*fixed, *hdr, *more]), **messages}


def _mpeg_limits(_: av.VideoFrame, own: Traits) -> Options:
    """Stay within the bit rate and buffer of the input's sequence header, as a DVD must."""
    fields = int.from_bytes(own.header.partition(b"\0\0\1\xb3")[2][4:8])
    rate, buffer = fields >> 14, fields >> 3 & 0x3FF
    if rate in (0, _NO_MPEG_RATE) or not buffer:
        return {}
    return {
        "flags": "",
        "b": str(360 * rate),
        "maxrate": str(400 * rate),
        "bufsize": str(buffer << 14),
    }


def _prores_profile(picture: av.VideoFrame, own: Traits) -> Options:
    usual = "HQ" if "422" in _prores(picture)[0] else "4444"
    return {"profile": _PRORES_PROFILES.get(own.profile, _PRORES_PROFILES[usual])}


def _dnx_profile(picture: av.VideoFrame, own: Traits) -> Options:
    if rate := _DNXHD_RATES.get(int.from_bytes(own.header[40:44])):
        return {"b": f"{rate}M", "strict": "experimental"}
    usual = {"yuv422p": "hq", "yuv422p10le": "hqx"}.get(_dnxhr(picture)[0], "444")
    return {"profile": "dnxhr_" + (own.profile.partition(" ")[2].lower() or usual)}


_MPEG4, _FFV1 = ("mp4", "mov"), ("mp4", "matroska", "avi")
_STREAMS = ("mpegts", "mpeg", "mxf")
_CRF = {"crf": "16"}
_VP8 = {"crf": "6", "b": "1G", "threads": "1"}  # with more threads it codes differently
_FINE = {"flags": "+qscale", "qmin": "2"}  # a constant quantiser
_FINEST = {"flags": "+qscale", "qmin": "1"}
_lossy = partial(Codec, lossless=False)
_h264 = partial(Codec, "H.264", "h264", speed=_X264_PRESETS, interlacing="+ildct", tuning=_x264)
_hevc = partial(
    Codec, "HEVC", "hevc", "libx265", speed=_X265_PRESETS, shortest_side=16, untimed_frames=2
)
_vp9 = partial(Codec, "VP9", "vp9", "libvpx-vp9", speed=_VPX_SPEEDS)
_mpeg = partial(
    _lossy,
    counts_frames=True,
    pixel_formats=_nearest_mpeg,
    options=_FINE,
    interlacing="+ildct+ilme",
)
_intra = partial(_lossy, interlacing="+ildct")

# fmt: off
# In order of preference.
CODECS = (
    _lossy("GIF", "gif", "gif", lambda _: ["pal8"], ("gif",), {"gifflags": "0"}),
    _mpeg("MPEG-2", "mpeg2video", "mpeg2video", muxers=("mpeg", "mxf"), tuning=_mpeg_limits),
    _h264("libx264", _nearest_h264, (*_MPEG4, *_STREAMS), _CRF, lossless=False, highest_crf=51),
    _intra("ProRes", "prores", "prores_ks", _prores_4444, ("mov", "mxf"), {"profile": "4444"}),
    _vp9(_nearest_yuv, ("webm",), _CRF, lossless=False, highest_crf=63),
    _h264("libx264", _own_h264, (*_MPEG4, *_STREAMS), {"qp": "0"}),
    _h264("libx264rgb", _own_h264, (*_MPEG4, "mpegts"), {"qp": "0"}),
    Codec("FFV1", "ffv1", "ffv1", _own, _FFV1, {"level": "3"}, shortest_side=16),
    Codec("FFV1", "ffv1", "ffv1", _own, _FFV1),
    Codec("PNG", "png", "png", _own, ("mov",)),
    _vp9(_own, ("webm",), {"lossless": "1"}),
    Codec("Y4M", "y4m", "rawvideo", _own_yuv, ("yuv4mpegpipe",)),
)
# For an input that has them, and for --codec. They come before the others of their codec.
ON_REQUEST = (
    _hevc(_nearest_h264, (), _CRF, lossless=False, highest_crf=51, tuning=_x265),
    _hevc(_own_h264, tuning=lambda picture, own: _x265(picture, own, "lossless=1")),
    _lossy("AV1", "av1", "libsvtav1", _nearest_yuv, (), _CRF, _AV1_PRESETS, highest_crf=63),
    _lossy("VP8", "vp8", "libvpx", _nearest_yuv, (), _VP8, _VPX_SPEEDS, highest_crf=63),
    _intra("ProRes", "prores", "prores_ks", _prores, tuning=_prores_profile),
    _intra("DNxHD", "dnxhd", "dnxhd", _dnxhr, tuning=_dnx_profile),
    _intra("DV", "dvvideo", "dvvideo", _dv, counts_frames=True),
    _lossy("Motion JPEG", "mjpeg", "mjpeg", _jpeg, (), _FINEST),
    _lossy("CineForm", "cfhd", "cfhd", _own),
    _mpeg("MPEG-1", "mpeg1video", "mpeg1video", interlacing="", tuning=_mpeg_limits),
    _mpeg("MPEG-4", "mpeg4", "mpeg4"),
    Codec("JPEG 2000", "jpeg2000", "jpeg2000", _own, (), {"pred": "dwt53", "format": "j2k"}),
    *(
        Codec(name, name, name, _own)
        for name in ("rawvideo", "v210", "v410", "r210", "r10k", "qtrle", "tiff", "huffyuv",
                     "ffvhuff", "utvideo", "magicyuv")
    ),
)
# fmt: on
