"""Colour given as the code points of ITU-T H.273: HEIC's `nclx` box and PNG's `cICP` chunk.

It travels as an ICC profile, which every picture format holds. The profile's `cicp` tag has the
code points themselves, and its primaries and curves serve the programs that do not read that tag.
"""

import struct
from collections.abc import Callable

import numpy as np

from trbu_cli.core.model import Array

UNSPECIFIED, BT709, SRGB = 2, 1, 13
HIGH_DYNAMIC_RANGE = (16, 18)  # PQ and HLG
_D65, _C = (0.3127, 0.3290), (0.310, 0.316)
_P3, _NTSC = (0.680, 0.320, 0.265, 0.690, 0.150, 0.060), (0.630, 0.340, 0.310, 0.595, 0.155, 0.070)
# x and y of white, red, green and blue.
_PRIMARIES = {
    1: (*_D65, 0.640, 0.330, 0.300, 0.600, 0.150, 0.060),
    4: (*_C, 0.670, 0.330, 0.210, 0.710, 0.140, 0.080),
    5: (*_D65, 0.640, 0.330, 0.290, 0.600, 0.150, 0.060),
    6: (*_D65, *_NTSC),
    7: (*_D65, *_NTSC),
    8: (*_C, 0.681, 0.319, 0.243, 0.692, 0.145, 0.049),
    9: (*_D65, 0.708, 0.292, 0.170, 0.797, 0.131, 0.046),
    11: (0.314, 0.351, *_P3),
    12: (*_D65, *_P3),
    22: (*_D65, 0.630, 0.340, 0.295, 0.605, 0.155, 0.077),
}
_TABLE_START, _ENTRY = 132, struct.Struct(">4sII")


def _power_curve(offset: float, power: float, knee: float, slope: float) -> Callable[..., Array]:
    return lambda v: np.where(v < knee, v / slope, ((v + offset) / (1 + offset)) ** power)


def _pq(signal: Array) -> Array:
    root = signal ** (32 / 2523)
    share = (np.maximum(root - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * root)) ** (8192 / 1305)
    return np.asarray(share * 10_000 / 203)  # 203 cd/m² is the reference white


def _hlg(signal: Array) -> Array:
    upper = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return np.asarray(np.where(signal <= 0.5, signal**2 / 3, upper) / 0.265)  # white is at 75%


# From the signal to light, where white is 1.
_TRANSFERS: dict[int, Callable[..., Array]] = {
    **dict.fromkeys((1, 6, 11, 14, 15), _power_curve(0.099, 1 / 0.45, 0.081, 4.5)),
    4: _power_curve(0, 2.2, 0, 1),
    5: _power_curve(0, 2.8, 0, 1),
    7: _power_curve(0.1115, 1 / 0.45, 0.0912, 4),
    8: _power_curve(0, 1, 0, 1),
    SRGB: _power_curve(0.055, 2.4, 0.04045, 12.92),
    16: _pq,
    18: _hlg,
}


def as_profile(primaries: int, transfer: int, *, grey: bool) -> bytes | None:
    """For samples of full range. None if no ICC profile can describe them."""
    import imagecodecs

    if primaries not in _PRIMARIES or transfer not in _TRANSFERS:
        return None
    white, *colours = np.column_stack([np.reshape(_PRIMARIES[primaries], (4, 2)), np.ones(4)])
    light = _TRANSFERS[transfer](np.linspace(0, 1, 1024)).clip(0, 1)
    profile = imagecodecs.cms_profile(
        "gray" if grey else "rgb",
        whitepoint=white.tolist(),
        primaries=None if grey else np.ravel(colours).tolist(),
        transferfunction=np.rint(light * 65535).astype(np.uint16),
    )
    entries = [(name, start + _ENTRY.size, size) for name, start, size in _entries(profile)]
    body = profile[_TABLE_START + _ENTRY.size * len(entries) :]
    body += bytes(-len(body) % 4)
    tag = b"cicp" + bytes([0, 0, 0, 0, primaries, transfer, 0, 1])
    start = _TABLE_START + _ENTRY.size * (len(entries) + 1) + len(body)
    table = b"".join(_ENTRY.pack(*entry) for entry in [*entries, (b"cicp", start, len(tag))])
    # A fixed date, so that the same input gives the same bytes.
    header = profile[4:24] + struct.pack(">6H", 2000, 1, 1, 0, 0, 0) + profile[36:128]
    rest = header + (len(entries) + 1).to_bytes(4) + table + body + tag
    return (4 + len(rest)).to_bytes(4) + rest


def in_profile(profile: bytes | None) -> tuple[int, int] | None:
    """The primaries and the transfer function, if the profile gives their code points."""
    for name, start, _ in _entries(profile or b""):
        if name == b"cicp" and profile and start + 12 <= len(profile):
            return profile[start + 8], profile[start + 9]
    return None


def _entries(profile: bytes) -> list[tuple[bytes, int, int]]:
    count = int.from_bytes(profile[_TABLE_START - 4 : _TABLE_START])
    table = profile[_TABLE_START : _TABLE_START + _ENTRY.size * count]
    return list(_ENTRY.iter_unpack(table[: len(table) // _ENTRY.size * _ENTRY.size]))
