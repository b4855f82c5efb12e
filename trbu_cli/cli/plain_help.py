"""Help without Python's type names."""

from typing import Any

from typer.core import TyperCommand


class PlainHelp(TyperCommand):
    """Typer labels arguments and `--help` with `<list[str]>` and `<bool>`, and has no switch."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        parameter: Any
        for parameter in self.get_params(ctx):
            parameter.display_type = lambda ctx: ""
        super().format_help(ctx, formatter)
