"""What an array's axes mean, and the one axis order in which visual data is solved."""

import numpy as np

from trbu_cli.errors import UsageError
from trbu_cli.model import Array

_VISUAL_AXES = "tyxc"


def check_layout(text: str, shape: tuple[int, ...]) -> str:
    """The layout in lower case, if it names each axis of `shape`."""
    layout = text.strip().lower()
    if len(set(layout)) < len(layout) or not {"y", "x"} <= set(layout) <= set(_VISUAL_AXES):
        raise UsageError(
            f"--layout cannot be {text!r}: name each axis once with y (rows), x (columns) and, "
            "if there are any, c (channels) and t (frames), such as yxc or tyxc"
        )
    if len(layout) != len(shape):
        raise UsageError(
            f"--layout {layout} names {len(layout)} axes, but the data has {len(shape)} "
            f"({'×'.join(map(str, shape))}): give one letter for each axis"
        )
    return layout


def as_visual(data: Array, layout: str) -> Array:
    """A view with the axes (frames, rows, columns, channels)."""
    absent = "".join(axis for axis in _VISUAL_AXES if axis not in layout)
    expanded = data[(..., *[np.newaxis] * len(absent))]
    return expanded.transpose([(layout + absent).index(axis) for axis in _VISUAL_AXES])
