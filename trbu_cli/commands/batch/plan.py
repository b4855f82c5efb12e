"""From a command's inputs to one request for each file. Clashes are refused before any work."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from trbu_cli.commands.batch.inputs import InputFile, SideInputFolder, identity, only_inputs, search
from trbu_cli.commands.batch.tasks import FillTask, MaskTask
from trbu_cli.commands.record import Record
from trbu_cli.commands.request import FillRequest, MaskRequest, Request
from trbu_cli.core.errors import InputError, OutputError, UsageError
from trbu_cli.core.messages import Option
from trbu_cli.io import formats
from trbu_cli.io.content import Source


@dataclass(frozen=True)
class Batch:
    requests: list[Request]
    settled: list[Record]  # skipped, or failed already
    is_batch: bool  # false for one file, given by its name
    inputs: list[Path]
    files: list[Path]  # all that is read or written
    out_dir: Path | None


def plan_batch(
    template: FillRequest | MaskRequest,
    texts: Sequence[str],
    recursive: bool,
    out_dir: Path | None,
    skip_existing: bool,
) -> Batch:
    """`template` holds what the requests share, and `texts` name the inputs.

    The folders to write to are made.
    """
    everything, is_batch = search_all(template, texts, recursive, out_dir)
    task = MaskTask(template) if isinstance(template, MaskRequest) else FillTask(template, is_batch)
    shared = {role: Source.parse(path).path for role, path in task.side_inputs.items() if path}
    excluded = [*shared.values(), out_dir, task.side_output if is_batch else None]
    inputs = chosen_inputs(template, texts, everything, excluded, is_batch)
    if template.holes.skip_finding and len(inputs) > 1:
        raise UsageError.of(
            "each file has its own numbers for {--skip-finding}: run that file alone"
        )
    folders = _side_input_folders(shared, inputs, is_batch)
    side_outputs = _side_outputs(task, inputs, is_batch)
    outputs = {
        file: [template.output] if template.output else task.outputs(file, out_dir)
        for file in inputs
    }

    requests, settled, read = [], [], [*(file.path for file in inputs), *shared.values()]
    for file, choices in outputs.items():
        earlier = next(filter(_is_finished, choices), None) if skip_existing else None
        try:
            if file.fault:
                raise InputError(file.fault)
            is_clip = bool(folders) and isinstance(task, FillTask) and task.is_clip(file.path)
            own = {r: it.match(file, is_clip, not is_batch) for r, it in folders.items()}
        except InputError as error:
            if not earlier:
                if not is_batch:
                    raise
                settled.append(Record.failure(file.path, str(error)))
                continue
            own = {}
        read += own.values()
        if earlier:
            settled.append(Record(input=str(file.path), output=str(earlier), status="skipped"))
        else:
            request = task.request(task.side_inputs | own, side_outputs.get(file))
            requests.append(replace(request, input=file.path, output=choices[0]))
    written = [(file, path) for file, choices in outputs.items() for path in choices]
    written += side_outputs.items()
    refuse_clashes(written, read, task.side_output_option)
    make_folder(out_dir)
    for path in side_outputs.values() if is_batch else ():
        make_folder(path.parent, task.side_output_option)
    touched = [*read, *(path for _, path in written)]
    return Batch(requests, settled, is_batch, [file.path for file in inputs], touched, out_dir)


def search_all(
    template: Request, texts: Sequence[str], recursive: bool, out_dir: Path | None
) -> tuple[list[InputFile], bool]:
    """The files that `texts` stand for, and whether that is more than one file's name."""
    if template.output and out_dir:
        raise UsageError.of("{-o} and {--out-dir} both say where to write: give one of them")
    # A folder of frames is one input, and a bare size is none to search for.
    literal = template.reading.frame_rate or (isinstance(template, MaskRequest) and template.size)
    everything = [file for text in texts for file in search(text, recursive, bool(literal))]
    return everything, len(texts) > 1 or not any(file.named for file in everything)


def chosen_inputs(
    template: Request,
    texts: Sequence[str],
    everything: list[InputFile],
    excluded: Sequence[Path | None],
    is_batch: bool,
) -> list[InputFile]:
    inputs = only_inputs(everything, filter(None, excluded), many=is_batch)
    if not inputs:
        raise InputError.of(
            "there is no picture, clip or array in {texts}: earlier outputs are not taken, "
            "and the folders in a folder need {--recursive}",
            texts=", ".join(texts),
        )
    if template.output and len(inputs) > 1:
        raise UsageError.of(
            "{-o} names one file, and there are {n:,} inputs: use {--out-dir}", n=len(inputs)
        )
    return inputs


def make_folder(folder: Path | None, option: str = "--out-dir") -> None:
    try:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError.of(
            "cannot make the folder {folder}: {why}: give another {option}",
            folder=folder,
            why=error.strerror,
            option=Option(option),
        ) from error


def _side_outputs(
    task: FillTask | MaskTask, inputs: list[InputFile], is_batch: bool
) -> dict[InputFile, Path]:
    given, option = task.side_output, task.side_output_option
    if given is None or not is_batch:
        return {inputs[0]: given} if given else {}
    if given.suffix.lower() in formats.SUFFIXES and not os.path.isdir(given):
        raise UsageError.of(
            "{given} names one file: for a batch, give a folder", given=Option(option, str(given))
        )
    return {file: given / file.folder / task.side_output_name(file) for file in inputs}


def _side_input_folders(
    paths: dict[tuple[str, int], Path], inputs: list[InputFile], is_batch: bool
) -> dict[tuple[str, int], SideInputFolder]:
    folders, homes = {}, {identity(folder) for folder in {file.path.parent for file in inputs}}
    for (role, place), path in paths.items():
        if os.path.isdir(path):
            if identity(path) in homes and role != "infrared":  # a scan may hold its own
                raise UsageError.of(
                    "{given} holds the inputs too: give a folder of its own",
                    given=Option(f"--{role}", str(path)),
                )
            folders[role, place] = SideInputFolder(path, role)
        elif is_batch and not os.path.exists(path):
            formats.identify(path)  # says why, once and not for each file
    return folders


def refuse_clashes(written: list[tuple[InputFile, Path]], read: list[Path], option: str) -> None:
    sources = {identity(path): path for path in read}
    taken: dict[Path, Path] = {}
    for file, output in written:
        key = identity(output)
        if taken.get(key) == file.path:
            raise UsageError.of(
                "{given} is also the output: give another name", given=Option(option, str(output))
            )
        if key in taken:
            raise UsageError.of(
                "{one} and {other} would both be written to {output}: rename one, or give "
                "their common folder with {--recursive} and {--out-dir}",
                one=taken[key],
                other=file.path,
                output=output,
            )
        if key in sources:
            raise UsageError.of(
                "the output {output} is the same file as {source}, and an input is never "
                "overwritten: write elsewhere with {-o} or {--out-dir}",
                output=output,
                source=sources[key],
            )
        taken[key] = file.path


def _is_finished(output: Path) -> bool:
    """Outputs appear atomically, so one that is there at all was finished."""
    with suppress(OSError):
        return any(output.iterdir()) if os.path.isdir(output) else output.stat().st_size > 0
    return False
