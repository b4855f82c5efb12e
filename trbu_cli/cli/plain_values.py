"""Arguments that need no conversion skip Typer's, which imports Pydantic and is slow to start."""

from collections.abc import Callable
from functools import partial
from typing import Any, get_type_hints

_TEXT = (str, str | None)
_TEXTS = (list[str], list[str] | None)


class PlainValues:
    """A base of Typer commands. Defaults and text are passed on as they are."""

    def parse_args(self: Any, ctx: Any, args: list[str]) -> Any:
        types = get_type_hints(self.callback)
        for parameter in self.get_params(ctx):
            convert = partial(type(parameter).process_value, parameter)  # not an earlier wrapper
            parameter.process_value = partial(_value, parameter, types.get(parameter.name), convert)
        return super().parse_args(ctx, args)  # type: ignore[misc]


def _value(
    parameter: Any, kind: object, convert: Callable[[Any, Any], Any], context: Any, value: Any
) -> Any:
    if value is None or value == ():
        if parameter.required:
            return convert(context, value)  # raises Typer's error
        value = () if parameter.multiple or parameter.nargs == -1 else None
    elif kind in _TEXTS:
        value = list(value)
    elif kind not in _TEXT:
        if value is not parameter.default:
            return convert(context, value)
        value = float(value) if kind is float else value
    return parameter.callback(context, parameter, value) if parameter.callback else value
