"""From options by name to their checked values. An option that is absent keeps its default.

A value is text, as the command line gives it, or what a Python caller would write.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields
from fractions import Fraction
from functools import partial
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from trbu_cli.commands.report import is_page
from trbu_cli.commands.request import Diagnostics, FillRequest
from trbu_cli.core.errors import UsageError
from trbu_cli.core.settings import Settings, checked_range, refusal
from trbu_cli.core.table_options import TableOptions
from trbu_cli.io.limits import Limits
from trbu_cli.io.options import DEFAULT_FRAME_RATE, ReadOptions, WriteOptions
from trbu_cli.methods import METHODS
from trbu_cli.restore.masks.spec import (
    Colour,
    Marked,
    MaskSpec,
    parse_nodata,
    parse_region,
    parse_span,
    parse_time,
    parse_timed_box,
)

Arguments = Mapping[str, Any]


def fill_request(input: Any, arguments: Arguments) -> FillRequest:
    """That of `trbu complete`, before a batch's plan has named its files."""
    has_page = is_page(parsed("report", arguments.get("report")))
    return FillRequest(
        input=_path("INPUT", input),
        output=parsed("output", arguments.get("output")),
        holes=mask_spec(arguments),
        settings=solver_settings(arguments),
        reading=read_options(arguments),
        writing=WriteOptions(**_given(("lossless", "codec", "crf"), arguments)),
        diagnostics=Diagnostics(
            **_fields(Diagnostics, arguments), pictures="full" if has_page else "none"
        ),
        preview_span=parsed("preview_span", arguments.get("preview_span")),
    )


def mask_spec(arguments: Arguments) -> MaskSpec:
    values = (value for name, value in _by_column("nodata", arguments) if not name)
    return MaskSpec(**_fields(MaskSpec, {**arguments, "nodata": None}), nodata=tuple(values))


def read_options(arguments: Arguments) -> ReadOptions:
    limits = _given(("max_pixels", "max_entries", "max_order"), arguments)
    return ReadOptions(
        **_given(("variable", "layout"), arguments),
        frame_rate=_frame_rate(arguments.get("fps"), frames=arguments.get("frames", False)),
        limits=Limits(**{name.removeprefix("max_"): limit for name, limit in limits.items()}),
        table=table_options(arguments),
    )


def table_options(arguments: Arguments) -> TableOptions:
    of_columns: dict[str, Any] = {
        option: tuple(pair for pair in _by_column(option, arguments) if pair[0])
        for option in ("nodata", "range")
    }
    keys = _given(("time", "by", "date_order", "add_rows"), arguments)
    return TableOptions(**keys, **of_columns, kind=tuple(_by_column("kind", arguments)))


def solver_settings(arguments: Arguments) -> Settings:
    if (method := arguments.get("method")) is not None and method not in METHODS:
        raise refusal("--method", method, f"one of {', '.join(METHODS)}")
    ranges = [bounds for name, bounds in _by_column("range", arguments) if not name]
    if len(set(ranges)) > 1:
        raise UsageError.of("{--range} is given twice: name a column in each, as in rain=0,")
    return Settings(**_fields(Settings, {**arguments, "range": next(iter(ranges), None)}))


def parsed(name: str, value: Any) -> Any:
    """The value of one option."""
    parse = _PARSERS.get(name)
    return parse("--" + name.replace("_", "-"), value) if parse and value is not None else value


def as_text(value: Any) -> str:
    """As it is typed on the command line."""
    if isinstance(value, list | tuple):
        return ",".join("" if item is None else as_text(item) for item in value)
    return os.fsdecode(value) if isinstance(value, os.PathLike | bytes) else str(value)


def repeats_of(name: str, value: Any) -> list[Any]:
    """The value of each time that a repeatable option is given. Numbers are one box or range."""
    if isinstance(value, Mapping):
        return [f"{key}={as_text(it)}" for key in value for it in repeats_of(name, value[key])]
    if not isinstance(value, list | tuple):
        return [value]
    are_numbers = any(isinstance(it, Real) or it is None for it in value)
    is_one = are_numbers and name not in ("--start", "--end", "--nodata")
    return [value] if is_one else [*value]


def _by_column(name: str, arguments: Arguments) -> Iterator[tuple[str, Any]]:
    """Each value of an option that can be repeated, after the column that it names, if any."""
    given = arguments.get(name)
    for each in () if given is None else repeats_of(f"--{name}", given):
        column, _, value = each.rpartition("=") if isinstance(each, str) else ("", "", each)
        if name == "kind" and not column:
            raise refusal("--kind", each, "COLUMN=KIND, such as wind=angle")
        yield column.strip(), _COLUMN_PARSERS[name](value)


def _fields(kind: Any, arguments: Arguments) -> dict[str, Any]:
    return _given((field.name for field in fields(kind)), arguments)


def _given(names: Iterable[str], arguments: Arguments) -> dict[str, Any]:
    return {
        name: parsed(name, arguments[name]) for name in names if arguments.get(name) is not None
    }


def _path(flag: str, value: Any) -> Path:
    if not isinstance(value, str | bytes | os.PathLike):
        raise refusal(flag, type(value), "the path of a file")
    return Path(os.fsdecode(value))


def _number(flag: str, value: Any) -> float:
    if not isinstance(value, Real):
        raise refusal(flag, value, "a number")
    return float(value)


def _whole_number(flag: str, value: Any) -> int:
    if not isinstance(value, Integral):
        raise refusal(flag, value, "a whole number")
    return int(value)


def _words(_: str, value: Any) -> tuple[str, ...]:
    words = as_text([*value] if isinstance(value, set) else value).split(",") if value else ()
    return tuple(dict.fromkeys(map(str.strip, words)))


def _whole_numbers(flag: str, value: Any) -> tuple[int, ...]:
    try:
        return tuple(int(word.strip("# ")) for word in as_text(value).split(",") if word)
    except ValueError:
        raise refusal(flag, as_text(value), "whole numbers, such as 2 or 1,4") from None


def _weights(flag: str, value: Any) -> tuple[float, ...]:
    try:
        return tuple(map(float, value.split(",") if isinstance(value, str) else value))
    except (TypeError, ValueError):
        raise refusal(flag, value, "numbers, such as 1,2,1") from None


def _rank_cap(_: str, value: Any) -> Any:
    with suppress(ValueError):
        return int(str(value))
    return value  # for `Settings` to check


def _region(flag: str, value: Any) -> Any:
    is_text = isinstance(value, str | list | tuple)
    return parse_region(flag, as_text(value)) if is_text else _path(flag, value)


def _each(parse: Callable[[str, Any], Any], flag: str, value: Any) -> tuple[Any, ...]:
    return tuple(parse(flag, each) for each in repeats_of(flag, value))


_PATHS = "mask infrared reference uncertainty output out_dir report preview"
_WHOLE_NUMBERS = (
    "grow max_gap seed max_iter step_length crf max_pixels max_entries max_order mask_band"
)
_COLUMN_PARSERS: dict[str, Callable[[Any], Any]] = {
    "nodata": lambda number: parse_nodata(str(number)),
    "range": checked_range,
    "kind": str.strip,
}
_PARSERS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(_PATHS.split(), _path),
    **dict.fromkeys(_WHOLE_NUMBERS.split(), _whole_number),
    **dict.fromkeys(
        ("color_tolerance", "sensitivity", "sample_rate", "mu0", "beta", "tol"), _number
    ),
    **dict.fromkeys(("find", "draw", "time", "by"), _words),
    **dict.fromkeys(("start", "end"), partial(_each, parse_time)),
    **dict.fromkeys(("within", "protect"), partial(_each, _region)),
    "box": partial(_each, lambda _, box: parse_timed_box(as_text(box))),
    "preview_span": lambda flag, span: parse_span(flag, as_text(span)),
    "follow": partial(_each, lambda _, area: Marked.parse(as_text(area))),
    "mask_color": lambda _, colour: Colour.parse(as_text(colour)),
    "variable": lambda _, names: as_text(names),
    **dict.fromkeys(("skip_finding", "mask_values", "mask_bits"), _whole_numbers),
    "weights": _weights,
    "rank_cap": _rank_cap,
}


def _frame_rate(given: Any, *, frames: bool) -> Fraction | None:
    if given is None:
        return DEFAULT_FRAME_RATE if frames else None
    if not frames:
        raise UsageError.of("{--fps} does nothing without {--frames}: add that, or drop it")
    with suppress(ValueError, ZeroDivisionError):
        if "e" not in (text := str(given)).lower() and 0.001 <= (rate := Fraction(text)) <= 1000:
            return rate.limit_denominator(1001)
    raise refusal("--fps", given, "a rate up to 1000, such as 24 or 30000/1001")
