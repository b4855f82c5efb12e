"""What outputs are called when the user does not name them."""

import os
from pathlib import Path

from trbu_cli.io import formats
from trbu_cli.io.formats import JPEG, PNG, TIFF, Format, split_name

# Between an input's stem and the extension of what is made from it.
RESTORED, UNCERTAINTY, MASK, PREVIEW = MARKS = ".restored", ".uncertainty", ".mask", ".preview"


def restored(path: Path, suffix: str) -> Path:
    """The result beside an input."""
    return path.parent / f"{split_name(path)[0]}{RESTORED}{suffix}"


def default_suffix(path: Path, format: Format) -> str:
    """The input's own extension, or a lossless format's if the input's is lossy."""
    if format is JPEG and format.load("images.jpeg.is_cmyk")(path):
        return TIFF.suffixes[0]
    return _suffix_among(path, (PNG if format.lossy else format).suffixes)


def default_clip_path(path: Path, *, is_sampled: bool) -> Path:
    """Beside the input, in its own container. An experiment's scores need a lossless one."""
    if os.path.isdir(path):
        folder = path.resolve() if path.name in ("", "..") else path
        return folder.with_name(folder.name + RESTORED)
    suffixes = (".mkv",) if is_sampled else formats.identify(path).suffixes
    return restored(path, _suffix_among(path, suffixes))


def _suffix_among(path: Path, suffixes: tuple[str, ...]) -> str:
    own = split_name(path)[1]
    return own if own.lower() in suffixes else suffixes[0]
