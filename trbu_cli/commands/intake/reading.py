"""What every command reads of a picture or array: its samples, its holes, its ground truth."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from trbu_cli.commands.intake.damage import Damage, find_void, named_source, sentinels_of
from trbu_cli.commands.request import Request
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.layout import check_layout
from trbu_cli.core.model import Array, Booleans
from trbu_cli.io import formats
from trbu_cli.io.content import Content, Source, format_shape
from trbu_cli.io.formats import Format
from trbu_cli.restore.metrics.frames import by_frame
from trbu_cli.restore.metrics.scores import score


@dataclass(frozen=True)
class Truth:
    values: Array
    unknown: Booleans | None  # where it has no value

    def scores(self, stored: Array, missing: Booleans, content: Content) -> dict[str, Any]:
        """By their names in the JSON record."""
        values, unknown = self.values, self.unknown
        whole = score(stored, values, missing=missing, layout=content.axes, unknown=unknown)
        return asdict(whole) | by_frame(stored, values, unknown, content.layout)


def is_clip(request: Request) -> bool:
    return bool(request.frame_rate) or formats.is_clip(
        request.input, formats.identify(request.input)
    )


def files_read(request: Request) -> list[Path]:
    """What no output may replace."""
    aids = (path for path in (request.holes.mask, request.reference) if path)
    return [request.input, *(named_source(path, request.limits).path for path in aids)]


def read_input(request: Request) -> tuple[Content, Format]:
    """The input, with the layout that the user gave it."""
    content, format = formats.read(Source(request.input, request.variable, request.limits))
    if request.layout is None:
        return content, format
    layout = check_layout(request.layout, content.data.shape)
    is_fixed = content.palette or content.last_channel != "colour"
    if layout != content.layout and is_fixed:
        raise UsageError(f"{request.input} has the layout {content.layout}: leave out --layout")
    content.layout = layout
    return content, format


def ground_truth(content: Content, damage: Damage, request: Request) -> Truth | None:
    """What to score against, if anything."""
    if request.reference is None:
        return Truth(content.data.copy(), damage.void) if request.has_truth else None
    reference, _ = formats.read(named_source(request.reference, request.limits))
    truth, data = reference.data, content.data
    if reference.layout and content.layout and set(reference.layout) == set(content.layout):
        reference = replace(
            reference, data=reference.arranged(content.layout), layout=content.layout
        )
        truth = reference.data
    if truth.squeeze().shape != data.squeeze().shape or (
        truth.ndim == data.ndim and truth.shape != data.shape
    ):
        raise InputError(
            f"the reference {request.reference} has the shape {format_shape(truth.shape)} and "
            f"the input {format_shape(data.shape)}: give a reference of the same size "
            "and channels"
        )
    if {truth.dtype.name, data.dtype.name} == {"uint8", "uint16"}:
        raise InputError(
            f"the reference {request.reference} is {truth.dtype.name} and the input "
            f"{data.dtype.name}: give a reference of the same depth"
        )
    void = find_void(reference, sentinels_of(reference, None))
    if void is not None:
        void = np.broadcast_to(void, truth.shape).reshape(data.shape)
    return Truth(truth.reshape(data.shape), void)
