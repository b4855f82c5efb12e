"""Reading a written video back, to prove that its exact frames are the input's.

Decoding all of it would take as long as a short fill does. So every packet is compared, and frames
are decoded where a fault would show: at the start, and where copied frames follow new ones.
"""

import zlib
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import av

from trbu_cli.io.video.containers import open_input
from trbu_cli.io.video.pixel_formats import planar_name
from trbu_cli.io.video.planar import planes_of
from trbu_cli.io.video.reader import decode, main_stream

_KEEP_PACKETS = ("mov", "matroska", "avi")  # other containers frame them anew
_READ_AHEAD = 20  # the most packets that a decoder takes beyond the frames that it gives

Fingerprint = list[tuple[tuple[int, ...], int]]  # each plane's shape and checksum


def fingerprint(picture: av.VideoFrame, row_step: int = 1) -> Fingerprint:
    name = picture.format.name
    planar = (
        picture
        if "yuvj" in name
        else picture.reformat(format=planar_name(picture.format), threads=1)
    )
    return [(plane.shape, zlib.crc32(plane[::row_step].tobytes())) for plane in planes_of(planar)]


@dataclass
class Expected:
    """What a file must hold. Frames go by their numbers, and an empty fingerprint fits any."""

    frames: dict[int, Fingerprint] = field(default_factory=dict)
    packets: list[int] = field(default_factory=list)  # checksums, if any packet is copied

    def is_met_by(self, path: Path, demuxer: str, length: int) -> bool:
        if not self.frames:
            return True
        try:
            with open_input(path, demuxer) as file:
                packets = (each for each in file.demux(main_stream(file)) if each.size)
                found = [(each.is_keyframe, zlib.crc32(each)) for each in packets]
            if len(found) != length:
                return False
            if self.packets and demuxer in _KEEP_PACKETS and self.packets != [c for _, c in found]:
                return False
            with open_input(path, demuxer) as file:
                return self._decodes(
                    file, [0, *(n for n, (is_key, _) in enumerate(found) if is_key)]
                )
        except av.FFmpegError:
            return False

    def _decodes(self, file: Any, keys: list[int]) -> bool:
        stream, runs = main_stream(file), list[range]()
        stream.codec_context.thread_count = 1
        for number in sorted(self.frames):
            start = keys[bisect_right(keys, number) - 1]
            if runs and start <= runs[-1].stop + _READ_AHEAD:
                start = runs.pop().start
            runs.append(range(start, number + 1))
        numbered = enumerate(each for each in file.demux(stream) if each.size)

        def packets_from(start: int) -> Iterator[Any]:
            return (packet for number, packet in numbered if number >= start)

        for run in runs:
            pictures = islice(decode(packets_from(run.start), stream), len(run))
            count = 0
            for number, picture in zip(run, pictures, strict=False):
                meant, count = self.frames.get(number), count + 1
                if meant and any(a != b for a, b in zip(meant, fingerprint(picture), strict=False)):
                    return False
            if count < len(run):
                return False
            stream.codec_context.flush_buffers()
        return True
