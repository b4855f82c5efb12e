"""Turning frames into packets that have the frames' own times."""

from typing import Any

import av

from trbu_cli.io.video.encoding import Encoding


class Encoder:
    """Times are in the footage's time base, whichever the codec needs."""

    def __init__(self, encoding: Encoding, context: Any, start: int = 0) -> None:
        """`start` is the number of its first frame in the clip."""
        self._context, self.encoding, self._start = context, encoding, start
        self._stamps: list[int] = []
        self._durations: dict[int, int] = {}  # by timestamp: encoders drop them

    def encode(self, picture: av.VideoFrame | None) -> list[Any]:
        """Takes a frame in the encoder's pixel format, or None after the last."""
        codec = self.encoding.codec
        if picture is not None:
            assert picture.pts is not None
            self._stamps.append(picture.pts)
            self._durations[picture.pts] = picture.duration
            if codec.counts_frames:
                picture.pts, picture.duration = self._start + len(self._stamps) - 1, 1
            picture.time_base = self.encoding.time_base
            picture.pict_type = av.video.frame.PictureType.NONE
        packets: list[Any] = self._context.encode(picture)
        for packet in packets:
            if picture is None and len(self._stamps) <= codec.untimed_frames:
                packet.dts = packet.pts
            if codec.counts_frames:
                packet.pts, packet.dts = self._stamp(packet.pts), self._stamp(packet.dts)
            packet.time_base = self.encoding.footage.time_base
            packet.duration = self._durations.pop(packet.pts, packet.duration)
        return packets

    def _stamp(self, number: int) -> int:
        """Reordered frames start to be decoded before the first is shown."""
        number -= self._start
        step = self.encoding.time_base / self.encoding.footage.time_base
        return self._stamps[number] if number >= 0 else self._stamps[0] + round(number * step)
