"""A Python caller's array and masks, as the input of a command."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trbu_cli.commands.masked_input import MaskedInput
from trbu_cli.commands.parsing import as_text, mask_spec, solver_settings, table_options
from trbu_cli.core.chunk import ArrayChunk
from trbu_cli.core.errors import InputError
from trbu_cli.core.layout import picture_layout
from trbu_cli.core.model import Array, Booleans
from trbu_cli.core.samples import Samples, has_alpha
from trbu_cli.core.settings import Factors, require_whole
from trbu_cli.io.labelled import Unlabelled, unlabel
from trbu_cli.io.limits import Limits
from trbu_cli.io.reader import Reader
from trbu_cli.restore.masks.spec import Role

Area = ArrayLike  # booleans, or the tuple (x, y, width, height)
Objects = Area | list[Area] | Mapping[int, Area | list[Area]]  # a mapping has the frames' numbers


def samples_of(array: Any, arguments: Mapping[str, Any]) -> Unlabelled:
    """A copy, with its axes named. A fourth or second channel is alpha, as in a picture file."""
    layout, settings = arguments["layout"], solver_settings(arguments)
    # Text is filled only by the default method.
    fills_text = settings.chooses_a_model and not layout
    source = unlabel(array, replace(table_options(arguments), fills_text=fills_text))
    samples, vdt = source.samples, settings.vdt
    data = samples.data
    if data.dtype.kind not in "biuf":
        raise InputError(f"the array holds {data.dtype} values: give it real numbers")
    has_pixel_type = data.dtype.kind == "u" and data.itemsize <= 2
    if layout is not None:
        samples.table = None
        if layout != "tensor":
            samples.name_axes(layout)
    elif Factors.given_in(vdt) and data.ndim in (2, 3):
        samples.name_axes("yxc"[: data.ndim])
    elif samples.time_axis is None and (data.ndim != 2 or has_pixel_type):
        samples.layout = picture_layout(data.shape)
    if (samples.layout or "").endswith("c") and has_pixel_type and has_alpha(data.shape[-1]):
        samples.last_channel = "alpha"
    return source


def masked_input(source: Unlabelled, arguments: Mapping[str, Any]) -> MaskedInput:
    """`arguments` are the call's, by name."""
    samples, missing = source.samples, arguments.get("missing")
    masks: list[tuple[Role, Any]] = [] if missing is None else [("mask", missing)]
    boxes = {}
    for role in ("within", "protect"):
        areas = _as_list(arguments[role])
        boxes[role] = [area for area in areas if _is_box(area)]
        masks += [(role, area) for area in areas if not _is_box(area)]
    follow = arguments.get("follow")
    by_frame = follow if isinstance(follow, Mapping) else {0: follow}
    marked = [(area, frame) for frame in by_frame for area in _as_list(by_frame[frame])]
    for _, frame in marked:
        require_whole("--follow", frame, 0)
    boxes["follow"] = [f"{as_text(area)}@{frame}" for area, frame in marked if _is_box(area)]
    objects = [
        (_aligned(source.aligned(area), samples, "follow"), frame)
        for area, frame in marked
        if not _is_box(area)
    ]
    spec = mask_spec({**arguments, **boxes})
    given = [(role, _aligned(source.aligned(marks), samples, role)) for role, marks in masks]
    return MaskedInput(Reader(Path(), ArrayChunk(samples)), spec, Limits(), given, objects)


def _as_list(areas: Any) -> list[Any]:
    """A list of lists or of numbers is one array, and not several areas."""
    if isinstance(areas, list) and all(np.ndim(a) and not isinstance(a, list) for a in areas):
        return areas
    return [] if areas is None else [areas]


def _is_box(area: Any) -> bool:
    return isinstance(area, tuple) and not any(isinstance(n, bool | np.bool_) for n in area)


def _aligned(missing: Array, samples: Samples, role: Role) -> Booleans:
    """`missing` as booleans that broadcast to the data."""
    shape, layout = samples.data.shape, samples.layout or samples.named_axes
    name = "missing" if role == "mask" else role
    if missing.dtype != bool:
        if missing.dtype.kind not in "iuf" or not np.isin(missing, (0, 1, 255)).all():
            raise InputError(f"{name} must be booleans, such as m > 0")
        missing = missing != 0
    if missing.shape == shape:
        return missing
    for axes in ("yx", "tyx", "zyx") if layout else ():
        kept = [axis in axes for axis in layout or ""]
        spread = tuple(size if keep else 1 for size, keep in zip(shape, kept, strict=True))
        if missing.shape in (spread, tuple(np.compress(kept, shape))):
            return missing.reshape(spread)
    raise InputError(
        f"{name} has the shape {missing.shape}, but the array has {shape}: give it the array's "
        "shape, or that of a picture's rows and columns"
    )
