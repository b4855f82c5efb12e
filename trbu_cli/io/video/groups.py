"""Dividing a video track into groups of pictures that can each be copied or replaced."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from trbu_cli.io.video.nal import Bitstream


class CannotCopyError(Exception):
    """Every frame has to be encoded again. The message says why."""


@dataclass(frozen=True)
class Group:
    """It has the same numbers in the order of decoding and in the order of showing."""

    frames: range
    leading: int  # frames that are shown before its key frame, and need the group before


@dataclass(frozen=True)
class Track:
    groups: list[Group]
    shown: list[int]  # the time of each frame, in the order of showing
    decoded: list[int]  # the time at which each packet is decoded

    @property
    def delay(self) -> int:
        """By how many frames new packets may be reordered, if they get these times of decoding."""
        later = np.searchsorted(self.shown, self.decoded)
        lags = (np.arange(len(later)) - later)[later > 0]
        return int(lags.min()) if lags.size else 0


def scan(packets: Iterable[Any], bitstream: Bitstream | None) -> Track:
    """Without a `bitstream`, every frame is a key frame."""
    shown: list[int] = []
    decoded, keys = [], []
    for packet in packets:
        if not packet.size:
            continue
        if packet.is_discard:
            raise CannotCopyError("an edit list hides some of its frames")
        if packet.has_sidedata("new_extradata"):
            raise CannotCopyError("its coding changes part of the way through")
        if packet.is_keyframe and (not bitstream or bitstream.starts_anew(bytes(packet))):
            keys.append(len(shown))
        shown.append(packet.pts if bitstream or packet.pts is not None else packet.dts)
        decoded.append(packet.dts)
    if None in shown or len(set(shown)) < len(shown):
        raise CannotCopyError("not every frame has a time of its own")
    if keys[:1] != [0] or min(shown) != shown[0]:
        raise CannotCopyError("it does not begin with a key frame")
    # A group can begin only where all earlier packets are shown before all later ones.
    latest, earliest = list(accumulate(shown, max)), list(accumulate(shown[::-1], min))[::-1]
    starts = [key for key in keys if not key or latest[key - 1] < earliest[key]]
    groups = [
        Group(range(start, stop), sum(time < shown[start] for time in shown[start:stop]))
        for start, stop in pairwise([*starts, len(shown)])
    ]
    return Track(groups, sorted(shown), _decoding_times(shown) if None in decoded else decoded)


def _decoding_times(shown: list[int]) -> list[int]:
    """Matroska stores none. Each packet is decoded as many frames early as any needs."""
    delay = int(np.max(np.argsort(shown) - np.arange(len(shown))))
    return [*range(shown[0] - delay, shown[0]), *sorted(shown)][: len(shown)]
