"""The packets of a broadcast stream, which may start anywhere and whose clock may jump."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

_LONGEST_PAUSE = 10  # seconds; FFmpeg takes a longer step for a new clock too
_FILM, _NTSC = Fraction(24000, 1001), (Fraction(30000, 1001), Fraction(60000, 1001))


@dataclass
class Timeline:
    """Joins the parts of a recording. The video is read first, and the other tracks follow it."""

    offsets: list[Fraction] = field(default_factory=list)  # after each jump, in seconds

    def joined(self, packets: Iterable[Any]) -> Iterator[Any]:
        clocks: dict[int, tuple[Fraction, Fraction, Fraction]] = {}
        latest = Fraction(0)
        for packet in packets:
            if not packet.size or not packet.time_base:
                yield packet
                continue
            base, index = Fraction(packet.time_base), packet.stream.index
            offset, last, due = clocks.get(index, (latest, None, None))
            if packet.stream.type not in ("video", "audio"):  # these pause for any time
                offset = latest
            elif packet.dts is not None:
                time = packet.dts * base
                if last is not None and due is not None:
                    if not last - 1 < time + offset < due + _LONGEST_PAUSE or (
                        time + offset < last and packet.is_keyframe
                    ):
                        latest = offset = self._offset(due - time)
                    if time + offset <= last and packet.stream.type == "audio":
                        clocks[index] = offset, last, due
                        continue  # the sound of the two parts overlaps
                clocks[index] = offset, time + offset, time + offset + (packet.duration or 1) * base
            shift_packet(packet, offset)
            yield packet

    def _offset(self, seamless: Fraction) -> Fraction:
        """A known one if it is near, so that sound and picture stay in step."""
        nearest = min(self.offsets, key=lambda known: abs(known - seamless), default=None)
        if nearest is not None and abs(nearest - seamless) < Fraction(1, 4):
            return nearest
        self.offsets.append(seamless)
        return seamless


def without_pulldown(rate: Fraction, frames: int, seconds: float) -> Fraction:
    """Film on an NTSC disc states the rate of video, and flags make each frame last longer."""
    is_film = abs(frames - seconds * _FILM) < min(0.03 * frames, 2)
    return _FILM if is_film and rate in _NTSC else rate


def shift_packet(packet: Any, seconds: Fraction) -> None:
    ticks = round(seconds / Fraction(packet.time_base)) if seconds and packet.size else 0
    packet.pts = None if packet.pts is None else packet.pts + ticks
    packet.dts = None if packet.dts is None else packet.dts + ticks


def from_first_key_frame(packets: Iterable[Any], skipped: list[int]) -> Iterator[Any]:
    """Without the frames that refer to some before the file's start. Lists their sizes."""
    key: Any = None
    is_leading = True
    for packet in packets:
        if key is None and packet.is_keyframe:
            key = packet
        elif packet.size and is_leading:
            if key is None or (None not in (packet.pts, key.pts) and packet.pts < key.pts):
                skipped.append(packet.size)
                continue
            is_leading = False
        yield packet
