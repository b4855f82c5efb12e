"""How a video track is coded and shown, apart from its samples."""

import io
import re
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import av

# Matroska's ChromaSitingHorz and ChromaSitingVert, and FFmpeg's names for their values.
_SITING = rb"\x55\xb7\x81(.)\x55\xb8\x81(.)"
_SITINGS = {(1, 2): "left", (2, 2): "center", (1, 1): "topleft", (2, 1): "top"}
_HEADER_BYTES = 64


@dataclass(frozen=True, kw_only=True)
class Traits:
    """The defaults describe frames that come from no video."""

    codec: str = ""  # FFmpeg's name
    muxer: str = ""  # of its container
    profile: str = ""
    tag: str = ""  # the container's four letters for the codec
    pixel_format: str = ""  # as decoded, before it is made planar
    header: bytes = b""  # the start of the first packet
    is_intra: bool = False  # every frame is a key frame
    timecode: str = ""  # of the first frame
    aspect: Fraction = Fraction(1)  # of a pixel
    states_aspect: bool = False
    field_order: int = 0
    chroma_siting: str = ""


def traits_of(stream: Any, muxer: str, header: bytes, *, is_intra: bool) -> Traits:
    context = stream.codec_context
    aspect = stream.sample_aspect_ratio or context.sample_aspect_ratio
    return Traits(
        codec=context.codec.canonical_name,
        muxer=muxer,
        profile=context.profile or "",
        tag=_tag(context),
        pixel_format=context.pix_fmt or "",
        header=header[:_HEADER_BYTES],
        is_intra=is_intra,
        timecode=stream.metadata.get("timecode") or stream.container.metadata.get("timecode", ""),
        aspect=Fraction(aspect or 1),
        states_aspect=bool(aspect),
        field_order=context.field_order,
        chroma_siting=_chroma_siting(stream),
    )


def has_camera_data(picture: av.VideoFrame) -> bool:
    """Whether the frame has a maker's own SEI message, such as AVCHD's date and exposure."""
    messages = (bytes(d) for d in picture.side_data[:] if d.type.name == "SEI_UNREGISTERED")
    return any(not message[16:].startswith((b"x264", b"x265", b"Lavc")) for message in messages)


def _tag(context: Any) -> str:
    try:
        return str(context.codec_tag)
    except UnicodeDecodeError:
        return ""


def _chroma_siting(stream: Any) -> str:
    """PyAV does not tell it, but copies it into a Matroska header."""
    file = io.BytesIO()
    try:
        with av.open(file, "w", format="matroska") as probe:
            probe.add_stream_from_template(stream, opaque=True)
            probe.start_encoding()
    except (av.FFmpegError, ValueError):
        return ""
    found = re.search(_SITING, file.getvalue(), re.DOTALL)
    return _SITINGS.get((ord(found[1]), ord(found[2])), "") if found else ""
