"""A command as the user's shell takes it."""

import os
import re
import shlex
from collections.abc import Sequence

from trbu_cli.core.text import printable


def command_line(words: Sequence[str], *, is_windows: bool) -> tuple[str, str]:
    """The line, and the name of the shell if it holds for only one."""
    if not is_windows:
        return " ".join(map(_for_bash, words)), ""
    # Within double quotes, cmd.exe still reads % and !, and PowerShell $, ` and curly quotes.
    if not any(re.search("[%!$`\u201c-\u201e]", word) for word in words):
        return " ".join(_unless_plain(word, f'"{word}"') for word in words), ""
    quoted = (re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", word) for word in words)
    return " ".join(map(_unless_plain, words, (f"'{word}'" for word in quoted))), "PowerShell"


def _unless_plain(word: str, quoted: str) -> str:
    return word if re.fullmatch(r"[\w.:\\-]+", word, re.ASCII) else quoted


def _for_bash(word: str) -> str:
    """A name that cannot be shown, and so not copied, is spelled in bytes."""
    escaped = "".join(f"\\x{byte:02x}" for byte in os.fsencode(word))
    return shlex.quote(word) if printable(word) == word else f"$'{escaped}'"
