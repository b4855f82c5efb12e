"""The work that is asked for. It can be pickled, if no cluster is named."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

from trbu_cli.core.settings import Settings
from trbu_cli.io.limits import Limits
from trbu_cli.restore.masks.spec import Holes
from trbu_cli.runtime.resources import Resources

DEFAULT_FRAME_RATE = Fraction(25)  # of a folder of frames


@dataclass(frozen=True, kw_only=True)
class Selection:
    """Which files to take, and where their results go."""

    inputs: Sequence[str]
    recursive: bool = False
    out_dir: Path | None = None
    skip_existing: bool = False


@dataclass(frozen=True, kw_only=True)
class Request:
    input: Path
    output: Path | None = None  # None: beside the input
    holes: Holes = field(default_factory=Holes)
    settings: Settings = field(default_factory=Settings)
    reference: Path | None = None
    variable: str | None = None
    layout: str | None = None
    limits: Limits = field(default_factory=Limits)
    resources: Resources = field(default_factory=Resources)
    frame_rate: Fraction | None = None  # given if the input is a folder of frames
    lossless: bool = False
    estimate: bool = False
    uncertainty: Path | None = None
    pictures: Literal["none", "thumbnails", "full"] = "none"  # for an HTML report

    @property
    def has_truth(self) -> bool:
        """Whether there is something to score against."""
        return self.reference is not None or self.holes.sample_rate is not None

    def as_settings(self, settings: Settings) -> dict[str, Any]:
        """Enough to repeat the run in which the solver had these settings."""
        reading = {"layout": self.layout, "variable": self.variable}
        fps = self.frame_rate and str(self.frame_rate)
        clips = {"frames": bool(fps), "fps": fps, "lossless": self.lossless}
        own = reading | clips | {"memory": self.resources.memory}
        return settings.as_dict() | self.holes.as_dict() | own


@dataclass(frozen=True, kw_only=True)
class MaskRequest(Request):
    """What `trbu mask` is to mark, beside the boxes and random samples of `holes`."""

    find: tuple[str, ...] = ()
    draw: tuple[str, ...] = ()
    sensitivity: float = 1
    infrared: Path | None = None
    size: tuple[int, int] | None = None  # rows and columns; the input is then only a label
    preview: Path | None = None
    is_format_free: bool = False  # the output may become TIFF, if the mask has several frames

    @property
    def marks_entries(self) -> bool:
        """Rather than whole pixels."""
        return self.holes.sample_rate is not None and self.holes.sampling == "entry"
