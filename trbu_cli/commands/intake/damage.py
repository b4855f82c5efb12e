"""Finding what is missing in one file, from all that the user and the file say."""

import os
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np

from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.layout import arrange
from trbu_cli.core.model import Array, Booleans
from trbu_cli.io.content import Content, Source
from trbu_cli.io.limits import Limits
from trbu_cli.io.mask import is_solid, read_mask
from trbu_cli.restore.masks import sources as masks
from trbu_cli.restore.masks.spec import Colour, Holes


@dataclass(frozen=True)
class Damage:
    missing: Booleans  # the data's shape; a broadcast view where it can be
    void: Booleans | None  # the part of it where the file holds no value at all
    sentinels: tuple[Array, ...]  # values that mean "no data"
    notes: tuple[str, ...]


def find_damage(content: Content, holes: Holes, *, seed: int, limits: Limits) -> Damage:
    shape = content.data.shape
    sentinels = sentinels_of(content, holes.nodata)
    void = find_void(content, sentinels)
    require_a_source(holes, content, sentinels)
    notes: list[str] = []
    parts = [] if void is None else [void]
    if holes.mask is not None:
        parts.append(from_mask(content, named_source(holes.mask, limits), holes, notes))
    if holes.boxes:
        parts.append(masks.in_boxes(holes.boxes, shape, _axes_for("--box", content)))
    if holes.colour is not None:
        axes = _axes_for("--mask-color", content)
        paint = paint_in(content, holes.colour, holes.colour_tolerance)
        parts.append(arrange(paint, "tyxc", axes))
        notes.append(
            f"{holes.colour} covers {_share(paint)} of the picture"
            if paint.any()
            else f"no pixel is {holes.colour}: check the colour, or raise --color-tolerance"
        )
    missing = reduce(np.logical_or, parts) if parts else np.zeros((1,) * len(shape), bool)
    if holes.grow:
        along = [content.axes.index(a) for a in "yx"] if content.axes else range(len(shape))
        missing = masks.grown(missing, holes.grow, along)
    if holes.sample_rate is not None:
        drawn = list(shape)
        if holes.sampling == "pixel" and "c" in (axes := _axes_for("--sampling pixel", content)):
            drawn[axes.index("c")] = 1
        missing = missing | masks.dropped_at_random(tuple(drawn), holes.sample_rate, seed)
    if missing.all():
        raise nothing_known(holes)
    return Damage(np.broadcast_to(missing, shape), void, sentinels, tuple(notes))


def require_a_source(holes: Holes, content: Content, sentinels: tuple[Array, ...]) -> None:
    can_mark = content.data.dtype.kind == "f" or sentinels or content.void is not None
    if not (holes.names_a_source or holes.optional or can_mark):
        raise UsageError(
            "nothing says what is missing: give --mask, --box, --mask-color, --nodata "
            "or --sample-rate"
        )


def nothing_known(holes: Holes) -> InputError:
    fix = "keep some known pixels" + (
        ", and check whether the mask needs --invert-mask" if holes.mask else ""
    )
    return InputError(f"everything is marked as missing, so nothing can be filled: {fix}")


def paint_in(content: Content, colour: Colour, tolerance: float) -> Booleans:
    """Where the picture has this colour, as (frames, rows, columns, 1)."""
    return masks.painted(_colours(content), colour, tolerance, _white(content))


def named_source(path: Path, limits: Limits) -> Source:
    """A mask or reference, where `data.mat:omega` names a variable unless it names a file."""
    source = Source(path, limits=limits, how_to_name=f"{path}:NAME")
    file, _, variable = str(path).rpartition(":")
    if variable and not os.path.exists(path) and os.path.isfile(file):
        return replace(source, path=Path(file), variable=variable)
    return source


def sentinels_of(content: Content, nodata: float | None) -> tuple[Array, ...]:
    dtype = content.data.dtype
    if nodata is not None and masks.as_sentinel(nodata, dtype) is None:
        raise UsageError(f"--nodata {nodata} cannot occur in {dtype.name} data: check the value")
    values = [value for value in (nodata, content.nodata) if value is not None]
    return tuple(s for value in values if (s := masks.as_sentinel(value, dtype)) is not None)


def find_void(content: Content, sentinels: tuple[Array, ...]) -> Booleans | None:
    """Where the file holds NaN or a no-data mark, if anywhere."""
    parts = [masks.equal_to(content.data, sentinel) for sentinel in sentinels]
    if content.last_channel == "alpha":  # opaque or clear is never "no data"
        for part in parts:
            part[content.channels(slice(-1, None))] = False
    if content.data.dtype.kind == "f":
        parts.append(np.isnan(content.data))
    if content.void is not None:
        parts.append(content.void)
    parts = [part for part in parts if part.any()]
    return reduce(np.logical_or, parts) if parts else None


def from_mask(content: Content, source: Source, holes: Holes, notes: list[str]) -> Booleans:
    mask = read_mask(source, content)
    marked = ~mask.marked if holes.invert_mask else mask.marked
    reading = mask.reading + (", inverted" if holes.invert_mask else "")
    notes.append(f"the mask selects {_share(marked)} ({reading})")
    if np.count_nonzero(marked) > marked.size / 2 and _mostly_solid(marked):
        change = "drop" if holes.invert_mask else "add"
        notes.append(
            f"that is most of the picture: if it marks what to keep, {change} --invert-mask"
        )
    return marked


def _mostly_solid(marked: Booleans) -> bool:
    """Unlike a sparse random sample, whose few known entries are scattered."""
    return is_solid(~marked) or (is_solid(marked) and _has_clear_areas(marked))


def _has_clear_areas(marked: Booleans) -> bool:
    """Whether the known entries crowd together, leaving areas that chance would not."""
    runs = marked.reshape(-1)[: marked.size // 64 * 64].reshape(-1, 64).all(axis=1)
    return bool(runs.size and runs.mean() > 0.1 + 2 * marked.mean() ** 64)


def _colours(content: Content) -> Array:
    if content.colour_space != "plain":
        raise UsageError(f"--mask-color needs grey or RGB, not {content.colour_space}: use --mask")
    pixels = content.arranged("tyxc")
    return pixels if content.last_channel == "colour" else pixels[..., :-1]


def _white(content: Content) -> float:
    data = content.data
    if data.dtype.kind == "f":
        return 1 if np.max(data, where=np.isfinite(data), initial=0) < 2 else 255
    if data.dtype.name == "uint16" or content.ceiling:
        return content.ceiling or 65535
    return 1 if data.dtype.kind == "b" else 255


def _axes_for(option: str, content: Content) -> str:
    if content.axes is None:
        raise UsageError(f"{option} needs rows and columns: name the axes with --layout, as in yxc")
    return content.axes


def _share(marked: Booleans) -> str:
    return f"{100 * np.count_nonzero(marked) / marked.size:.3g}%"
