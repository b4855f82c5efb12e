"""From the text of the options that several commands share to their checked values.

Each function takes a command's arguments by name. An option that it lacks keeps its default.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import fields
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from trbu_cli.core.errors import UsageError
from trbu_cli.core.settings import Settings
from trbu_cli.io.limits import Limits
from trbu_cli.io.options import DEFAULT_FRAME_RATE, ReadOptions
from trbu_cli.methods import METHODS
from trbu_cli.restore.masks.spec import Colour, MaskSpec, Rectangle, parse_nodata, parse_time


def _words(lists: list[str]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(word.strip() for text in lists for word in text.split(",")))


# For each option: its field of `MaskSpec`, and the function that makes the value.
_MASK_OPTIONS: dict[str, tuple[str, Callable[[Any], Any]]] = {
    "mask": ("mask", Path),
    "invert_mask": ("invert_mask", bool),
    "grow": ("grow", int),
    "box": ("boxes", lambda texts: tuple(map(Rectangle.parse, texts))),
    "mask_color": ("colour", Colour.parse),
    "color_tolerance": ("colour_tolerance", float),
    "nodata": ("nodata", parse_nodata),
    "sample_rate": ("sample_rate", float),
    "sampling": ("sampling", str),
    "seed": ("seed", int),
    "start": ("start", partial(parse_time, "--start")),
    "end": ("end", partial(parse_time, "--end")),
    "find": ("find", _words),
    "sensitivity": ("sensitivity", float),
    "infrared": ("infrared", Path),
    "draw": ("draw", _words),
}


def mask_spec(arguments: Mapping[str, Any]) -> MaskSpec:
    given = [name for name in _MASK_OPTIONS if arguments.get(name) is not None]
    return MaskSpec(**{_MASK_OPTIONS[n][0]: _MASK_OPTIONS[n][1](arguments[n]) for n in given})


def read_options(arguments: Mapping[str, Any]) -> ReadOptions:
    names = ("pixels", "entries", "order")
    limits = {name: arguments[f"max_{name}"] for name in names if f"max_{name}" in arguments}
    return ReadOptions(
        variable=arguments["variable"],
        layout=arguments["layout"],
        frame_rate=_frame_rate(arguments.get("fps"), frames=arguments.get("frames", False)),
        limits=Limits(**limits),
    )


def solver_settings(arguments: Mapping[str, Any]) -> Settings:
    given = {f.name: arguments[f.name] for f in fields(Settings) if f.name in arguments}
    if (method := given["method"]) is not None and method not in METHODS:
        raise UsageError(f"--method cannot be {method!r}: give one of {', '.join(METHODS)}")
    if (weights := given.get("weights")) is not None:
        try:
            given["weights"] = tuple(map(float, weights.split(",")))
        except ValueError:
            raise UsageError(
                f"--weights cannot be {weights!r}: give numbers, such as 1,2,1"
            ) from None
    with suppress(KeyError, TypeError, ValueError):  # anything else is for `Settings` to check
        given["rank_cap"] = int(given["rank_cap"])
    return Settings(**given)


def optional_path(text: str | None) -> Path | None:
    return None if text is None else Path(text)


def _frame_rate(text: str | None, *, frames: bool) -> Fraction | None:
    if text is None:
        return DEFAULT_FRAME_RATE if frames else None
    if not frames:
        raise UsageError("--fps does nothing without --frames: add that, or drop it")
    with suppress(ValueError, ZeroDivisionError):
        if "e" not in text.lower() and 0.001 <= (rate := Fraction(text)) <= 1000:
            return rate.limit_denominator(1001)
    raise UsageError(f"--fps cannot be {text!r}: give a rate up to 1000, such as 24 or 30000/1001")
