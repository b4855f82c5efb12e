"""Carrying the metadata boxes of an MP4 or MOV file, of which FFmpeg writes only some."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_METADATA = (b"udta", b"meta", b"uuid")
_LARGEST = 64 << 20  # bytes of a box that is still read


@dataclass(frozen=True)
class UserData:
    """Whole boxes: QuickTime keys, tags, cover art and XMP."""

    in_movie: bytes
    at_top: bytes

    @property
    def placeholder(self) -> dict[str, str]:
        """A tag that makes the muxer leave room, so that no sample has to move."""
        return {"comment": " " * (len(self.in_movie) + 8)} if self.in_movie else {}

    def write_into(self, path: Path) -> None:
        """Replace the user data of a file that was written with the placeholder."""
        with path.open("r+b") as file:
            if self.in_movie:
                start, end = next(span for kind, *span in _movie(file) if kind == b"udta")
                file.seek(start)
                spare = end - start - len(self.in_movie)
                file.write(self.in_movie + spare.to_bytes(4) + b"free" + bytes(spare - 8))
            file.seek(0, os.SEEK_END)
            file.write(self.at_top)


def read_user_data(path: Path) -> UserData:
    with path.open("rb") as file:

        def read(boxes: Iterator[tuple[bytes, int, int]]) -> Iterator[bytes]:
            for kind, start, end in boxes:
                if kind in _METADATA and end - start <= _LARGEST:
                    file.seek(start)
                    yield file.read(end - start)

        top = [box for box in read(_boxes(file)) if box[8:24] == _XMP or box[4:8] == b"udta"]
        return UserData(b"".join(read(_movie(file))), b"".join(top))


def _movie(file: BinaryIO) -> Iterator[tuple[bytes, int, int]]:
    for kind, start, end in _boxes(file):
        if kind == b"moov":
            yield from _boxes(file, start + 8, end)


def _boxes(file: BinaryIO, start: int = 0, end: int = 0) -> Iterator[tuple[bytes, int, int]]:
    """The type, start and end of each box in a span."""
    end = end or file.seek(0, os.SEEK_END)
    while start + 8 <= end:
        file.seek(start)
        head = file.read(16)
        length = int.from_bytes(head[8:] if head[:4] == b"\0\0\0\1" else head[:4])
        if not 8 <= length <= end - start:
            return
        yield head[4:8], start, start + length
        start += length
