"""Writing a clip as a video file, with its source's other tracks and metadata."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import av
from av.container import OutputContainer

from trbu_cli.core.chunk import Chunk
from trbu_cli.core.errors import OutputError, UsageError
from trbu_cli.core.model import Booleans
from trbu_cli.io.atomic import atomic_write
from trbu_cli.io.formats import GIF
from trbu_cli.io.video import gif
from trbu_cli.io.video.clip import Clip
from trbu_cli.io.video.encoder import Encoder
from trbu_cli.io.video.encoding import Footage, VideoTarget, choose
from trbu_cli.io.video.groups import CannotCopyError
from trbu_cli.io.video.pixel_formats import COLOUR_TAGS, planar_frame
from trbu_cli.io.video.reader import Decoded, Video, main_stream
from trbu_cli.io.video.splice import Splicer, may_copy
from trbu_cli.io.video.tracks import Tracks, copy_stream_tags
from trbu_cli.io.video.traits import Traits
from trbu_cli.io.writer import Write

_CONSTANT_RATE = ("avi", "yuv4mpegpipe")  # these store a rate, and no time for each frame
_GLOBAL_HEADER: Any = av.format.Flags.global_header.value
_CODEC_PARAMETERS = (
    "extradata", "pix_fmt", "width", "height", "framerate", "sample_aspect_ratio", "level",
    "reorder_depth", *COLOUR_TAGS,
)  # fmt: skip
_MUXER_OPTIONS = {
    "mp4": {"movflags": "+faststart"},
    "mov": {"movflags": "+faststart"},
    # Sound often starts a little before zero, and the pictures must not be moved for that.
    "matroska": {"avoid_negative_ts": "disabled"},
    "webm": {"avoid_negative_ts": "disabled"},
    "yuv4mpegpipe": {"strict": "unofficial"},  # more than 8 bits
}


@contextmanager
def video_writer(clip: Clip, target: VideoTarget, notes: list[str]) -> Iterator[Write]:
    """Writes the header on entry, so that the container's errors come before any solving."""
    with atomic_write(target.path) as temporary, ExitStack() as stack:
        with _output_errors(target):
            options = _MUXER_OPTIONS.get(target.format.muxer, {})
            if isinstance(clip, Video) and clip.format is GIF and target.format is GIF:
                options = gif.loop_option(clip.path)
            container = av.open(
                f"file:{temporary}", "w", format=target.format.muxer, container_options=options
            )
            stack.callback(_close_quietly, container)
            writer = _Writer(clip, target, container, stack)
        notes += writer.notes
        yield writer.write
        with _output_errors(target):
            writer.finish()
        notes += writer.closing_notes()


class _Writer:
    def __init__(
        self, clip: Clip, target: VideoTarget, container: OutputContainer, stack: ExitStack
    ) -> None:
        self._target, self._container, self._rate = target, container, clip.rate
        is_video = isinstance(clip, Video)
        self._has_constant_rate = not is_video or target.format.muxer in _CONSTANT_RATE
        self._time_base = 1 / clip.rate
        if isinstance(clip, Video) and not self._has_constant_rate:
            self._time_base = clip.time_base
        self._last = -1
        traits = clip.traits if isinstance(clip, Video) else Traits()
        footage = Footage(_picture_of(clip.first), clip.rate, self._time_base, traits)
        self._encoding = choose(footage, target)
        self.notes = self._encoding.notes
        self._tracks: Tracks | None = None
        self._splicer: Splicer | None = None
        if isinstance(clip, Video):
            if may_copy(clip, self._encoding, target):
                self._start_splicing(clip, stack)
            source = stack.enter_context(clip.open())
            self._tracks = Tracks(source, container, target.format)
            main = main_stream(source)
            for stream in source.streams:
                if stream.index == main.index:
                    self._add_video(main)
                    self._copy_properties(clip, main)
                else:
                    self._tracks.add(stream)
            container.metadata.update(source.metadata)
            container.set_chapters(source.chapters())
            self.notes += self._tracks.notes
        else:
            self._add_video()
        container.start_encoding()

    def write(self, frame: Chunk, target: Booleans) -> None:
        with _output_errors(self._target):
            picture = _picture_of(frame)
            if self._splicer:
                self._splicer.write(picture, is_changed=bool(target.any()))
                return
            stamp, duration = picture.pts or 0, picture.duration
            if self._has_constant_rate:
                stamp, duration = max(round(frame.seconds * self._rate), self._last + 1), 1
            if self._encoding.codec.name == "gif":
                picture = gif.paletted(frame.pixels(), target)
            else:
                picture = self._encoding.converted(picture)
            picture.pts, picture.duration, self._last = stamp, duration, stamp
            if self._tracks:
                self._tracks.copy_until(float(stamp * self._time_base))
            self._mux(picture)

    def finish(self) -> None:
        if self._splicer:
            self._splicer.finish()
        else:
            self._mux(None)
        if self._tracks:
            self._tracks.copy_until()
        self._container.close()

    def closing_notes(self) -> list[str]:
        if not self._splicer:
            return []
        copied, length = self._splicer.copied, self._splicer.length
        notes = [f"{copied:,} of {length:,} frames were copied as they were"] if copied else []
        return notes + (self._encoding.notes if copied < length else [])

    def _start_splicing(self, clip: Video, stack: ExitStack) -> None:
        source, muxer = stack.enter_context(clip.open()), self._target.format.muxer
        try:
            self._splicer = Splicer(clip, self._encoding, muxer, source, self._mux_spliced)
        except CannotCopyError as why:
            self.notes.append(f"frames without holes are encoded again too, because {why}")
            return
        self.notes = []  # how it is encoded is said at the end, if any frame was
        if clip.traits.tag == "hvc1" and muxer != "matroska":
            self.notes.append(
                "to join copied and new frames, the tag is hev1, which Apple's players refuse: "
                "--codec hevc encodes every frame, and keeps hvc1"
            )

    def _mux_spliced(self, packet: Any) -> None:
        if self._tracks:
            self._tracks.copy_until(float(packet.dts * packet.time_base))
        packet.stream = self._stream
        self._container.mux(packet)

    def _mux(self, picture: av.VideoFrame | None) -> None:
        for packet in self._encoder.encode(picture):
            packet.stream = self._stream
            self._container.mux(packet)

    def _add_video(self, original: Any = None) -> None:
        encoding, container = self._encoding, self._container
        stream: Any
        if self._splicer:
            self._stream = stream = container.add_stream_from_template(original, opaque=True)
            stream.time_base = self._time_base
            if self._splicer.header:
                stream.codec_context.extradata = self._splicer.header
            if self._target.format.muxer in ("mp4", "mov") and encoding.codec.id == "hevc":
                stream.codec_context.codec_tag = "hev1"  # its parameter sets may change
            elif encoding.codec.id not in ("h264", "hevc") and encoding.footage.traits.tag.strip(
                "\0"
            ):
                stream.codec_context.codec_tag = encoding.footage.traits.tag
            return
        if encoding.is_own and not encoding.codec.lossless and encoding.codec.name != "gif":
            # Only a copy of the input's stream has its side data, such as a 360° projection.
            has_header = bool(container.format.flags & _GLOBAL_HEADER)
            context = encoding.open(global_header=has_header)
            stream = container.add_stream_from_template(original, opaque=True)
            for name in _CODEC_PARAMETERS:
                setattr(stream.codec_context, name, getattr(context, name))
        else:
            stream = container.add_stream(encoding.codec.name, self._rate)
            context = stream.codec_context
            encoding.configure(context)
        if self._target.format.muxer in ("mp4", "mov") and encoding.codec.id == "hevc":
            stream.codec_context.codec_tag = "hvc1"  # Apple's players take no other
        elif encoding.is_own and context.codec_tag.strip("\0"):
            stream.codec_context.codec_tag = context.codec_tag  # it names ProRes's profile
        stream.time_base = self._time_base
        self._stream, self._encoder = stream, Encoder(encoding, context)

    def _copy_properties(self, clip: Video, original: Any) -> None:
        stream, muxer, aspect = self._stream, self._target.format.muxer, clip.traits.aspect
        copy_stream_tags(stream, original)
        if aspect != 1 and muxer not in ("mp4", "mov") and self._encoding.codec.id == "ffv1":
            self.notes.append(f"the pixel aspect of {aspect} is not kept: .mp4 keeps it")
        if clip.first.orientation.matrix and muxer != "gif":  # a GIF is drawn upright
            if muxer in _CONSTANT_RATE:
                raise UsageError(f"{self._target.format.name} cannot hold a rotation: use .mkv")
            stream.set_display_matrix(clip.first.orientation.matrix)
        if muxer == "gif":
            stream.codec_context.height, stream.codec_context.width = clip.shape[1:3]
        if muxer in _CONSTANT_RATE and muxer != clip.format.muxer:
            self.notes.append(f"{self._target.format.name} stores a frame rate, and no timestamps")


def _picture_of(frame: Chunk) -> av.VideoFrame:
    if isinstance(frame, Decoded):
        return frame.picture
    content, pixels = frame.samples(), frame.pixels()
    if pixels.shape[2] == 2:
        pixels = pixels[..., [0, 0, 0, 1]]
    is_storable = pixels.dtype.name in ("uint8", "uint16")
    if not is_storable or pixels.shape[2] > 4 or content.colour_space != "plain":
        raise UsageError("a video holds 8- or 16-bit grey or RGB: give a folder's name with -o")
    return planar_frame(pixels)


def _close_quietly(container: OutputContainer) -> None:
    with suppress(av.FFmpegError, OSError):  # keep the first error
        container.close()


@contextmanager
def _output_errors(target: VideoTarget) -> Iterator[None]:
    try:
        yield
    except OSError:  # a disk error, which `atomic_write` explains
        raise
    except av.FFmpegError as error:
        raise OutputError(
            f"cannot write {target.path} as {target.format.name} ({error.strerror}): "
            "choose another format with -o, such as .mkv"
        ) from error
