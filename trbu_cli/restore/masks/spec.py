"""The options that say what is missing. Checked on creation; free of NumPy."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

from trbu_cli.core.boxes import Box
from trbu_cli.core.errors import UsageError
from trbu_cli.core.messages import Option
from trbu_cli.core.quality import QualityCodes
from trbu_cli.core.settings import refusal, require_number, require_whole
from trbu_cli.find.kinds import KINDS, SIGNS, FindOptions, Polarity

if TYPE_CHECKING:
    from trbu_cli.find.finder import Finder

# What an area means: holes, the only place for holes, a place for none, or an object,
# which is no source for the fill.
Role = Literal["mask", "within", "protect", "follow"]
Sampling = Literal["entry", "pixel"]
PATTERNS = ("text", "scratches", "boxes")  # those of `patterns.draw`
_RECORDED = (
    "mask invert_mask grow box mask_color color_tolerance nodata sample_rate sampling start end "
    "within protect max_gap find sensitivity polarity infrared skip_finding "
    "mask_band mask_values mask_bits follow"
)


def parse_box(text: str, option: str = "--box") -> Box:
    numbers = _whole_numbers(text)
    if len(numbers) != 4 or min(numbers[2:]) < 1:
        wanted = "whole numbers X,Y,W,H with a positive width and height, such as 10,20,90,40"
        raise refusal(option, text, wanted)
    return Box(*numbers)


@dataclass(frozen=True)
class Colour:
    """Red, green and blue on the scale 0..255, whatever the picture's depth."""

    red: int
    green: int
    blue: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a CSS colour (`magenta`, `#ff00ff`), `R,G,B`, or one grey level."""
        from PIL import ImageColor

        numbers = _whole_numbers(text)
        # Shells take an unquoted # for a comment, so it may be left out.
        if len(numbers) not in (1, 3) or (len(text) == 6 and text.isdigit()):
            numbers = ()
            for spelling in (text.strip(), f"#{text}")[: 2 if len(text) == 6 else 1]:
                try:
                    numbers = ImageColor.getrgb(spelling)[:3]
                except ValueError:
                    continue
        if not numbers or not all(0 <= number <= 255 for number in numbers):
            wanted = "a name such as magenta, a code such as '#ff00ff', R,G,B or a grey level"
            raise refusal("--mask-color", text, f"{wanted}, from 0 to 255")
        return cls(*(numbers * 3)[:3])

    def __str__(self) -> str:
        return f"#{self.red:02x}{self.green:02x}{self.blue:02x}"


Region = Box | Path  # a path names a mask


def parse_region(option: str, text: str) -> Region:
    """Numbers with commas are a rectangle, unless a file has that name."""
    is_rectangle = re.fullmatch(r"[-+0-9. ]*(,[-+0-9. ]*)+", text) and not os.path.exists(text)
    return parse_box(text, option) if is_rectangle else Path(text)


@dataclass(frozen=True)
class TimedBox:
    """A hole that has a span of time of its own, in seconds."""

    box: Box
    start: float
    end: float

    def __str__(self) -> str:
        return f"{self.box}@{self.start:g}-{'' if self.end == math.inf else f'{self.end:g}'}"


def parse_timed_box(text: str) -> Box | TimedBox:
    """`X,Y,W,H`, or `X,Y,W,H@FROM-TO`."""
    numbers, has_span, span = text.partition("@")
    if not has_span:
        return parse_box(text)
    return TimedBox(parse_box(numbers), *parse_span("--box", span))


def parse_span(option: str, text: str) -> tuple[float, float]:
    """`FROM-TO`, where either time may be left out."""
    first, has_both, last = (part.strip() for part in text.partition("-"))
    start = parse_time(option, first) if first else 0
    end = parse_time(option, last) if last else math.inf
    if not has_both or end <= start:
        raise refusal(option, text, "a start and a later end, such as 2.5-1:30")
    return start, end


@dataclass(frozen=True)
class Marked:
    """An object to follow: where it is at this time, or in this frame of an array."""

    area: Region
    time: float = 0

    @classmethod
    def parse(cls, text: str) -> Self:
        area, has_time, time = text.rpartition("@")
        if not has_time or os.path.exists(text) or re.search(r"[/\\]|\.[a-zA-Z]{3}", time):
            return cls(parse_region("--follow", text))
        return cls(parse_region("--follow", area), parse_time("--follow", time))

    def __str__(self) -> str:
        return f"{self.area}@{self.time:g}"


def parse_nodata(text: str) -> float:
    """A whole number stays one, since a float cannot hold every 64-bit sentinel."""
    try:
        number = float(text)
    except ValueError:
        raise refusal("--nodata", text, "a number, such as -9999") from None
    whole = _whole_numbers(text)
    return whole[0] if whole and math.isfinite(number) else number


def parse_time(option: str, time: object) -> float:
    """Seconds, from such as `12.5`, `1:30` or `1:02:03.5`."""
    if isinstance(time, Real) and 0 <= float(time) < math.inf:
        return float(time)
    text = str(time)
    if not re.fullmatch(r"([0-9]{1,9}:){0,2}([0-9]{1,9}\.?[0-9]*|\.[0-9]+)s?", text.strip()):
        raise refusal(option, time, "seconds or H:M:S, such as 2.5 or 1:30")
    parts = reversed(text.strip().removesuffix("s").split(":"))
    return float(sum(float(part) * 60**place for place, part in enumerate(parts)))


@dataclass(frozen=True, kw_only=True)
class MaskSpec:
    """Its fields are named after the options. The sources add up.

    NaN and a file's own no-data mark count without being named.
    """

    mask: Path | None = None
    invert_mask: bool = False
    mask_band: int | None = None  # from 1: of the mask, or else of the input itself
    mask_values: tuple[int, ...] = ()
    mask_bits: tuple[int, ...] = ()
    grow: int = 0
    box: tuple[Box | TimedBox, ...] = ()
    follow: tuple[Marked, ...] = ()
    mask_color: Colour | None = None
    color_tolerance: float = 0
    nodata: tuple[float, ...] = ()
    sample_rate: float | None = None
    sampling: Sampling = "entry"
    start: tuple[float, ...] = ()  # of each span, in seconds from a clip's first frame
    end: tuple[float, ...] = ()  # the first moment after each
    find: tuple[str, ...] = ()  # keys of `KINDS`
    sensitivity: float = 1
    polarity: Polarity | None = None  # None: each finder's own
    infrared: Path | None = None
    skip_finding: tuple[int, ...] = ()  # their numbers
    draw: tuple[str, ...] = ()  # of `PATTERNS`
    seed: int = 0
    within: tuple[Region, ...] = ()
    protect: tuple[Region, ...] = ()
    max_gap: int | None = None
    denoise: bool = False  # the known samples are targets too
    surveyed: tuple["Finder", ...] = ()  # those that a batch has shown all its pictures
    includes_nodata: bool = True  # whether NaN and the file's own no-data mark are holes

    def __post_init__(self) -> None:
        for option, words, known in (
            ("--find", self.find, KINDS),
            ("--draw", self.draw, PATTERNS),
        ):
            for word in set(words) - set(known):
                raise refusal(option, word, f"any of {', '.join(known)}")
        require_whole("--seed", self.seed, 0)
        for number in self.skip_finding:
            require_whole("--skip-finding", number, 1)
        require_whole("--mask-band", self.mask_band, 1)
        for bit in self.mask_bits:
            require_number("--mask-bits", bit, 0, 62)
        require_whole("--grow", self.grow, 0)
        require_whole("--max-gap", self.max_gap, 0)
        require_number("--sensitivity", self.sensitivity, 0.1, 10)
        require_number("--color-tolerance", self.color_tolerance, 0, 255)
        if self.sampling not in get_args(Sampling):
            raise refusal("--sampling", self.sampling, "entry or pixel")
        if self.polarity not in (None, *SIGNS):
            raise refusal("--polarity", self.polarity, "light, dark or both")
        has_infrared_finder = any(KINDS[kind].shows_in_infrared for kind in self.find)
        if abs(len(self.start) - len(self.end)) > 1:
            raise UsageError.of(
                "{--start} and {--end} do not pair up: give both for each span of time"
            )
        for start, end in self.spans:
            if end <= start:
                raise UsageError.of(
                    "{--end:{end:g}} is not after its start: give a later time", end=end
                )
        if self.sample_rate is not None and not 0 < self.sample_rate <= 1:
            wanted = "the share to keep, above 0 and at most 1, such as 0.2"
            raise refusal("--sample-rate", self.sample_rate, wanted)
        for option, given, needed, source in (
            ("--invert-mask", self.invert_mask, "--mask", self.mask),
            ("--mask-values", self.mask_values, "--mask", self.mask or self.mask_band),
            ("--mask-bits", self.mask_bits, "--mask", self.mask or self.mask_band),
            ("--color-tolerance", self.color_tolerance, "--mask-color", self.mask_color),
            ("--sampling", self.sampling != "entry", "--sample-rate", self.sample_rate),
            ("--sensitivity", self.sensitivity != 1, "--find", self.find or None),
            ("--polarity", self.polarity, "--find", self.find or None),
            ("--skip-finding", self.skip_finding, "--find", self.find or None),
            ("--infrared", self.infrared, "--find dust", has_infrared_finder or None),
        ):
            if given and source is None:
                raise UsageError.of(
                    "{option} does nothing without {needed}: add that, or drop it",
                    option=Option(option),
                    needed=Option(*needed.split()),
                )

    @property
    def names_a_source(self) -> bool:
        sources = (self.mask, self.mask_color, self.mask_band, self.sample_rate)
        is_named = any(source is not None for source in sources)
        others = self.nodata, self.box, self.follow, self.find, self.draw, self.denoise
        return is_named or any(others)

    @property
    def timed_boxes(self) -> list[TimedBox]:
        return [each for each in self.box if isinstance(each, TimedBox)]

    @property
    def quality(self) -> QualityCodes:
        return QualityCodes(self.mask_band, self.mask_values, self.mask_bits)

    @property
    def find_options(self) -> FindOptions:
        return FindOptions(self.find, self.sensitivity, self.polarity)

    @property
    def spans(self) -> list[tuple[float, float]]:
        """When the holes exist. The first start and the last end may be left out."""
        starts = self.start if len(self.start) >= max(len(self.end), 1) else (0, *self.start)
        return list(zip(starts, (*self.end, math.inf), strict=False))

    @property
    def is_confined(self) -> bool:
        return bool(self.within or self.protect)

    @property
    def marks_entries(self) -> bool:
        """Whether random sampling drops single channels, and not whole pixels."""
        return self.sample_rate is not None and self.sampling == "entry"

    def _regions(self) -> dict[Role, tuple[object, ...]]:
        areas = tuple(each.area for each in self.follow)
        return {
            "mask": (self.mask, *self.box),
            "within": self.within,
            "protect": self.protect,
            "follow": areas,
        }

    def boxes_by_role(self) -> Iterator[tuple[Role, Option, list[Box]]]:
        """Each with its option."""
        for role, regions in self._regions().items():
            if role != "follow" and (boxes := [each for each in regions if isinstance(each, Box)]):
                yield role, Option("--box" if role == "mask" else f"--{role}"), boxes

    def files(self) -> dict[Any, Path]:
        """The masks to read, by (role, place among the regions of that role)."""
        return {
            (role, place): each
            for role, regions in self._regions().items()
            for place, each in enumerate(regions)
            if isinstance(each, Path)
        }

    def with_files(self, files: Mapping[tuple[str, int], Any]) -> Self:
        """With other paths for the keys of `files()`."""
        within, protect = (
            tuple(files.get((role, place), each) for place, each in enumerate(regions))
            for role, regions in (("within", self.within), ("protect", self.protect))
        )
        follow = tuple(
            replace(each, area=files.get(("follow", place), each.area))
            for place, each in enumerate(self.follow)
        )
        return replace(
            self, mask=files.get(("mask", 0)), within=within, protect=protect, follow=follow
        )

    def as_dict(self) -> dict[str, Any]:
        """By option name, ready for strict JSON."""
        options = {name: _as_json(getattr(self, name)) for name in _RECORDED.split()}
        for name in ("start", "end", "nodata"):
            options[name] = one_or_list([*map(_as_json, getattr(self, name))])
        return options


def one_or_list(values: list[Any]) -> Any:
    """How the JSON record gives an option that is seldom repeated."""
    return values if len(values) > 1 else next(iter(values), None)


def _as_json(value: object) -> object:
    if isinstance(value, tuple):
        return [item if isinstance(item, int) else str(item) for item in value]
    is_number = isinstance(value, int | float) and math.isfinite(value)
    return value if is_number or value is None else str(value)


def _whole_numbers(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(item) for item in text.split(","))
    except ValueError:
        return ()
