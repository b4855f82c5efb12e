"""Copying the packets of each group of pictures without holes, and encoding only the others.

Frames come in one at a time, and a hole may come late in a group. The group's earlier frames are
then decoded a second time, so only its packets are held.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import av
from av.codec.context import Flags

from trbu_cli.io.video.encoder import Encoder
from trbu_cli.io.video.encoding import Encoding, VideoTarget
from trbu_cli.io.video.groups import CannotCopyError, Group, Track, scan
from trbu_cli.io.video.log import WriteLog
from trbu_cli.io.video.nal import Bitstream, Ids
from trbu_cli.io.video.pixel_formats import has_alpha
from trbu_cli.io.video.read_back import Fingerprint, fingerprint
from trbu_cli.io.video.reader import Video, main_stream

# Their key frames need nothing from the stream's header, so any encoder's can stand side by side.
_SELF_CONTAINED = ("prores", "dnxhd", "dvvideo", "mjpeg", "vp8", "vp9")
_CHECKED_FRAMES = 3  # of the first group, and of each that is copied after new frames
_ROW_STEP = 32  # enough rows to tell one frame from another
_ENCODER_DELAY = 2  # frames, with the B-pyramid of x264 and x265


def may_copy(encoding: Encoding, target: VideoTarget) -> bool:
    """Whether the output is to be coded as the input is, and some frames may have no holes."""
    options = target.options
    is_same = encoding.is_own and not encoding.codec.lossless and encoding.codec.name != "gif"
    is_default = options.crf is None and options.codec in (None, "same")
    return is_same and is_default and not options.fills_every_frame


class Splicing:
    """How new frames join the old. Raises `CannotCopyError` if they cannot do so safely."""

    def __init__(
        self, clip: Video, encoding: Encoding, muxer: str, track: Track | None = None
    ) -> None:
        """The `track` of an earlier one saves scanning the packets."""
        self.clip, self.is_avi = clip, muxer == "avi"
        with clip.open() as container:
            stream = main_stream(container)
            self.header = bytes(stream.codec_context.extradata or b"")
            self.bitstream = _bitstream_of(clip, encoding, muxer, self.header)
            packets = clip.packets(container, [stream])
            self.track = track or scan(packets, self.bitstream, has_times=not self.is_avi)
        if len(self.track.shown) != clip.length:
            raise CannotCopyError("dropped frames are added")
        self.ids: Ids = {}
        self.encoding = self._joinable(encoding)

    def after_new_frames(self, data: bytes, group: Group) -> bytes:
        """The packet of a copied group's key frame."""
        return (
            self.bitstream.after_new_frames(data, group.parameter_sets) if self.bitstream else data
        )

    def notes(self, log: WriteLog) -> list[str]:
        """How the frames were written."""
        copied, length = log.copied, len(self.track.shown)
        notes = [f"{copied:,} of {length:,} frames were copied as they were"] if copied else []
        if log.has_open_groups:
            notes.append(
                "later frames without holes are encoded again too, because their groups of "
                "pictures are open and cannot follow new frames"
            )
        elif not copied and log.changed < length:
            notes.append("no frame is copied, because each group of pictures has a hole")
        return notes + (self.encoding.notes if copied < length else [])

    def _joinable(self, encoding: Encoding) -> Encoding:
        """New packets take the old ones' times of decoding, which must leave room to reorder."""
        if self.bitstream is None:
            return encoding
        order = "" if self.track.delay >= _ENCODER_DELAY else "bframes=0:"
        if not (ids := self.bitstream.free_ids(self.track.used_ids)):
            raise CannotCopyError("it has no room for another parameter set")
        if self.bitstream.is_hevc:
            encoding = _with_parameters(encoding, "x265-params", f"{order}open-gop=0:info=0")
        else:
            encoding = _with_parameters(
                encoding, "x264-params", f"{order}sps-id={max(ids.values())}"
            )
        added = self.bitstream.from_encoder(bytes(encoding.open(global_header=True).extradata), ids)
        self.header, self.ids = self.bitstream.with_parameter_sets(added), ids
        return encoding


class Splicer:
    """Writes these `frames`, which are whole groups of pictures."""

    def __init__(
        self,
        splicing: Splicing,
        frames: range,
        source: Any,
        mux: Callable[[Any], None],
        log: WriteLog,
    ) -> None:
        """`source` is the clip's container, opened for this alone. `mux` takes each packet."""
        self._splicing, self._span, self._mux, self._log = splicing, frames, mux, log
        self._clip, self._track, self._stream = splicing.clip, splicing.track, main_stream(source)
        self._bitstream, self._encoding = splicing.bitstream, splicing.encoding
        groups = [group for group in self._track.groups if group.frames.start >= frames.start]
        self._groups, self._group = iter(groups), groups[0]
        packets = self._clip.packets(source, [self._stream])
        if frames.start:
            packets = self._clip.packets_from(source, frames.start + self._group.leading)
        self._packets = (packet for packet in packets if packet.size)
        self._held: list[Any] = []  # the packets of this group
        self._before: list[Any] = []  # and of the one before
        self._earlier_sets: tuple[bytes, ...] = ()  # the parameter sets of that one
        # Leading frames need the group before, which another part may have replaced.
        self._encoder = self._new_encoder() if self._group.leading else None
        self._is_replaced = False  # this group
        self._frames = self._encoded_to = self._written = frames.start
        self._fingerprints: dict[int, Fingerprint] = {}
        self._first_seen: dict[int, Fingerprint] = {}  # of this group, should it be decoded again

    def write(self, picture: av.VideoFrame, *, is_changed: bool) -> None:
        """The next frame, as it was decoded and filled."""
        number = self._frames
        if number >= self._span.stop or picture.pts is None:
            raise self._mismatch()
        if number == self._span.start or number == self._group.frames.stop:
            self._earlier_sets, self._group = self._group.parameter_sets, next(self._groups)
            self._is_replaced = self._group.is_open and self._encoder is not None
            self._log.has_open_groups |= self._is_replaced and not is_changed
            self._before, self._fingerprints, self._first_seen = self._held, {}, {}
            self._held = list(islice(self._packets, len(self._group.frames)))
            if len(self._held) < len(self._group.frames):
                raise self._mismatch()
        # Leading frames were predicted from the group before, and go where that went.
        follows = self._encoder and number < self._group.frames.start + self._group.leading
        if is_changed and not (self._is_replaced or follows):
            self._is_replaced = True
            start = max(self._encoded_to, self._group.frames.start)
            for earlier in self._decoded_again(start, number):
                self._encode(*earlier)
        if self._is_replaced or follows:
            self._encode(number, picture)
        else:
            self._first_seen[number] = fingerprint(picture, _ROW_STEP)
            is_first = self._written == self._span.start
            if (self._encoder or is_first) and len(self._fingerprints) < _CHECKED_FRAMES:
                self._fingerprints[number] = fingerprint(picture)
        self._frames = number + 1
        if self._frames == self._group.frames.stop and not self._is_replaced:
            self._copy_group()

    def finish(self) -> None:
        self._log.ends_copied = self._encoder is None
        self._flush()
        if self._written != self._span.stop:
            raise self._mismatch()

    def _decoded_again(self, start: int, stop: int) -> Iterator[tuple[int, av.VideoFrame]]:
        if start == stop:
            return
        group, decoder = self._group, self._stream.codec_context
        decoder.flags |= Flags.unaligned  # as the reader decodes
        first, *others = self._before + self._held if group.leading else self._held
        if self._bitstream and (
            sets := self._earlier_sets if group.leading else group.parameter_sets
        ):
            stamp, first = (
                first.pts,
                av.Packet(self._bitstream.after_new_frames(bytes(first), sets)),
            )
            first.pts = stamp
        pictures = (each for packet in [first, *others, None] for each in decoder.decode(packet))
        if group.leading:
            pictures = (each for each in pictures if (each.pts or 0) >= self._track.shown[start])
        for number in range(start, stop):
            picture = next(map(self._clip.as_planar, pictures), None)
            if picture is None or fingerprint(picture, _ROW_STEP) != self._first_seen[number]:
                raise CannotCopyError("a group of its pictures cannot be decoded on its own")
            yield number, picture
        decoder.flush_buffers()

    def _new_encoder(self) -> Encoder:
        return Encoder(self._encoding, self._encoding.open(global_header=False))

    def _encode(self, number: int, picture: av.VideoFrame) -> None:
        self._encoder = self._encoder or self._new_encoder()
        picture = self._encoding.converted(picture)
        picture.pts, self._encoded_to = self._track.shown[number], number + 1
        self._write_new(self._encoder.encode(picture))

    def _flush(self) -> None:
        if self._encoder:
            self._write_new(self._encoder.encode(None))
        self._encoder = None

    def _write_new(self, packets: list[Any]) -> None:
        for packet in packets:
            data = bytes(packet)
            if bitstream := self._bitstream:
                units = bitstream.from_encoder(data, self._splicing.ids)
                data = bitstream.join(bitstream.without_listed_sets(units))
            self._write(data, packet)

    def _copy_group(self) -> None:
        (key, *others), follows = self._held, self._encoder is not None
        self._flush()
        data = bytes(key)
        if follows:
            self._log.expected[self._encoded_to - 1] = []  # so that the joint is decoded
            data = self._splicing.after_new_frames(data, self._group)
        self._log.starts_copied |= self._written == self._span.start
        self._log.expected |= self._fingerprints
        others = [
            packet
            for packet in others
            if not (follows and self._group.leading and packet.pts < key.pts)
        ]
        self._write(data, key)
        for packet in others:
            self._write(bytes(packet), packet)
        self._log.copied += 1 + len(others)

    def _write(self, data: bytes, like: Any) -> None:
        packet = av.Packet(data)
        packet.dts = self._track.decoded[self._written]
        packet.pts = packet.dts if like.pts is None or self._splicing.is_avi else like.pts
        packet.duration, packet.is_keyframe = like.duration, like.is_keyframe
        packet.time_base = self._clip.time_base
        self._written += 1
        self._mux(packet)

    def _mismatch(self) -> CannotCopyError:
        return CannotCopyError("its packets do not each hold one frame")


def _bitstream_of(clip: Video, encoding: Encoding, muxer: str, header: bytes) -> Bitstream | None:
    """None for a codec whose key frames stand alone."""
    traits, first = clip.traits, clip.first.picture
    is_iso = {muxer, traits.muxer} <= {"mp4", "mov", "matroska"}
    if muxer != traits.muxer and not (is_iso and traits.codec in ("h264", "hevc")):
        raise CannotCopyError("the output has another container")
    if traits.codec == "mjpeg" and first.interlaced_frame:
        raise CannotCopyError("its fields are pictures of their own")
    has_side_alpha = traits.codec in ("vp8", "vp9") and has_alpha(first.format)
    if traits.codec in _SELF_CONTAINED and not (first.format.is_rgb or has_side_alpha):
        return None
    if traits.codec not in ("h264", "hevc"):
        raise CannotCopyError(f"{encoding.codec.title} cannot be joined")
    own = traits.pixel_format.replace("yuvj", "yuv")
    if first.format.is_rgb or encoding.pixel_format.replace("yuvj", "yuv") != own:
        raise CannotCopyError("its samples are converted")
    if first.interlaced_frame:
        raise CannotCopyError("a packet of interlaced video may hold half a frame")
    return Bitstream(traits.codec == "hevc", header)


def _with_parameters(encoding: Encoding, option: str, more: str) -> Encoding:
    joined = ":".join(filter(None, (encoding.options.get(option), more)))
    return replace(encoding, options=encoding.options | {option: joined})
