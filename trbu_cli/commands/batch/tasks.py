"""Which files `trbu complete` and `trbu mask` each read and write for an input.

Each input may have side inputs (mask, reference, infrared) and one side output (uncertainty map or
preview). In a batch, each of these options may name a folder.
"""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from trbu_cli.commands.batch.inputs import InputFile
from trbu_cli.commands.request import FillRequest, MaskRequest, Request
from trbu_cli.core.errors import InputError
from trbu_cli.io import formats, names
from trbu_cli.restore.masks.spec import MaskSpec

SideInputs = dict[tuple[str, int], Path | None]  # by option, and place among its values
_REFERENCE, _INFRARED = ("reference", 0), ("infrared", 0)


class FillTask:
    side_output_option = "--uncertainty"

    def __init__(self, template: FillRequest, is_batch: bool) -> None:
        self._template, diagnostics = template, template.diagnostics
        self.side_inputs = _side_inputs_of(template) | {_REFERENCE: diagnostics.reference}
        self.side_output = diagnostics.uncertainty
        is_page = diagnostics.pictures == "full"
        self._pictures = "small" if is_batch and is_page else diagnostics.pictures

    def outputs(self, file: InputFile, out_dir: Path | None) -> list[Path]:
        """The names that the output may get without `-o`, the likeliest first."""
        path, suffix = file.path, formats.split_name(file.path)[1]
        if self.is_clip(path):
            is_sampled = self._template.holes.sample_rate is not None
            beside = names.default_clip_path(path, is_sampled=is_sampled)
        else:
            with suppress(InputError):  # reading it will say why
                suffix = names.default_suffix(path, formats.identify(path))
            beside = names.restored(path, suffix)
        name = "".join(beside.name.rsplit(names.RESTORED, 1))
        if self._template.preview_span:
            name = f"{formats.split_name(Path(name))[0]}{names.PREVIEW}.mp4"
            beside = beside.with_name(name)
        return [beside if out_dir is None else out_dir / file.folder / name]

    def side_output_name(self, file: InputFile) -> str:
        is_array = formats.names_an_array(file.path)
        return file.stem + names.UNCERTAINTY + (".npy" if is_array else ".tif")

    def request(self, side_inputs: SideInputs, side_output: Path | None) -> Request:
        template = self._template
        diagnostics = replace(
            template.diagnostics,
            reference=side_inputs[_REFERENCE],
            uncertainty=side_output,
            pictures=self._pictures,
        )
        holes = _with_side_inputs(template.holes, side_inputs)
        return replace(template, holes=holes, diagnostics=diagnostics)

    def is_clip(self, path: Path) -> bool:
        is_frames = bool(self._template.reading.frame_rate)
        with suppress(InputError):  # reading it will say why
            return is_frames or formats.is_clip(path, formats.identify(path))
        return False


class MaskTask:
    side_output_option = "--preview"

    def __init__(self, template: MaskRequest) -> None:
        self._template = replace(template, may_become_tiff=template.output is None)
        self.side_inputs = _side_inputs_of(template)
        self.side_output = template.preview

    def outputs(self, file: InputFile, out_dir: Path | None) -> list[Path]:
        """Only reading shows whether a mask has several frames, and so needs TIFF."""
        folder = file.path.parent if out_dir is None else out_dir / file.folder
        stem = file.stem + (names.MASK if out_dir is None else "")
        suffixes = [".npy"] if self._template.holes.marks_entries else [".png", ".tif"]
        return [folder / (stem + suffix) for suffix in suffixes]

    def side_output_name(self, file: InputFile) -> str:
        return f"{file.stem}{names.PREVIEW}.png"

    def request(self, side_inputs: SideInputs, side_output: Path | None) -> Request:
        holes = _with_side_inputs(self._template.holes, side_inputs)
        return replace(self._template, holes=holes, preview=side_output)


def _side_inputs_of(request: Request) -> SideInputs:
    return {**request.holes.files(), _INFRARED: request.holes.infrared}


def _with_side_inputs(holes: MaskSpec, side_inputs: SideInputs) -> MaskSpec:
    return replace(holes.with_files(side_inputs), infrared=side_inputs[_INFRARED])
