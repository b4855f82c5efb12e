"""Choosing the encoder of a clip, and setting it up."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
from av.codec.context import Flags

from trbu_cli.core.errors import UsageError
from trbu_cli.core.messages import Message
from trbu_cli.io.formats import Format
from trbu_cli.io.options import CODEC_IDS, WriteOptions
from trbu_cli.io.video.codecs import CODECS, ON_REQUEST, Codec
from trbu_cli.io.video.containers import CONSTANT_RATE, Muxer
from trbu_cli.io.video.pixel_formats import COLOUR_TAGS, FULL_RANGE, as_yuv, depth, reformatted
from trbu_cli.io.video.traits import Traits

_LOSSLESS_MUXERS = ("matroska", "avi")  # unless the user names a codec or a CRF
_FIXED_MUXERS = ("gif", "yuv4mpegpipe")  # these have one codec
_ALWAYS_BT601 = ("mjpeg", "dvvideo", "mpeg1video", "mpeg4", "vp8")  # they store no matrix
_TIMECODED = ("mpeg1video", "mpeg2video")
_HDR = ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")


@dataclass(frozen=True)
class VideoTarget:
    """A video file to write, and the user's choices of speed and loss."""

    path: Path
    format: Format
    options: WriteOptions
    muxer: Muxer


@dataclass(frozen=True)
class Footage:
    """What is to be encoded."""

    first: av.VideoFrame
    rate: Fraction
    time_base: Fraction
    traits: Traits


@dataclass(frozen=True)
class Encoding:
    """The codec that was chosen, with its pixel format and options."""

    codec: Codec
    pixel_format: str
    options: dict[str, str]
    footage: Footage
    threads: int
    remarks: tuple[str, ...] = ()

    @property
    def is_own(self) -> bool:
        """Whether the input has this codec."""
        return self.codec.id == self.footage.traits.codec

    @property
    def time_base(self) -> Fraction:
        """The encoder's."""
        return 1 / self.footage.rate if self.codec.counts_frames else self.footage.time_base

    @property
    def notes(self) -> list[str]:
        title, bits = self.codec.title, depth(av.VideoFormat(self.pixel_format))
        if self.codec.name == "gif":
            return ["written as GIF: frames of up to 256 colours are exact, and others are reduced"]
        if self.codec.lossless:
            return [f"written as lossless {title}, which not every player shows", *self.remarks]
        is_fine = self.options.get("crf") == self.codec.options.get("crf")
        quality = (
            f"visually lossless {title}" if is_fine else f"{title} at CRF {self.options['crf']}"
        )
        note = f"written as {quality} ({self.pixel_format})"
        note = Message("{note}: .mkv or {--lossless} keeps the known samples exact", note=note)
        notes = [note, *self.remarks]
        if bits < (own := depth(self.footage.first.format)):
            notes.append(f"the {title} encoder takes {bits} of the {own} bits: .mkv keeps them all")
        return notes

    def converted(self, picture: av.VideoFrame) -> av.VideoFrame:
        """In the encoder's pixel format."""
        if picture.format.is_rgb and not av.VideoFormat(self.pixel_format).is_rgb:
            name = self.pixel_format.replace("yuvj", "yuv")
            picture = as_yuv(picture, name, is_bt601=self.codec.id in _ALWAYS_BT601)
        if self.pixel_format.startswith("yuvj"):
            return picture.reformat(format=self.pixel_format, dst_color_range=FULL_RANGE, threads=1)
        return reformatted(picture, self.pixel_format)

    def configure(self, context: Any) -> None:
        """Set up an encoder that is not yet open."""
        footage, first = self.footage, self.footage.first
        context.options = dict(self.options)
        context.time_base, context.framerate = self.time_base, footage.rate
        context.width, context.height = first.width, first.height
        context.pix_fmt, context.bit_rate = self.pixel_format, 0
        # The MPEG encoders would cut each frame into one slice for each thread.
        # The others' threads wait for each other, so there are more of them than cores.
        threads = 1 if self.codec.counts_frames else self.threads * 3 // 2
        context.thread_type, context.thread_count = "AUTO", threads
        context.field_order = footage.traits.field_order
        if footage.traits.states_aspect:
            context.sample_aspect_ratio = footage.traits.aspect
        if self.codec.name != "gif":
            sample = self.converted(first)
            for tag in COLOUR_TAGS:
                setattr(context, tag, getattr(sample, tag))

    def from_frame(self, index: int) -> "Encoding":
        """For an encoder whose first frame has this number in the clip."""
        if not (timecode := self.options.get("gop_timecode")):
            return self
        later = _later_timecode(timecode, index, round(self.footage.rate))
        return replace(self, options=self.options | {"gop_timecode": later})

    def open(self, *, global_header: bool) -> Any:
        """An encoder that belongs to no stream."""
        context = av.CodecContext.create(self.codec.name, "w")
        self.configure(context)
        if global_header:
            context.flags |= Flags.global_header
        context.open()
        return context


def choose(footage: Footage, target: VideoTarget) -> Encoding:
    """The codec that the user names; or the input's, in a lossy container; or the container's."""
    os.environ.setdefault("SVT_LOG", "0")  # the AV1 encoder prints its settings otherwise
    options, muxer, own = target.options, target.format.muxer, footage.traits.codec
    if options.codec:
        return _named(footage, target)
    is_lossy = not options.lossless and (options.crf is not None or muxer not in _LOSSLESS_MUXERS)
    keeps_own = is_lossy and own not in ("", "gif") and muxer not in _FIXED_MUXERS
    # Whoever asks for MP4 does not expect FFV1 or raw video in it.
    if muxer != footage.traits.muxer:
        keeps_own &= any(c.id == own and not c.lossless for c in (*ON_REQUEST, *CODECS))
    kept = _first_that_works(own, footage, target) if keeps_own else None
    if kept and (muxer not in _LOSSLESS_MUXERS or kept.codec.highest_crf):
        return _with_crf(kept, target)
    for codec in _defaults(footage, target):
        for encoding in _encodings(codec, footage, target):
            if codec.id in ("mpeg2video", "hevc") and not _works(encoding, target.muxer):
                continue  # these take only some frame rates and sizes
            if keeps_own and not kept and codec.id != own:
                remark = f"the input's codec, {own}, cannot be written into this file"
                return _with_crf(replace(encoding, remarks=(remark,)), target)
            return _with_crf(encoding, target)
    why = f"{target.format.name} cannot hold these {footage.first.format.name} frames without loss"
    raise UsageError.of("{why}: end {-o} in .mkv", why=why)


def _defaults(footage: Footage, target: VideoTarget) -> list[Codec]:
    muxer, options = target.format.muxer, target.options
    codecs = [codec for codec in CODECS if muxer in codec.muxers]
    side_data = footage.first.side_data
    # PyAV cannot give a container HDR data or captions, but these codecs carry their own.
    hevc = [c for c in ON_REQUEST if c.id == "hevc" and any(name in side_data for name in _HDR)]
    h264 = [codec for codec in CODECS if codec.id == "h264"]
    if muxer in (*_LOSSLESS_MUXERS, "mxf") and options.crf is not None:
        codecs = (hevc if muxer == "matroska" else []) + h264 + codecs
    elif muxer == "matroska":
        needs_h264 = footage.traits.aspect != 1 or "A53_CC" in side_data
        codecs = [codec for codec in hevc + (h264 if needs_h264 else []) if codec.lossless] + codecs
    elif muxer in ("mp4", "mov", "mpegts"):
        codecs = hevc + codecs
    return [codec for codec in codecs if codec.lossless or not options.lossless]


def _named(footage: Footage, target: VideoTarget) -> Encoding:
    options, first = target.options, footage.first
    assert options.codec
    wanted = CODEC_IDS[options.codec] or footage.traits.codec
    if not wanted:
        raise UsageError.of(
            "a folder of frames has no codec: name one with {--codec}, or leave it out"
        )
    if encoding := _first_that_works(wanted, footage, target):
        return _with_crf(encoding, target)
    manner = " without loss" if options.lossless else ""
    frames = f"{first.width}x{first.height} {first.format.name} frames"
    why = f"cannot write these {frames}{manner} as {wanted} in {target.format.name}"
    raise UsageError.of("{why}: choose another {--codec}, or another format with {-o}", why=why)


def _first_that_works(id: str, footage: Footage, target: VideoTarget) -> Encoding | None:
    for codec in (*ON_REQUEST, *CODECS):
        if codec.id == id and (codec.lossless or not target.options.lossless):
            for encoding in _encodings(codec, footage, target):
                if _works(encoding, target.muxer):
                    return encoding
    return None


def _encodings(codec: Codec, footage: Footage, target: VideoTarget) -> Iterator[Encoding]:
    first, traits = footage.first, footage.traits
    if (
        min(first.width, first.height) < codec.shortest_side
        or codec.name not in av.codecs_available
    ):
        return
    keeps_profile = codec.id == traits.codec and not codec.lossless
    supported = [kind.name for kind in av.Codec(codec.name, "w").video_formats or ()]
    names = list(codec.pixel_formats(first))
    is_converted = first.format.is_rgb or "gray" in traits.pixel_format  # or would be
    if codec.id == traits.codec == "rawvideo" or (keeps_profile and is_converted):
        names.insert(0, traits.pixel_format)
    for name in names:
        if supported and name not in supported:  # raw video lists none, and takes all
            continue
        options = {codec.speed[0]: codec.speed[1][target.options.effort]} if codec.speed else {}
        options |= {**codec.options, **codec.tuning(first, traits if keeps_profile else Traits())}
        if keeps_profile and traits.is_intra:
            options["g"] = "1"
        if first.interlaced_frame and codec.interlacing and first.height % 2 == 0:
            options["flags"] = options.get("flags", "") + codec.interlacing
        if traits.chroma_siting and not first.format.is_rgb:
            options["chroma_sample_location"] = traits.chroma_siting
        if codec.id in _TIMECODED and traits.timecode and _has_timecode(traits, footage.rate):
            options["gop_timecode"] = traits.timecode
        if codec.id == "h264" and target.format.muxer in CONSTANT_RATE:
            options["bf"] = "0"  # the muxer would not say in which order frames are shown
        if codec.name == "libx265":  # it would use every core
            options["x265-params"] += f":pools={target.options.threads}"
        options = {option: value for option, value in options.items() if value}
        yield Encoding(codec, name, options, footage, target.options.threads)


def _has_timecode(traits: Traits, rate: Fraction) -> bool:
    """Only the rates of NTSC have one that drops frames."""
    return ";" not in traits.timecode or round(rate) % 30 == 0


def _later_timecode(timecode: str, frames: int, rate: int) -> str:
    """One with a semicolon skips some numbers in each minute but every tenth."""
    hours, minutes, seconds, number = map(int, re.split("[:;.]", timecode))
    skipped, minutes = rate // 15 * (";" in timecode), 60 * hours + minutes
    frames += (60 * minutes + seconds) * rate + number - skipped * (minutes - minutes // 10)
    tens, rest = divmod(frames, 600 * rate - 9 * skipped)
    frames += skipped * (9 * tens + max(rest - skipped, 0) // (60 * rate - skipped))
    minutes, seconds = divmod(frames // rate, 60)
    return f"{minutes // 60 % 24:02}:{minutes % 60:02}:{seconds:02}{timecode[-3]}{frames % rate:02}"


def _works(encoding: Encoding, muxer: Muxer) -> bool:
    def add_stream(probe: Any) -> None:
        encoding.configure(probe.add_stream(encoding.codec.name).codec_context)

    return muxer.takes(encoding.codec.id, add_stream)


def _with_crf(encoding: Encoding, target: VideoTarget) -> Encoding:
    crf, codec = target.options.crf, encoding.codec
    if crf is None:
        return encoding
    if not codec.highest_crf:
        why = f"{codec.title} has no CRF"
        raise UsageError.of("{why}: leave out {--crf}, or add {--codec:h264}", why=why)
    if crf > codec.highest_crf:
        limit = f"{codec.highest_crf} for {codec.title}"
        raise UsageError.of("{--crf} is at most {limit}: lower it", limit=limit)
    options = encoding.options | {"crf": f"{crf:g}"}
    if crf < 1:  # which H.264's lower profiles cannot be
        options.pop("profile", None)
    return replace(encoding, options=options)
