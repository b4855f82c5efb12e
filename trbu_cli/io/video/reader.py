"""Reading video files through PyAV."""

from bisect import bisect_right
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain, dropwhile, islice
from typing import Any

import av
import numpy as np
from av.codec.context import Flags
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from trbu_cli.core.chunk import Chunk, Field
from trbu_cli.core.errors import InputError
from trbu_cli.core.layers import Layer
from trbu_cli.core.model import Array
from trbu_cli.core.samples import Samples
from trbu_cli.io.content import Content, Source, picture_content, truncated
from trbu_cli.io.formats import GIF, Format, cannot_read, damaged, identify
from trbu_cli.io.video.clip import Clip
from trbu_cli.io.video.containers import BROADCAST, open_input
from trbu_cli.io.video.gaps import find_gaps
from trbu_cli.io.video.pixel_formats import (
    blank_like,
    depth,
    packed_like,
    planar_name,
    reformatted,
    retagged,
)
from trbu_cli.io.video.planar import planar_layers
from trbu_cli.io.video.timeline import Timeline, from_first_key_frame, without_pulldown
from trbu_cli.io.video.traits import Traits, traits_of
from trbu_cli.io.video.truncation import is_truncated

# FFmpeg's own decoders of these leave out the alpha.
_ALPHA_DECODERS = {"vp8": "libvpx", "vp9": "libvpx-vp9"}
_SEEK_MARGIN = 2  # seconds; a broadcast stream has no index, and is sought by its clock


class Orientation:
    """How a stored frame is shown: transposed or not, then with rows or columns reversed."""

    def __init__(self, frame: av.VideoFrame) -> None:
        data = frame.side_data.get("DISPLAYMATRIX")
        self.matrix = None if data is None else tuple(np.frombuffer(data, np.int32).tolist())
        a, b, _, c, d, *_ = self.matrix or (1, 0, 0, 0, 1)
        self._transposed = abs(b) > abs(a)
        down_and_across = (b, c) if self._transposed else (d, a)
        self._reversed = tuple(axis for axis, step in enumerate(down_and_across) if step < 0)

    def upright(self, stored: Array) -> Array:
        return np.flip(stored.swapaxes(0, 1) if self._transposed else stored, self._reversed)

    def stored(self, upright: Array) -> Array:
        flipped = np.flip(upright, self._reversed)
        return flipped.swapaxes(0, 1) if self._transposed else flipped


@dataclass
class Decoded(Chunk):
    """A frame of a video file, in a planar format."""

    picture: av.VideoFrame
    orientation: Orientation
    seconds: float
    is_frame = True
    may_have_nodata = False

    def samples(self) -> Samples:
        packed = packed_like(self.picture.format)
        pixels = reformatted(self.picture, packed).to_ndarray()
        return picture_content(self.orientation.upright(np.atleast_3d(pixels)))

    def layers(self) -> list[Layer]:
        self.picture.make_writable()  # the decoder may still predict from these samples
        return planar_layers(self.picture)

    @property
    def is_interlaced(self) -> bool:
        return bool(self.picture.interlaced_frame) and self._has_even_rows

    @property
    def _has_even_rows(self) -> bool:
        """Or its chroma cannot be divided between two fields."""
        height = self.picture.height
        return not (height % 2 or self.picture.format.chroma_height(height) % 2)

    def fields(self) -> list[Field]:
        if not self._has_even_rows:
            return super().fields()
        self.picture.make_writable()
        parities = slice(0, None, 2), slice(1, None, 2)
        return [(rows, planar_layers(self.picture, rows)) for rows in parities]

    def as_stored(self, upright: Array) -> Array:
        return self.orientation.stored(upright)


class Video(Clip):
    """The main video track of a file. With `as_rgb`, its frames are converted when read."""

    first: Decoded
    traits: Traits

    def __init__(self, source: Source, format: Format, *, as_rgb: bool = False) -> None:
        self.path, self.format, self._as_rgb = source.path, format, as_rgb
        self._timeline, self._start_time, self._delay = Timeline(), 0.0, 0
        with self._input_errors(), self.open() as container:
            stream = main_stream(container)
            self.index = stream.index
            size = stream.codec_context.height, stream.codec_context.width
            if min(size) > 0:
                replace(source.limits, memory=None).check((*size, 3), 64, pixels=size[0] * size[1])
            self.rate = Fraction(stream.guessed_rate or stream.average_rate or 25)
            self.time_base = Fraction(stream.time_base or 1 / self.rate)
            self._scan_packets(container, stream)
        self._reinstated: dict[int, list[int]] = {}  # by the tick of the frame before them
        self._is_opaque = False
        if format is GIF:  # it is decoded with alpha, whether or not it has any
            with closing(self.chunks()) as frames:
                self._is_opaque = all(frame.pixels()[..., -1].all() for frame in frames)
        self._read_first()
        if not self.traits.timecode:  # MPEG-2 has one in each group of pictures
            timecode = self.first.picture.metadata.get("timecode", "")
            self.traits = replace(self.traits, timecode=timecode)
        self.format_name, self.span = format.name, (0, 2 ** depth(self.first.picture.format) - 1)

    def open(self) -> InputContainer:
        if is_truncated(self.path, self.format.demuxer):
            raise truncated()
        return open_input(self.path, self.format.demuxer)

    def packets(self, container: InputContainer, streams: Sequence[Any]) -> Iterator[Any]:
        """Of these tracks, on one clock. Each track ends with an empty packet."""
        packets = container.demux(list(streams))
        return self._timeline.joined(packets) if self.format.demuxer in BROADCAST else packets

    def _frame_packets(self, container: InputContainer, skipped: list[int]) -> Iterator[Any]:
        """Those of the main track that can be decoded."""
        packets = self.packets(container, [main_stream(container)])
        is_broadcast = self.format.demuxer in BROADCAST
        return from_first_key_frame(packets, skipped) if is_broadcast else packets

    def packets_from(self, container: InputContainer, index: int) -> Iterator[Any]:
        """Those of the main track from the key frame that this frame needs, if that is found."""
        stream, place = main_stream(container), bisect_right(self._keys, self._stamps[index]) - 1
        key = self._keys[max(place, 0)]
        margin = _SEEK_MARGIN / self.time_base if self.format.demuxer in BROADCAST else 0
        container.seek(int(key - margin), stream=stream)
        packets = (packet for packet in container.demux(stream) if packet.size)
        for packet in packets:
            if (
                packet.is_keyframe
                and (stamp := self._stamp_of(packet)) is not None
                and stamp >= key
            ):
                return chain([packet], packets) if stamp == key else iter(())
        return iter(())

    def chunks(self) -> Generator[Decoded, None, None]:
        with self._input_errors(), self.open() as container:
            frames = self._decoded(self._frame_packets(container, []), container, None)
            if (first := next(frames, None)) is None:
                raise InputError("it has no frames: copy or export it again")
            zero, frames = first.picture.pts or 0, chain([first], frames)
            del first  # or it would be held to the end
            for frame in frames:
                yield from self._with_reinstated(frame, zero)

    def chunks_from(self, index: int) -> Generator[Chunk, None, None]:
        """From the key frame before it, as long as the frames have the times of their packets."""
        if index:
            with closing(self._sought(index)) as frames:
                for frame in frames:
                    yield frame
                    index += 1
        if not index or index != len(self._stamps) or self._reinstated:
            yield from super().chunks_from(index)

    def entry_points(self) -> list[int]:
        """The first frame that is shown of each group of pictures."""
        starts = np.searchsorted(self._stamps, self._group_starts).tolist() if self._stamps else []
        if len(starts) < 2:
            return []
        with closing(self._sought(starts[len(starts) // 2])) as frames:
            return starts if len([*islice(frames, 2)]) == 2 else []

    def _sought(self, index: int) -> Generator[Decoded, None, None]:
        if not self._keys or index >= len(self._stamps) or self._reinstated:
            return
        if self._timeline.offsets or self.format is GIF:
            return
        with self._input_errors(), self.open() as container:
            try:
                packets = self.packets_from(container, index)
            except av.FFmpegError:
                return
            frames, first = self._decoded(packets, container, self.first), self._stamps[index]
            frames = dropwhile(lambda frame: (frame.picture.pts or 0) < first, frames)
            for stamp, frame in zip(islice(self._stamps, index, None), frames, strict=False):
                if frame.picture.pts != stamp:
                    return  # it needs an earlier key frame
                yield frame

    def _decoded(
        self, packets: Iterator[Any], container: InputContainer, first: Decoded | None
    ) -> Iterator[Decoded]:
        stream = main_stream(container)
        # With several frames at once, a damaged stream would be concealed in other ways.
        stream.thread_type = "SLICE" if self.format.demuxer in BROADCAST else "AUTO"
        stream.codec_context.thread_count = self.threads
        for picture in self._with_timestamps(decode(packets, stream), is_sought=bool(first)):
            orientation = first.orientation if first else Orientation(picture)
            if first and _size(picture) != _size(first.picture):
                raise InputError("its frames change size: scale them to one size first")
            picture = self._planar(picture, first.picture.format.name if first else None)
            if not first:
                first, self._start_time = Decoded(blank_like(picture), orientation, 0), picture.time
            yield Decoded(picture, orientation, picture.time - self._start_time)

    def seconds_at(self, index: int) -> float:
        if index >= len(self._stamps) or self._reinstated:
            return super().seconds_at(index)
        return float((self._stamps[index] - self._stamps[0]) * self.time_base)

    def reinstate(self, is_wanted: Callable[[float], bool]) -> int:
        self._reinstated = {
            gap.before: [tick for tick in gap.ticks if is_wanted(float(tick * self.time_base))]
            for gap in self.gaps
        }
        count = sum(map(len, self._reinstated.values()))
        self.length += count
        return count

    def _with_reinstated(self, frame: Decoded, zero: int) -> list[Decoded]:
        frames, tick = [frame], (frame.picture.pts or 0) - zero
        end = tick + frame.picture.duration
        for later in self._reinstated.get(tick, ()):
            frames[-1].picture.duration = later - tick
            blank = blank_like(frame.picture)
            blank.pts, blank.duration = zero + later, max(end - later, later - tick)
            frames.append(Decoded(blank, frame.orientation, float(later * self.time_base)))
            tick = later
        return frames

    def _with_timestamps(
        self, pictures: Iterator[av.VideoFrame], *, is_sought: bool
    ) -> Iterator[av.VideoFrame]:
        """Every frame gets a duration, and a time that is later than the last one's."""
        usual = max(round(1 / (self.rate * self.time_base)), 1)
        last: int | None = None
        for picture in pictures:
            stamp = picture.best_effort_timestamp
            if self.format.demuxer == "avi":  # it has only the times of decoding, from zero
                if last is None and not is_sought:
                    self._delay = picture.dts or 0
                stamp = None if picture.dts is None else picture.dts - self._delay
            if stamp is None:
                stamp = 0 if last is None else last + usual
            picture.pts = last = stamp if last is None else max(stamp, last + 1)
            picture.duration = picture.duration or usual
            picture.time_base = self.time_base
            yield picture

    def as_planar(self, picture: av.VideoFrame) -> av.VideoFrame:
        """A frame from another decoder of this track, as `chunks` would give it."""
        return self._planar(picture, self.first.picture.format.name)

    def _planar(self, picture: av.VideoFrame, name: str | None) -> av.VideoFrame:
        picture = retagged(picture, as_rgb=self._as_rgb)
        name = "gbrp" if self._is_opaque else name or planar_name(picture.format)
        return picture.reformat(format=name, threads=1)

    def _scan_packets(self, container: InputContainer, stream: VideoStream) -> None:
        """Set the length, the duration, the traits and the dropped frames, without decoding."""
        count = end = last = 0
        stamps, header, is_intra = [], b"", True
        skipped, keys, group_starts = list[int](), list[int](), list[int]()
        for packet in self._frame_packets(container, skipped):
            if packet.is_corrupt and self.format.demuxer not in BROADCAST:
                raise truncated()
            if packet.size:
                header, is_intra = header or bytes(packet), is_intra and packet.is_keyframe
                count += not packet.is_discard
                stamp = self._stamp_of(packet)
                if stamp is not None and packet.is_keyframe:
                    keys.append(stamp)
                    group_starts.append(stamp)
                elif stamp is not None and keys:
                    group_starts[-1] = min(group_starts[-1], stamp)
                if stamp is not None and not packet.is_discard:
                    stamps.append(stamp)
                last = max(last, (packet.pts or packet.dts or 0) + (packet.duration or 1))
                end = (packet.pos or 0) + packet.size
        # Y4M declares no length, and FFmpeg ignores a partial last frame.
        if self.format.demuxer == "yuv4mpegpipe" and count and self.path.stat().st_size > end + 6:
            raise truncated()
        self.traits = traits_of(stream, self.format.muxer, header, is_intra=is_intra and count > 1)
        if skipped:
            self.notes = [
                f"it starts with {len(skipped)} frame(s) that cannot be decoded: left out"
            ]
        if jumps := len(self._timeline.offsets):
            self.notes = [*self.notes, f"its clock jumps {jumps} time(s): the parts are joined"]
        has_gaps = self.format is not GIF and len(stamps) == count  # GIFs pause
        start = min(stamps, default=0) if skipped else stream.start_time or 0
        self.rate = without_pulldown(self.rate, count, float((last - start) * self.time_base))
        if len(stamps) < count:  # MPEG-PS need not store each frame's time
            last = max(last, start + round(count / self.rate / self.time_base))
        self._stamps = sorted(stamps) if len(stamps) == count else []
        self._keys, self._group_starts = sorted(keys), sorted(group_starts)
        self.gaps = find_gaps(stamps, self.time_base) if has_gaps else []
        self.length, self.seconds = count, float((last - start) * self.time_base)

    def _stamp_of(self, packet: Any) -> int | None:
        stamp: int | None = packet.dts if self.format.demuxer == "avi" else packet.pts
        return stamp

    @contextmanager
    def _input_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise cannot_read(self.path, error) from error
        except (av.FFmpegError, OSError) as error:
            raise damaged(self.path, self.format, error.strerror) from error


def read(source: Source) -> Content:
    """A whole video file in memory: upright grey or RGB frames, with the layout `tyxc`."""
    clip = Video(source, identify(source.path))
    source.limits.check(clip.shape, 2 * clip.outline().data.itemsize)
    data = np.stack([frame.pixels() for frame in clip.chunks()])
    return Content(data=data, layout="tyxc", last_channel=clip.outline().last_channel)


def main_stream(container: InputContainer) -> VideoStream:
    for stream in container.streams.video:
        if not stream.disposition & Disposition.attached_pic:
            if stream.codec_context is None:
                raise InputError("its video codec is unknown: export it as H.264 or FFV1")
            return stream
    raise InputError("it has no video track: give a clip, a picture or an array")


def decode(packets: Iterator[Any], stream: VideoStream) -> Iterator[av.VideoFrame]:
    decoder: Any = stream.codec_context
    tags = {key.lower(): value for key, value in stream.metadata.items()}
    if tags.get("alpha_mode") == "1" and decoder.name in _ALPHA_DECODERS:
        decoder = av.CodecContext.create(_ALPHA_DECODERS[decoder.name], "r")
    decoder.flags |= Flags.unaligned  # or a crop on the left is applied only in part
    for packet in packets:
        if packet.size:
            yield from decoder.decode(packet)
    yield from decoder.decode(None)


def _size(picture: av.VideoFrame) -> tuple[int, int]:
    return picture.width, picture.height
