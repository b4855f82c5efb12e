"""Writing a picture's shape into a finished AVI or Matroska header, which PyAV cannot."""

import struct
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

# Added to the video track's title, and taken out again to make room in its Matroska entry.
PLACEHOLDER = " " * 32
_SEGMENT, _TRACKS, _ENTRY, _VIDEO = b"\x18\x53\x80\x67", b"\x16\x54\xae\x6b", b"\xae", b"\xe0"
_NAME, _VOID = b"\x53\x6e", b"\xec"
_DISPLAY = _WIDTH, _HEIGHT, _UNIT = b"\x54\xb0", b"\x54\xba", b"\x54\xb2"
_ASPECT_RATIO = 3  # a display unit
_HEADER_BYTES = 1 << 22


def write_into_avi(path: Path, size: tuple[int, int], aspect: Fraction, rate: Fraction) -> None:
    """An OpenDML `vprp` chunk, in the place of some of the padding that follows the header."""
    width, height = size
    shape = (aspect * width / height).limit_denominator(
        0xFFFF // (int(aspect * width / height) + 1)
    )
    frame = (0, 0, round(rate), width, height, shape.denominator, shape.numerator, width, height, 1)
    chunk = struct.pack("<4sI5I2H3I8I", b"vprp", 68, *frame, height, width, height, width, *[0] * 4)
    with path.open("r+b") as file:
        data = bytearray(file.read(_HEADER_BYTES))
        top = list(_chunks(data, 12, len(data)))
        header, padding = top[0][0], next(at for at, _ in top if data[at : at + 4] == b"JUNK")
        lists = _chunks(data, header + 12, top[0][1])
        track, end = next((at, end) for at, end in lists if data[at + 20 : at + 24] == b"vids")
        for at, change in ((header, len(chunk)), (track, len(chunk)), (padding, -len(chunk))):
            struct.pack_into("<I", data, at + 4, _length(data, at) + change)
        file.seek(0)
        file.write(data[:end] + chunk + data[end : padding + 8])


def write_into_matroska(path: Path, size: tuple[int, int], aspect: Fraction) -> None:
    """Into a file without checksums, whose video track's title ends in the placeholder."""
    shape = aspect * size[0] / size[1]
    values = zip(_DISPLAY, (shape.numerator, shape.denominator, _ASPECT_RATIO), strict=True)
    display = b"".join(_element(name, value.to_bytes(4)) for name, value in values)
    with path.open("r+b") as file:
        data = file.read(_HEADER_BYTES)
        segment = next(span for name, *span in _elements(data, 0, len(data)) if name == _SEGMENT)
        tracks = next(span for name, *span in _elements(data, *segment) if name == _TRACKS)
        for start, end in (span for name, *span in _elements(data, *tracks) if name == _ENTRY):
            fields = {name: data[a:b] for name, a, b in _elements(data, start, end)}
            if _VIDEO in fields and fields.get(_NAME, b"").endswith(PLACEHOLDER.encode()):
                video = fields[_VIDEO]
                kept = [(n, video[a:b]) for n, a, b in _elements(video, 0, len(video))]
                fields[_VIDEO] = b"".join(_element(*f) for f in kept if f[0] not in _DISPLAY)
                fields[_VIDEO] += display
                fields[_NAME] = fields[_NAME].removesuffix(PLACEHOLDER.encode())
                entry = b"".join(_element(*f) for f in fields.items() if f[1] and f[0] != _VOID)
                file.seek(start)
                file.write(entry + _element(_VOID, bytes(end - start - len(entry) - 2)))


def _length(data: bytearray, at: int) -> int:
    return int.from_bytes(data[at + 4 : at + 8], "little")


def _chunks(data: bytearray, at: int, end: int) -> Iterator[tuple[int, int]]:
    while at + 8 <= end:
        start, at = at, at + 8 + _length(data, at) + _length(data, at) % 2
        yield start, at


def _elements(data: bytes, at: int, end: int) -> Iterator[tuple[bytes, int, int]]:
    """The ID of each element in a span, and the span of its content."""
    while at < end:
        sized = at + 9 - data[at].bit_length()
        width = 9 - data[sized].bit_length()
        start = sized + width
        length = int.from_bytes(data[sized:start]) & (1 << 7 * width) - 1
        yield data[at:sized], start, start + length
        at = start + length


def _element(name: bytes, content: bytes) -> bytes:
    width = -(-(len(content) + 1).bit_length() // 7)
    return name + (len(content) | 1 << 7 * width).to_bytes(width) + content
