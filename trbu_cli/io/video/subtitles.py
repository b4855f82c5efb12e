"""Moving text subtitles between containers, none of which takes another's kind."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import av
from av.container import OutputContainer

_TEXT_CODECS = ("mov_text", "subrip", "srt", "text", "webvtt", "ass", "ssa")
_CODECS = {"mp4": "mov_text", "mov": "mov_text", "matroska": "subrip", "webm": "webvtt"}
_HEADER = (
    b"[Script Info]\nScriptType: v4.00+\nPlayResX: 384\nPlayResY: 288\n\n[V4+ Styles]\n"
    b"Format: Name, Fontname, Fontsize, PrimaryColour, Alignment\n"
    b"Style: Default,Arial,16,&Hffffff,2\n\n[Events]\n"
    b"Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text\n"
)


def can_convert(stream: Any, muxer: str) -> bool:
    return muxer in _CODECS and getattr(stream.codec_context, "name", "") in _TEXT_CODECS


def converted(
    stream: Any, target: OutputContainer, muxer: str
) -> tuple[Any, Callable[[Any], Iterator[Any]]]:
    """A new track, and how to make its packets. Words and times are kept, and styles are not."""
    codec = _CODECS[muxer]
    added: Any = target.add_stream(codec, time_base=stream.time_base)
    added.codec_context.subtitle_header = _HEADER
    added.time_base = stream.time_base

    def convert(packet: Any) -> Iterator[Any]:
        lines = [cue.dialogue for cue in stream.decode(packet)] if packet.size else []
        if text := re.sub(rb"\r\n", b"\n", b"\n".join(lines)):
            cue = av.Packet(len(text).to_bytes(2) + text if codec == "mov_text" else text)
            cue.pts, cue.dts, cue.duration = packet.pts, packet.pts, packet.duration
            cue.time_base, cue.is_keyframe = packet.time_base, True
            yield cue

    return added, convert
