"""Turning filled frames into packets: all of a clip's, or those of one part, which go to a file."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import msgspec

from trbu_cli.core.chunk import Chunk
from trbu_cli.core.errors import OutputError, UsageError
from trbu_cli.core.model import Booleans
from trbu_cli.io.video import gif
from trbu_cli.io.video.clip import Clip
from trbu_cli.io.video.containers import CONSTANT_RATE
from trbu_cli.io.video.encoder import Encoder
from trbu_cli.io.video.encoding import Encoding, Footage, VideoTarget, choose
from trbu_cli.io.video.groups import Track
from trbu_cli.io.video.log import WriteLog
from trbu_cli.io.video.losses import side_data_of
from trbu_cli.io.video.pixel_formats import planar_frame
from trbu_cli.io.video.read_back import fingerprint
from trbu_cli.io.video.reader import Decoded, Video
from trbu_cli.io.video.splice import Splicer, Splicing
from trbu_cli.io.video.traits import Traits
from trbu_cli.io.writer import Write

# Of lossless frames, one in so many is read back; only the first, if each needs all before it.
_CHECKED_EVERY, _PREDICTED = 48, ("h264", "hevc", "vp9")
_PACKETS, _LOG = "packets", "log"  # the files of a part
_Entry = tuple[int, int | None, int | None, int, bool]  # a packet's size, pts, dts, duration, key

Mux = Callable[[Any], None]  # takes each packet


def has_own_times(clip: Clip, target: VideoTarget) -> bool:
    return isinstance(clip, Video) and target.format.muxer not in CONSTANT_RATE


def encoding_for(clip: Clip, target: VideoTarget) -> Encoding:
    time_base, traits = 1 / clip.rate, Traits()
    if isinstance(clip, Video):
        time_base, traits = (
            clip.time_base if has_own_times(clip, target) else time_base,
            clip.traits,
        )
    return choose(Footage(picture_of(clip.first), clip.rate, time_base, traits), target)


class Coder:
    """Takes the frames from `start` on. With a `Splicer`, that copies or encodes them."""

    def __init__(
        self,
        clip: Clip,
        target: VideoTarget,
        encoder: Encoder | Splicer,
        mux: Mux,
        log: WriteLog,
        start: int = 0,
    ) -> None:
        self._target, self._encoder, self._mux, self._log = target, encoder, mux, log
        self._rate, self._start, self._last = clip.rate, start, -1
        self._has_own_times = has_own_times(clip, target)
        for index in () if self._has_own_times else range(start):
            self._tick(clip.seconds_at(index))

    def write(self, frame: Chunk, target: Booleans) -> None:
        picture, log, is_changed = picture_of(frame), self._log, bool(target.any())
        log.frames, log.changed = log.frames + 1, log.changed + is_changed
        log.damaged += picture.is_corrupt
        log.interlaced += picture.interlaced_frame
        log.side_data |= side_data_of(picture)
        with encoder_errors(self._target):
            if isinstance(self._encoder, Splicer):
                self._encoder.write(picture, is_changed=is_changed)
                return
            encoding, number = self._encoder.encoding, self._start + log.frames - 1
            is_due = number % _CHECKED_EVERY == 0 and encoding.codec.id not in _PREDICTED
            if encoding.codec.lossless and (is_due or number == self._start):
                log.expected[number] = fingerprint(picture)
            times = picture.pts or 0, picture.duration
            if encoding.codec.name == "gif":
                picture = gif.paletted(frame.pixels(), target)
            else:
                picture = encoding.converted(picture)
            picture.pts, picture.duration = (
                times if self._has_own_times else (self._tick(frame.seconds), 1)
            )
            for packet in self._encoder.encode(picture):
                self._mux(packet)

    def finish(self) -> None:
        with encoder_errors(self._target):
            if isinstance(self._encoder, Splicer):
                self._encoder.finish()
            else:
                for packet in self._encoder.encode(None):
                    self._mux(packet)

    def _tick(self, seconds: float) -> int:
        self._last = max(round(seconds * self._rate), self._last + 1)
        return self._last


@dataclass(frozen=True)
class VideoParts:
    """Each part has an encoder of its own, with the same settings."""

    clip: Clip
    target: VideoTarget
    track: Track | None  # if groups of pictures without holes are copied
    has_global_header: bool

    def may_start_at(self, index: int) -> bool:
        groups = self.track.groups if self.track else None
        return not groups or any(it.frames.start == index and not it.is_open for it in groups)

    @contextmanager
    def open(self, frames: range, folder: Path, threads: int) -> Iterator[Write]:
        clip, log, entries = self.clip, WriteLog(), list[_Entry]()
        target = replace(self.target, options=replace(self.target.options, threads=threads))
        encoding = encoding_for(clip, target).from_frame(frames.start)

        def mux(packet: Any) -> None:
            file.write(packet)
            entries.append(
                (packet.size, packet.pts, packet.dts, packet.duration or 0, packet.is_keyframe)
            )

        with ExitStack() as stack:
            file = stack.enter_context((folder / _PACKETS).open("wb"))
            encoder: Encoder | Splicer
            if self.track and isinstance(clip, Video):
                splicing = Splicing(clip, encoding, target.format.muxer, self.track)
                encoder = Splicer(splicing, frames, stack.enter_context(clip.open()), mux, log)
            else:
                context = encoding.open(global_header=self.has_global_header)
                encoder = Encoder(encoding, context, frames.start)
            coder = Coder(clip, target, encoder, mux, log, frames.start)
            yield coder.write
            coder.finish()
        (folder / _LOG).write_bytes(msgspec.msgpack.encode((log, entries)))


def read_part(folder: Path, time_base: Fraction) -> tuple[WriteLog, Iterator[Any]]:
    """Its log and its packets."""
    log, entries = msgspec.msgpack.decode(
        (folder / _LOG).read_bytes(), type=tuple[WriteLog, list[_Entry]]
    )

    def packets() -> Iterator[Any]:
        with (folder / _PACKETS).open("rb") as file:
            for size, pts, dts, duration, is_key in entries:
                packet = av.Packet(file.read(size))
                packet.pts, packet.dts, packet.duration = pts, dts, duration
                packet.is_keyframe, packet.time_base = is_key, time_base
                yield packet

    return log, packets()


def picture_of(frame: Chunk) -> av.VideoFrame:
    if isinstance(frame, Decoded):
        return frame.picture
    content, pixels = frame.samples(), frame.pixels()
    if pixels.shape[2] == 2:
        pixels = pixels[..., [0, 0, 0, 1]]
    is_storable = pixels.dtype.name in ("uint8", "uint16")
    if not is_storable or pixels.shape[2] > 4 or content.colour_space != "plain":
        raise UsageError.of(
            "a video holds 8- or 16-bit grey or RGB: give a folder's name with {-o}"
        )
    return planar_frame(pixels)


@contextmanager
def encoder_errors(target: VideoTarget) -> Iterator[None]:
    try:
        yield
    except OSError:  # a disk error, which `atomic_write` explains
        raise
    except av.FFmpegError as error:
        why = f"cannot write {target.path} as {target.format.name} ({error.strerror})"
        raise OutputError.of(
            "{why}: choose another format with {-o}, such as .mkv", why=why
        ) from error
