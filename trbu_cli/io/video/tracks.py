"""Copying a video file's audio, subtitles and attachments into the result."""

import io
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import av
from av.container import InputContainer, OutputContainer
from av.stream import Stream

from trbu_cli.core.errors import UsageError
from trbu_cli.io.formats import Format

Convert = Callable[[Any], Iterable[Any]]  # from a packet that was read to those to write

_VIDEO_ONLY = ("gif", "yuv4mpegpipe")
_AUDIO_ENCODERS = {"webm": "libopus", "matroska": "flac", "avi": "pcm_s16le"}
_BIT_RATE_PER_CHANNEL = 96_000
_TEXT_CODECS = ("mov_text", "subrip", "srt", "text", "webvtt", "ass", "ssa")
_SUBTITLE_ENCODERS = {"mp4": "mov_text", "mov": "mov_text", "matroska": "subrip", "webm": "webvtt"}
_SUBTITLE_HEADER = (
    b"[Script Info]\nScriptType: v4.00+\nPlayResX: 384\nPlayResY: 288\n\n[V4+ Styles]\n"
    b"Format: Name, Fontname, Fontsize, PrimaryColour, Alignment\n"
    b"Style: Default,Arial,16,&Hffffff,2\n\n[Events]\n"
    b"Format: Layer, Start, End, Style, Name, MarginL, MarginR, MarginV, Effect, Text\n"
)


class Tracks:
    """Copies packets as they are. A track that the container cannot hold is converted."""

    def __init__(self, source: InputContainer, target: OutputContainer, format: Format) -> None:
        self._source, self._target, self._format = source, target, format
        self._routes: dict[int, tuple[Stream, Convert]] = {}
        self._packets = self._read()
        self.notes: list[str] = []

    def add(self, stream: Any) -> None:
        """Give the result a track for this one, or a note of why it has none."""
        name = f"{stream.type} track {stream.index}"
        added: Any
        convert: Convert
        has_chapters = stream.name == "bin_data" and self._source.chapters()
        if stream.type == "data" and (has_chapters or "timecode" in stream.metadata):
            return  # these are copied as metadata
        can_keep = self._format.muxer not in _VIDEO_ONLY and stream.type != "data"
        if can_keep and self._holds(stream):
            added, convert = self._target.add_stream_from_template(stream, opaque=True), _unchanged
        elif can_keep and stream.type == "audio" and stream.codec_context:
            added, convert = self._reencode_audio(stream)
        elif can_keep and stream.type == "subtitle":
            added, convert = self._convert_subtitles(stream, name)
        else:
            self.notes.append(f"{name} is not kept in the {self._format.name} output")
            return
        if convert is not _unchanged:
            self.notes.append(f"{self._format.name} cannot hold {name} as it is: it is converted")
        copy_stream_tags(added, stream)
        self._routes[stream.index] = added, convert

    def copy_until(self, seconds: float = math.inf) -> None:
        """Copy packets up to this time, so that the muxer has little to buffer."""
        for packet in self._packets:
            added, convert = self._routes[packet.stream.index]
            time = (packet.dts or 0) * packet.time_base if packet.size else 0
            for converted in convert(packet):
                converted.stream = added
                self._target.mux(converted)
            if time > seconds:
                return

    def _read(self) -> Iterator[Any]:
        if self._routes:
            yield from self._source.demux([self._source.streams[index] for index in self._routes])

    def _holds(self, stream: Any) -> bool:
        """Only writing a header shows for certain what a container takes."""
        if stream.type == "attachment":
            return self._format.muxer == "matroska"
        try:
            with av.open(io.BytesIO(), "w", format=self._format.muxer) as probe:
                if stream.disposition & av.stream.Disposition.attached_pic:
                    return self._format.muxer == "mp4"
                probe.add_stream_from_template(stream, opaque=True)
                probe.start_encoding()
        except (av.FFmpegError, ValueError):
            return False
        return True

    def _reencode_audio(self, stream: Any) -> tuple[Stream, Convert]:
        codec = _AUDIO_ENCODERS.get(self._format.muxer, "aac")
        rates, layout = av.Codec(codec, "w").audio_rates, stream.codec_context.layout
        rate = stream.codec_context.sample_rate
        added: Any = self._target.add_stream(
            codec,
            rate if not rates or rate in rates else 48_000,
            layout=f"{layout.nb_channels}c",
            bit_rate=_BIT_RATE_PER_CHANNEL * layout.nb_channels,
        )

        def convert(packet: Any) -> Iterator[Any]:
            for sound in packet.decode():
                yield from added.encode(sound)
            if not packet.size:
                yield from added.encode(None)

        return added, convert

    def _convert_subtitles(self, stream: Any, name: str) -> tuple[Stream, Convert]:
        """No container takes another's kind. Words and times are kept, and styles are not."""
        codec = _SUBTITLE_ENCODERS.get(self._format.muxer)
        if not codec or getattr(stream.codec_context, "name", "") not in _TEXT_CODECS:
            raise UsageError(f"{self._format.name} cannot hold {name}: use .mkv")
        added: Any = self._target.add_stream(codec, time_base=stream.time_base)
        added.codec_context.subtitle_header = _SUBTITLE_HEADER
        added.time_base = stream.time_base

        def convert(packet: Any) -> Iterator[Any]:
            lines = [cue.dialogue for cue in stream.decode(packet)] if packet.size else []
            if text := b"\n".join(lines).replace(b"\r\n", b"\n"):
                cue = av.Packet(len(text).to_bytes(2) + text if codec == "mov_text" else text)
                cue.pts, cue.dts, cue.duration = packet.pts, packet.pts, packet.duration
                cue.time_base, cue.is_keyframe = packet.time_base, True
                yield cue

        return added, convert


def copy_stream_tags(added: Stream, original: Stream) -> None:
    """Language, title and flags; not the statistics that the writer makes anew."""
    stale = ("encoder", "duration", "bps", "number_of", "_statistics", "alpha_mode")
    tags = original.metadata.items()
    added.metadata.update({k: v for k, v in tags if not k.lower().startswith(stale)})
    added.disposition = original.disposition


def _unchanged(packet: Any) -> Iterable[Any]:
    return [packet] if packet.size else []
