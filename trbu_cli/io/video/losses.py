"""Naming what a written video lacks of its input, by reading it back."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import av

from trbu_cli.core.messages import Message
from trbu_cli.io.formats import Format
from trbu_cli.io.video.containers import open_input
from trbu_cli.io.video.encoding import Encoding
from trbu_cli.io.video.log import WriteLog
from trbu_cli.io.video.pixel_formats import FULL_RANGE, NO_MATRIX
from trbu_cli.io.video.reader import Video, main_stream
from trbu_cli.io.video.traits import has_camera_data, traits_of

_SIDE_DATA = {
    "MASTERING_DISPLAY_METADATA": "the HDR mastering display",
    "CONTENT_LIGHT_LEVEL": "the HDR light levels",
    "DYNAMIC_HDR_PLUS": "HDR10+ metadata",
    "DYNAMIC_HDR_VIVID": "HDR Vivid metadata",
    "DOVI_RPU_BUFFER": "Dolby Vision metadata",
    "AMBIENT_VIEWING_ENVIRONMENT": "the ambient viewing environment",
    "A53_CC": "the closed captions",
    "AFD": "the active format description",
    "S12M_TIMECODE": "the timecode of each frame",
    "SPHERICAL": "the 360° projection",
    "STEREO3D": "the stereo layout",
    "ICC_PROFILE": "the ICC profile",
    "DISPLAYMATRIX": "the rotation",
}
_CAPTIONED = ("h264", "hevc", "mpeg2video")  # captions may start in any frame
_COLOUR = {"colorspace": "matrix", "color_primaries": "primaries", "color_trc": "transfer curve"}
# These describe the file, or the program that wrote it.
_RENEWED = (
    "encoder", "software", "major_brand", "minor_version", "compatible_brands", "handler_name",
    "vendor_id", "duration", "bps", "number_of", "_statistics", "alpha_mode", "uid",
    "generation_uid", "product_", "toolkit_", "application_platform",
)  # fmt: skip


def side_data_of(picture: av.VideoFrame) -> set[str]:
    return {name for name in _SIDE_DATA if name in picture.side_data}


class Losses:
    def __init__(self, clip: Video, encoding: Encoding, format: Format, log: WriteLog) -> None:
        self._clip, self._encoding, self._format = clip, encoding, format
        self._side_data, self._damaged = log.side_data, log.damaged
        self._interlaced = log.interlaced

    def notes(self, path: Path, tracks: Collection[int]) -> list[str]:
        """`tracks` are the indices of the input's other tracks that were written."""
        name = self._format.name
        with self._clip.open() as source, open_input(path, self._format.demuxer) as result:
            colour, lost = [], list(self._lost_of_container(source, result, tracks))
            stream = main_stream(result)
            if self._format.muxer != "gif" and (shown := next(result.decode(stream), None)):
                colour = list(self._lost_colour(shown))
                lost = [*self._lost_of_picture(stream, shown), *lost]
        notes = [f"not kept in the {name} output: {', '.join(lost)}"] if lost else []
        if colour:
            why = f"this {name} cannot hold the colour tags ({', '.join(colour)})"
            fix = "" if name == "MKV" else Message(": MKV ({-o:NAME.mkv}) keeps them")
            notes.append(Message("{why}, so players may show other colours{fix}", why=why, fix=fix))
        if self._damaged:
            notes.append(f"{self._damaged} damaged frame(s) are written as the decoder shows them")
        return notes

    def _lost_colour(self, shown: av.VideoFrame) -> Iterator[str]:
        meant = self._encoding.converted(self._encoding.footage.first)
        is_yuv = not meant.format.is_rgb and len(meant.format.components) > 2
        if is_yuv and (meant.color_range == FULL_RANGE) != (shown.color_range == FULL_RANGE):
            yield "full range" if meant.color_range == FULL_RANGE else "limited range"
        for tag, noun in _COLOUR.items():
            is_lost = getattr(meant, tag) not in (0, NO_MATRIX, getattr(shown, tag))
            if is_lost and (is_yuv or tag != "colorspace"):
                yield noun

    def _lost_of_picture(self, stream: Any, shown: av.VideoFrame) -> Iterator[str]:
        first, own = self._clip.first.picture, self._clip.traits
        written = traits_of(stream, self._format.muxer, b"", is_intra=False)
        if abs(written.aspect / own.aspect - 1) > 1e-3:
            yield f"the pixel aspect of {own.aspect}"
        if first.interlaced_frame and not shown.interlaced_frame and written.field_order < 2:
            yield "the interlacing"
        # Such an encoder is set up by the first frame.
        if self._interlaced and not first.interlaced_frame and self._encoding.codec.interlacing:
            yield "the interlacing of later frames, where they are encoded again"
        is_subsampled = shown.format.chroma_width(4) < 4
        if is_subsampled and own.chroma_siting not in ("", written.chroma_siting):
            yield "the chroma siting"
        keeps_profile = self._encoding.is_own and not self._encoding.codec.lossless
        if keeps_profile and own.profile not in ("", written.profile):
            yield f"the profile {own.profile}"
        timecodes = [tags.get("timecode") for tags in map(_tags, (shown, stream, stream.container))]
        if own.timecode not in ("", "00:00:00:00", *timecodes):
            yield "the timecode"
        if has_camera_data(first) and not has_camera_data(shown):
            yield "the camera's data in each frame"
        for name, noun in _SIDE_DATA.items():
            is_kept = name in shown.side_data or (name == "A53_CC" and written.codec in _CAPTIONED)
            if name in self._side_data and not is_kept:
                yield noun

    def _lost_of_container(
        self, source: Any, result: Any, tracks: Collection[int]
    ) -> Iterator[str]:
        pairs = [(source, result), (main_stream(source), main_stream(result))]
        for kind in ("audio", "subtitles"):
            kept = [stream for stream in getattr(source.streams, kind) if stream.index in tracks]
            pairs += zip(kept, getattr(result.streams, kind), strict=False)
        names = {name for pair in pairs for name in _lost_tags(*map(_tags, pair))}
        if names:
            listed = ", ".join(sorted(names)).encode(errors="replace").decode()
            yield f"the tags {listed}"
        if len(result.chapters()) < len(source.chapters()):
            yield "the chapters"


def _tags(owner: Any) -> dict[str, str]:
    return {name.lower(): value for name, value in owner.metadata.items()}


def _lost_tags(before: dict[str, str], after: dict[str, str]) -> Iterator[str]:
    for name, value in before.items():
        is_empty = not value or (name, value) == ("language", "und")
        if not (is_empty or name == "timecode" or name.startswith(_RENEWED)):
            length = len("2000-01-01T00:00:00") if name == "creation_time" else None
            if after.get(name, "")[:length] != value[:length]:
                yield name
