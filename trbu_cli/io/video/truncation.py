"""Whether a clip's file is as long as it says. A truncated one often decodes without an error."""

from collections.abc import Callable
from pathlib import Path
from typing import BinaryIO

from trbu_cli.io.video import gif_blocks

_MATROSKA_SEGMENT = b"\x18\x53\x80\x67"


def is_truncated(path: Path, demuxer: str) -> bool:
    """Compare the file's size with what its outermost chunks declare."""
    size = path.stat().st_size
    with path.open("rb") as file:
        return demuxer in _DECLARED and _DECLARED[demuxer](file, size) > size


def _boxes(file: BinaryIO, size: int) -> int:
    end = 0
    while end + 8 <= size:
        file.seek(end)
        head = file.read(16)
        length = int.from_bytes(head[8:] if head[:4] == b"\0\0\0\1" else head[:4])
        # Phones append trailers of their own, which are not boxes.
        if length < 8 or (end + length > size and head[4:8] not in (b"mdat", b"moov", b"moof")):
            break
        end += length
    return end


def _elements(file: BinaryIO, size: int) -> int:
    while len(name := file.read(4)) == 4 and (first := file.read(1)) not in (b"", b"\0"):
        more = 8 - first[0].bit_length()
        unknown = (1 << 7 * (more + 1)) - 1  # as a live recording leaves it
        length = int.from_bytes(first + file.read(more)) & unknown
        if name == _MATROSKA_SEGMENT:
            return 0 if length == unknown else file.tell() + length
        file.seek(length, 1)
    return 0


def _riffs(file: BinaryIO, size: int) -> int:
    end = 0
    while (head := file.read(8))[:4] == b"RIFF" and head[4:] != b"\xff" * 4:
        end = file.tell() + int.from_bytes(head[4:], "little")
        file.seek(end + end % 2)
    return end


def _partitions(file: BinaryIO, size: int) -> int:
    """An MXF header says where the footer starts, unless it was written as a stream."""
    pack = file.read(64)[16:]
    fields = 1 + (pack[0] & 0x7F if pack[:1] >= b"\x80" else 0)
    return int.from_bytes(pack[fields + 24 : fields + 32])


_DECLARED: dict[str, Callable[[BinaryIO, int], int]] = {
    "mov": _boxes,
    "matroska": _elements,
    "avi": _riffs,
    "mxf": _partitions,
    "gif": gif_blocks.declared_size,
}
