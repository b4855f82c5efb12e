"""The files that the command names: each one's result and masks."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, takewhile
from pathlib import Path

from trbu_cli.commands.batch.inputs import InputFile, SideInputFolder, identity
from trbu_cli.commands.batch.plan import chosen_inputs, make_folder, refuse_clashes, search_all
from trbu_cli.commands.batch.tasks import FillTask
from trbu_cli.commands.request import FillRequest
from trbu_cli.core.errors import InputError
from trbu_cli.io import formats, names
from trbu_cli.io.content import Source
from trbu_cli.restore.masks.spec import Role

_MASK_SUFFIXES = (".png", ".mkv", ".tif")


@dataclass(frozen=True)
class PaintFile:
    request: FillRequest
    output: Path
    name: str  # for the page
    stem: str  # of its masks
    makes_folder: bool = False  # the output's, at the first Save
    notes: Sequence[str] = ()

    def mask_stems(self, folder: Path, role: Role) -> Iterator[Path]:
        """NAME.mask, NAME.2.mask and so on, without a suffix."""
        infix = ("" if role == "mask" else f".{role}") + names.MASK
        numbers = (f".{number}" if number > 1 else "" for number in count(1))
        return (folder / f"{self.stem}{number}{infix}" for number in numbers)


def masks_at(stem: Path) -> list[Path]:
    return [path for suffix in _MASK_SUFFIXES if os.path.lexists(path := Path(f"{stem}{suffix}"))]


def plan_files(
    template: FillRequest, texts: Sequence[str], recursive: bool, out_dir: Path | None
) -> list[PaintFile]:
    """As for `trbu complete`, but a file may lack a mask, and two may differ only in suffix."""
    everything, is_batch = search_all(template, texts, recursive, out_dir)
    masks = [Source.parse(path).path for path in template.holes.files().values()]
    inputs = chosen_inputs(template, texts, everything, [*masks, out_dir], is_batch)
    if is_batch and not (template.reading.layout or template.reading.variable):
        inputs = [file for file in inputs if not formats.names_an_array(file.path)]
    if not inputs:
        raise InputError(f"there is no picture or clip in {', '.join(texts)}: name one")
    task, stems = FillTask(template, is_batch), Counter(f.path.parent / f.stem for f in inputs)
    files = []
    for file in inputs:
        output, stem = template.output or task.outputs(file, out_dir)[0], file.stem
        if os.path.isdir(file.path):
            stem = file.path.resolve().name
        elif stems[file.path.parent / stem] > 1:
            stem = file.path.name
            output = output.with_name(stem + output.name.removeprefix(file.stem))
        request = replace(template, input=file.path, output=output)
        name = str(file.folder / file.path.absolute().name)
        files.append(
            _with_masks(PaintFile(request, output, name, stem, bool(out_dir)), file, is_batch)
        )
    written = [(file, each.output) for file, each in zip(inputs, files, strict=True)]
    refuse_clashes(written, [*(file.path for file in inputs), *masks], "-o")
    make_folder(out_dir)
    return files


def _with_masks(own: PaintFile, file: InputFile, is_batch: bool) -> PaintFile:
    """In a folder, its mask is the last that Save wrote, or else the file of its stem."""
    holes, notes = own.request.holes, []
    files: dict[tuple[str, int], Path | None] = {**holes.files()}
    for (role, place), folder in holes.files().items():
        if not os.path.isdir(folder):
            continue
        saved = [*takewhile(bool, map(masks_at, own.mask_stems(folder / file.folder, role)))]
        # The results and inputs have the stems of masks.
        is_own = identity(folder / file.folder) == identity(own.output.parent)
        is_own |= identity(folder) == identity(file.path.parent)
        try:
            if saved or is_own:
                files[role, place] = saved[-1][0] if saved else None
                notes += [] if saved else [f"{folder} has no saved mask of {own.name}"]
            else:
                is_clip = FillTask(own.request, is_batch).is_clip(file.path)
                files[role, place] = SideInputFolder(folder, role).match(
                    file, is_clip, not is_batch
                )
        except InputError as error:
            files[role, place] = None
            notes.append(str(error))
    given = replace(holes, invert_mask=False).with_files(files)
    given = replace(
        given,
        protect=tuple(filter(None, given.protect)),
        invert_mask=holes.invert_mask and bool(given.mask),
    )
    return replace(own, request=replace(own.request, holes=given), notes=notes)
