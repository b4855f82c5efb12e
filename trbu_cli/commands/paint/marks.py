"""What the user has marked, as the page sends it. Coordinates count pixels of the upright picture.

`page/types.d.ts` declares the same types for the page.
"""

from typing import Annotated, Literal

from msgspec import Meta, Struct

Effect = Literal["hole", "erase", "protect"]
Coordinate = Annotated[int, Meta(ge=-1_000_000, le=1_000_000)]
Points = Annotated[list[tuple[Coordinate, Coordinate]], Meta(min_length=1, max_length=100_000)]
Count = Annotated[int, Meta(ge=0)]
Span = tuple[Count, Count]  # the first frame and the last
Id = Annotated[str, Meta(max_length=64)]


class Stroke(Struct, tag="stroke"):
    """A round brush, drawn through the points."""

    points: Points
    size: Annotated[int, Meta(ge=1, le=1000)]


class Polygon(Struct, tag="polygon"):
    """A lasso or a box."""

    points: Points


class Bitmap(Struct, tag="bitmap"):
    """What a finder or a mask file selects."""

    top: Count
    left: Count
    rows: Count
    columns: Count
    bits: bytes  # `numpy.packbits` of each row, then zlib


class Mark(Struct):
    effect: Effect
    shape: Stroke | Polygon | Bitmap
    frames: Span


class Action(Struct):
    """One step of undo. It always follows the same actions, so its id also names the whole mask."""

    id: Id
    marks: list[Mark]
