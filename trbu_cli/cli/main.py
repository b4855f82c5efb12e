"""The `trbu` command."""

from pathlib import Path
from typing import Annotated

import typer

from trbu_cli.settings import Effort, Settings

app = typer.Typer(add_completion=False)


@app.callback()
def root() -> None:
    """Fill the missing parts of pictures."""


@app.command()
def complete(
    source: Path,
    mask: Annotated[Path, typer.Option()],
    output: Annotated[Path, typer.Option("-o")],
    method: str | None = None,
    effort: Effort = "normal",
    quiet: bool = False,
) -> None:
    """Fill the entries of a colour picture that a .npy mask marks."""
    import numpy as np
    from PIL import Image

    from trbu_cli.fill import fill

    settings = Settings(method=method, effort=effort)
    result = fill(np.asarray(Image.open(source)), np.load(mask), "yxc", settings)
    Image.fromarray(result.data).save(output)
    if not quiet:
        typer.echo(f"wrote {output}", err=True)


def main() -> None:
    app()
