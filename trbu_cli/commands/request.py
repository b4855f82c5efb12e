"""The work that is asked for on one file. It can be pickled, if no cluster is named.

Only a command's top function takes a whole request. It hands each step the part that it reads.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, Self

from trbu_cli.core.errors import UsageError
from trbu_cli.core.settings import Settings, format_range
from trbu_cli.io.options import ReadOptions, WriteOptions
from trbu_cli.restore.masks.spec import MaskSpec, one_or_list
from trbu_cli.runtime.resources import Resources


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """What to find out about the result."""

    reference: Path | None = None
    estimate: bool = False
    uncertainty: Path | None = None
    pictures: Literal["none", "small", "full"] = "none"  # for an HTML report


@dataclass(frozen=True, kw_only=True)
class Request:
    input: Path
    output: Path | None = None  # None until the batch's plan has named it
    reading: ReadOptions = field(default_factory=ReadOptions)
    holes: MaskSpec = field(default_factory=MaskSpec)
    resources: Resources = field(default_factory=Resources)


@dataclass(frozen=True, kw_only=True)
class FillRequest(Request):
    """Of `trbu complete`."""

    settings: Settings = field(default_factory=Settings)
    writing: WriteOptions = field(default_factory=WriteOptions)
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    preview_span: tuple[float, float] | None = None  # seconds
    is_resumable: bool = True  # whether a later run can have the same inputs

    def __post_init__(self) -> None:
        if self.preview_span and (self.diagnostics != Diagnostics() or self.holes.sample_rate):
            raise UsageError.of(
                "{--preview-span} writes no result to score: leave out {--reference}, "
                "{--sample-rate}, {--estimate}, {--uncertainty} and {--report} pages"
            )

    @property
    def side_inputs(self) -> list[Path]:
        """As the user named them, which may be with an array's name."""
        paths = *self.holes.files().values(), self.holes.infrared, self.diagnostics.reference
        return [path for path in paths if path]

    @property
    def reading_for_fill(self) -> ReadOptions:
        """Text is filled by the default method alone, and where nothing has to match the array."""
        reading, holes, output = self.reading, self.holes, self.output
        is_matched = self.side_inputs or holes.sample_rate or holes.box or reading.layout
        stays_a_table = output is None or output.suffix.lower() in (".csv", ".tsv")
        fills_text = stays_a_table and not is_matched and self.settings.chooses_a_model
        limits = replace(reading.limits, memory=self.resources.memory)
        return replace(reading, limits=limits, table=replace(reading.table, fills_text=fills_text))

    def with_paths(self, change: Callable[[Path], Path]) -> Self:
        """With each path that is read or written changed."""

        def changed(path: Path | None) -> Path | None:
            return path and change(path)

        masks = {key: change(path) for key, path in self.holes.files().items()}
        holes = replace(self.holes.with_files(masks), infrared=changed(self.holes.infrared))
        diagnostics = replace(
            self.diagnostics,
            reference=changed(self.diagnostics.reference),
            uncertainty=changed(self.diagnostics.uncertainty),
        )
        source, output = change(self.input), changed(self.output)
        return replace(self, input=source, output=output, holes=holes, diagnostics=diagnostics)

    def as_settings(self, settings: Settings) -> dict[str, Any]:
        """The flat `settings` of the JSON record, for a run whose solver had these."""
        reading = self.reading
        own: dict[str, Any] = {
            "layout": reading.layout,
            "variable": reading.variable,
            "frames": bool(reading.frame_rate),
            "fps": reading.frame_rate and str(reading.frame_rate),
            "lossless": self.writing.lossless,
            "codec": self.writing.codec,
            "crf": self.writing.crf,
            "memory": self.resources.memory,
        }
        table, holes = reading.table, self.holes.as_dict()
        ranges = [format_range(settings.range)] if settings.range else []
        ranges += [f"{name}={format_range(bounds)}" for name, bounds in table.range]
        own["range"] = one_or_list(ranges)
        if named := [f"{name}={value}" for name, value in table.nodata]:
            own["nodata"] = one_or_list([*map(str, self.holes.nodata), *named])
        return settings.as_dict() | holes | table.as_dict() | own


@dataclass(frozen=True, kw_only=True)
class MaskRequest(Request):
    """Of `trbu mask`."""

    size: tuple[int, int] | None = None  # rows and columns; the input is then only a label
    preview: Path | None = None
    overwrite: bool = False  # also a mask that someone else made or edited
    may_become_tiff: bool = False  # the output was not named, and may have several frames
