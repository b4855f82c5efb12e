"""How the user wants files read and written. Free of NumPy, so that `--help` stays quick."""

from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from trbu_cli.core.settings import Effort
from trbu_cli.io.limits import Limits

DEFAULT_FRAME_RATE = Fraction(25)  # of a folder of frames


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    variable: str | None = None
    layout: str | None = None
    frame_rate: Fraction | None = None  # given if the input is a folder of frames
    limits: Limits = field(default_factory=Limits)


@dataclass(frozen=True, kw_only=True)
class WriteOptions:
    lossless: bool = False
    effort: Effort = "normal"  # of a video encoder
    threads: int = 1
    nodata: float | None = None  # the user's no-data value, which no filled sample may have
    protected: tuple[Path, ...] = ()  # the files that are read, and must not be replaced
