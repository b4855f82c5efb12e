"""Errors and notes that name options, which the command spells as flags and Python as keywords."""

from collections.abc import Callable, Iterator
from string import Formatter
from typing import Any, NamedTuple, Self

from trbu_cli.core.text import shortened


class Option(NamedTuple):
    """An option that a message names, and the value that it shows with it, if any."""

    flag: str
    value: str = ""

    def __str__(self) -> str:
        return f"{self.flag} {self.value}".rstrip()


Spelling = Callable[[Option], str]


class Message(str):
    """Formatted as by `str.format`, where a field such as `{--seed}` or `{--seed:3}` is an option.

    As a string it has flags. A value may be an `Option`, another message, or an error that has one.
    What a user typed is only ever a value, and never part of the template.

    >>> message = Message("{--max-iter} cannot be {given!r}", given="many")
    >>> message
    "--max-iter cannot be 'many'"
    >>> spelled(message, lambda option: option.flag[2:].replace("-", "_"))
    "max_iter cannot be 'many'"
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, template: str, /, **values: object) -> Self:
        return cls._of_parts(*_parts(template, values))

    @classmethod
    def _of_parts(cls, *parts: str | Option) -> Self:
        message = str.__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of_parts, self.parts


def spelled(text: str, spelling: Spelling) -> str:
    """Any error or note, with its options in this spelling."""
    parts = text.parts if isinstance(text, Message) else (text,)
    return "".join(spelling(part) if isinstance(part, Option) else part for part in parts)


def edited(text: str, edit: Callable[[str], str]) -> str:
    """With all but the options' flags passed through `edit`."""
    parts = text.parts if isinstance(text, Message) else (text,)
    return Message._of_parts(
        *(it._replace(value=edit(it.value)) if isinstance(it, Option) else edit(it) for it in parts)
    )


Parts = list[str | tuple[str, str]]


def as_parts(text: str) -> Parts:
    """For JSON. `of_parts` undoes it."""
    return [*text.parts] if isinstance(text, Message) else [text]


def of_parts(parts: Parts) -> str:
    return Message._of_parts(*(it if isinstance(it, str) else Option(*it) for it in parts))


def message_of(fault: BaseException) -> str:
    """As `str(fault)`, but a `Message` stays one."""
    first = fault.args[0] if fault.args else None
    return first if isinstance(first, Message) else shortened(str(fault))


def _parts(template: str, values: dict[str, object]) -> Iterator[str | Option]:
    formatter = Formatter()
    for text, name, spec, conversion in formatter.parse(template):
        yield text
        if name is None:
            continue
        spec = formatter.vformat(spec or "", (), values)
        value = Option(name, spec) if name.startswith("-") else values[name]
        value = message_of(value) if isinstance(value, BaseException) else value
        if isinstance(value, Option):
            yield value
        elif isinstance(value, Message):
            yield from value.parts
        else:
            yield shortened(format(formatter.convert_field(value, conversion), spec))
