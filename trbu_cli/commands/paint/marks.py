"""What the user has marked, as the page sends it. Coordinates count pixels of the upright picture.

`page/types.d.ts` declares the same types for the page.
"""

import uuid
from typing import Annotated, Literal

from msgspec import Meta, Struct

from trbu_cli.find.kinds import Polarity

Effect = Literal["hole", "erase", "protect", "unblend"]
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


class Mark(Struct, omit_defaults=True):
    effect: Effect
    shape: Stroke | Polygon | Bitmap
    frames: Span
    finding: Id = ""  # to which it belongs


class Listed(Struct):
    """A finding, as the page lists it."""

    id: Id
    kind: str
    text: str
    box: tuple[Count, Count, Count, Count]  # top, left, bottom, right
    frame: Count  # in which it is clearest


class Query(Struct):
    kinds: Annotated[tuple[str, ...], Meta(min_length=1)]
    sensitivity: float
    frames: Span
    polarity: Polarity | None = None


class Search(Struct):
    query: Query
    findings: list[Listed]
    logos: list[Mark]  # all that `--find logo` would change, if Save is to run that


class Outline(Struct):
    """What an object is followed from."""

    frame: Count
    shape: Bitmap
    is_rough: bool


class Action(Struct, omit_defaults=True):
    """One step of undo. It always follows the same actions, so its id also names the whole mask.

    It `hides` and `shows` the marks of earlier actions and of findings, by their ids.
    """

    id: Id
    marks: list[Mark]
    hides: list[Id] = []
    shows: list[Id] = []
    frame: Count | None = None  # on which it was drawn
    search: Search | None = None
    outlines: list[Outline] = []


def new_id() -> str:
    return str(uuid.uuid4())
