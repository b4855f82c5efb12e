"""Writing a clip as a video file, with its source's other tracks and metadata."""

import shutil
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import av
from av.container import OutputContainer

from trbu_cli.core.errors import OutputError, UsageError
from trbu_cli.io.atomic import atomic_write
from trbu_cli.io.formats import Format
from trbu_cli.io.options import WriteOptions, keeps_the_format
from trbu_cli.io.video.clip import Clip
from trbu_cli.io.video.coding import Coder, VideoParts, encoder_errors, encoding_for, read_part
from trbu_cli.io.video.containers import BROADCAST, CONSTANT_RATE
from trbu_cli.io.video.encoder import Encoder
from trbu_cli.io.video.encoding import VideoTarget
from trbu_cli.io.video.groups import CannotCopyError
from trbu_cli.io.video.headers import Header
from trbu_cli.io.video.log import WriteLog
from trbu_cli.io.video.losses import Losses
from trbu_cli.io.video.pixel_formats import COLOUR_TAGS
from trbu_cli.io.video.read_back import Expected
from trbu_cli.io.video.reader import Video, main_stream
from trbu_cli.io.video.splice import Splicer, Splicing, may_copy
from trbu_cli.io.video.tracks import Tracks, copy_stream_tags
from trbu_cli.io.writer import Writer

_GLOBAL_HEADER: Any = av.format.Flags.global_header.value
# Their encoders set fields of the stream that PyAV cannot.
_PLAIN_STREAMS = ("gif", "rawvideo", "png", "qtrle", "huffyuv", "ffvhuff", "tiff", "v210", "v410")
_CODEC_PARAMETERS = (
    "extradata", "pix_fmt", "width", "height", "framerate", "level",
    "reorder_depth", *COLOUR_TAGS,
)  # fmt: skip


@contextmanager
def video_writer(
    clip: Clip, path: Path, format: Format, options: WriteOptions, notes: list[str]
) -> Iterator[Writer]:
    """Writes the header on entry, so that the container's errors come before any solving."""
    header = Header(clip, format, path)
    target = VideoTarget(path, format, options, header.muxer)
    with atomic_write(path, options.work_folder) as temporary, ExitStack() as stack:
        with encoder_errors(target):
            container = header.muxer.open(temporary)
            stack.callback(_close_quietly, container)
            writer = _Writer(clip, target, header, container, stack)
        said = [*writer.notes, *header.notes]
        notes += said
        yield Writer(writer.coder.write, writer.parts, writer.join)
        with encoder_errors(target):
            finished = writer.finish(temporary)
        if writer.is_needless:
            shutil.copyfile(clip.path, temporary)
            notes[:] = [note for note in notes if note not in said]
        else:
            notes += finished


class _Writer:
    _stream: Any
    _encoder: Encoder | Splicer

    def __init__(
        self,
        clip: Clip,
        target: VideoTarget,
        header: Header,
        container: OutputContainer,
        stack: ExitStack,
    ) -> None:
        self._clip, self._target, self._header, self._container = clip, target, header, container
        self._log, self._expected, self._is_joined = WriteLog(), Expected(), False
        self._last_dts: int | None = None
        self._encoding = encoding_for(clip, target)
        self._time_base, self.notes = self._encoding.footage.time_base, self._encoding.notes
        self._tracks: Tracks | None = None
        self._splicing: Splicing | None = None
        if isinstance(clip, Video):
            if may_copy(self._encoding, target):
                self._start_splicing(clip)
            source = stack.enter_context(clip.open())
            self._tracks = Tracks(clip, source, container, target, header.copies)
            main, streams = main_stream(source), list(source.streams)
            if target.format.muxer == "mxf":  # its pictures come first
                streams.sort(key=lambda stream: stream.index != main.index)
            for stream in streams:
                if stream.index == main.index:
                    self._add_video(main)
                    self._copy_properties(clip, main)
                else:
                    self._tracks.add(stream)
            header.fill(source, container, self._tracks.added | {main.index: self._stream})
            self.notes += [*self._tracks.notes, *header.copies.notes]
        else:
            self._add_video()
        container.start_encoding()
        if self._splicing and isinstance(clip, Video):
            source, frames = stack.enter_context(clip.open()), range(clip.length)
            self._encoder = Splicer(self._splicing, frames, source, self._mux, self._log)
        self.coder = Coder(clip, target, self._encoder, self._mux, self._log)

    @property
    def is_needless(self) -> bool:
        """If no frame is changed, the input itself is a better output than a lossy one."""
        clip, target = self._clip, self._target
        is_same = isinstance(clip, Video) and clip.format.demuxer == target.format.demuxer
        is_alike = is_same and keeps_the_format(clip.path, target.path, target.options)
        return is_alike and not (self._encoding.codec.lossless or self._log.changed)

    @property
    def parts(self) -> VideoParts | None:
        """None if packets have more than their bytes: a GIF's palette, or the alpha of VP9."""
        codec, has_alpha = self._encoding.codec.id, "yuva" in self._encoding.pixel_format
        if codec == "gif" or (codec in ("vp8", "vp9") and has_alpha):
            return None
        track = self._splicing.track if self._splicing else None
        has_header = bool(self._container.format.flags & _GLOBAL_HEADER)
        return VideoParts(self._clip, self._target, track, has_header)

    def join(self, frames: range, folder: Path) -> None:
        splicing, self._is_joined = self._splicing, True
        time_base = splicing.clip.time_base if splicing else self._time_base
        log, packets = read_part(folder, time_base)
        with encoder_errors(self._target):
            if splicing and log.starts_copied and not self._log.ends_copied:
                group = next(it for it in splicing.track.groups if it.frames.start == frames.start)
                key = next(packets)
                mended = av.Packet(splicing.after_new_frames(bytes(key), group))
                for name in ("pts", "dts", "duration", "is_keyframe", "time_base"):
                    setattr(mended, name, getattr(key, name))
                self._mux(mended)
                log.expected[frames.start - 1] = []  # so that the joint is decoded
            for packet in packets:
                # A new encoder guesses the first times of decoding from its own frames.
                if None not in (packet.dts, self._last_dts) and packet.dts <= self._last_dts:
                    packet.dts = (self._last_dts or 0) + 1
                self._mux(packet)
        self._log.add(log)

    def finish(self, path: Path) -> list[str]:
        """Complete the file at `path`. Returns notes on how it was written, and what it lacks."""
        if not self._is_joined:
            self.coder.finish()
        if self._tracks:
            self._tracks.copy_until()
        self._container.close()
        self._header.finish(path)
        log, format = self._log, self._target.format
        self._expected.frames = log.expected
        if not self.is_needless and not self._expected.is_met_by(path, format.demuxer, log.frames):
            if self._splicing:
                raise CannotCopyError("the copied ones would not decode as before")
            why = f"cannot write {self._target.path}: its encoder changes known samples"
            raise OutputError.of("{why}: choose another {--codec}, or a folder with {-o}", why=why)
        notes = self._splicing.notes(log) if self._splicing else []
        if self._tracks and isinstance(self._clip, Video):
            notes += Losses(self._clip, self._encoding, format, log).notes(path, self._tracks.added)
        return notes

    def _start_splicing(self, clip: Video) -> None:
        try:
            if self._target.options.why_not_copied:
                raise CannotCopyError(self._target.options.why_not_copied)
            self._splicing = Splicing(clip, self._encoding, self._target.format.muxer)
        except CannotCopyError as why:
            self.notes.append(f"frames without holes are encoded again too, because {why}")
            return
        self.notes = []  # how it is encoded is said at the end, if any frame was

    def _mux(self, packet: Any) -> None:
        if self._tracks and packet.dts is not None:
            self._tracks.copy_until(float(packet.dts * packet.time_base))
        if self._splicing:
            self._expected.packets.append(zlib.crc32(packet))
        packet.stream, self._last_dts = self._stream, packet.dts
        self._container.mux(packet)

    def _add_video(self, original: Any = None) -> None:
        encoding, container = self._encoding, self._container
        tag = encoding.footage.traits.tag
        is_tagged_hevc = self._target.format.muxer in ("mp4", "mov") and encoding.codec.id == "hevc"
        stream: Any
        if self._splicing:
            self._stream = stream = container.add_stream_from_template(original, opaque=True)
            stream.time_base = self._time_base
            if self._splicing.header:
                stream.codec_context.extradata = self._splicing.header
            if is_tagged_hevc:
                stream.codec_context.codec_tag = "hvc1" if tag == "hvc1" else "hev1"
            elif encoding.codec.id not in ("h264", "hevc") and tag.strip("\0"):
                stream.codec_context.codec_tag = tag
            return
        has_stale_data = "DOVI_RPU_BUFFER" in encoding.footage.first.side_data
        if encoding.is_own and encoding.codec.id not in _PLAIN_STREAMS and not has_stale_data:
            # Only a copy of the input's stream has its side data, such as a 360° projection.
            has_header = bool(container.format.flags & _GLOBAL_HEADER)
            context = encoding.open(global_header=has_header)
            stream = container.add_stream_from_template(original, opaque=True)
            for name in _CODEC_PARAMETERS:
                setattr(stream.codec_context, name, getattr(context, name))
        else:
            stream = container.add_stream(encoding.codec.name, self._clip.rate)
            context = stream.codec_context
            encoding.configure(context)
        if is_tagged_hevc:
            stream.codec_context.codec_tag = "hev1" if tag == "hev1" else "hvc1"  # Apple needs hvc1
        elif encoding.is_own and context.codec_tag.strip("\0"):
            stream.codec_context.codec_tag = context.codec_tag  # it names ProRes's profile
        stream.time_base = self._time_base
        self._stream, self._encoder = stream, Encoder(encoding, context)

    def _copy_properties(self, clip: Video, original: Any) -> None:
        stream, muxer = self._stream, self._target.format.muxer
        copy_stream_tags(stream, original, self._header.copies)
        if clip.traits.states_aspect:  # a copied stream lacks one that only its container stated
            stream.codec_context.sample_aspect_ratio = clip.traits.aspect
        if clip.first.orientation.matrix and muxer != "gif":  # a GIF is drawn upright
            if muxer in (*CONSTANT_RATE, *BROADCAST):
                raise UsageError(f"{self._target.format.name} cannot hold a rotation: use .mkv")
            stream.set_display_matrix(clip.first.orientation.matrix)
        if muxer == "gif":
            stream.codec_context.height, stream.codec_context.width = clip.shape[1:3]
        if muxer in CONSTANT_RATE and muxer != clip.format.muxer:
            self.notes.append(f"{self._target.format.name} stores a frame rate, and no timestamps")


def _close_quietly(container: OutputContainer) -> None:
    with suppress(av.FFmpegError, OSError):  # keep the first error
        container.close()
