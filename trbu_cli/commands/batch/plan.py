"""From a command's inputs to one request for each file. Clashes are refused before any work."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from trbu_cli.commands.batch.search import Found, Partners, identity, search, true_inputs
from trbu_cli.commands.batch.tasks import Files, Filling, Marking, Task
from trbu_cli.commands.intake.damage import named_source
from trbu_cli.commands.outcome import Record
from trbu_cli.commands.request import MaskRequest, Request, Selection
from trbu_cli.core.errors import InputError, OutputError, UsageError
from trbu_cli.io import formats


@dataclass(frozen=True)
class Plan:
    requests: list[Request]
    settled: list[Record]  # skipped, or failed already
    is_batch: bool  # false for one file, given by its name
    inputs: list[Path]
    files: list[Path]  # all that is read or written
    out_dir: Path | None


def plan(selection: Selection, template: Request) -> Plan:
    """`template` holds what all the requests share. The folders to write to are made."""
    out_dir = selection.out_dir
    if template.output and out_dir:
        raise UsageError("-o and --out-dir both say where to write: give one of them")
    # A folder of frames is one input, and a bare size is none to search for.
    as_named = bool(template.frame_rate or (isinstance(template, MaskRequest) and template.size))
    everything = [
        found
        for text in selection.inputs
        for found in search(text, recursive=selection.recursive, as_named=as_named)
    ]
    is_batch = len(selection.inputs) > 1 or not any(found.named for found in everything)
    if is_batch and template.pictures == "full":
        template = replace(template, pictures="thumbnails")
    task = Marking(template) if isinstance(template, MaskRequest) else Filling(template)
    aids = {role: named_source(it, template.limits).path for role, it in task.aids.items() if it}
    aside = [*aids.values(), out_dir, task.extra if is_batch else None]
    inputs = true_inputs(everything, filter(None, aside), many=is_batch)
    if not inputs:
        raise InputError(
            f"there is no picture, clip or array in {', '.join(selection.inputs)}: earlier "
            "outputs are not taken, and the folders in a folder need --recursive"
        )
    if template.output and len(inputs) > 1:
        raise UsageError(f"-o names one file, and there are {len(inputs):,} inputs: use --out-dir")
    partners, extras = _partners(aids, inputs, is_batch), _extras(task, inputs, is_batch)
    outputs = {
        found: [template.output] if template.output else task.outputs(found, out_dir)
        for found in inputs
    }

    requests, settled, read = [], [], [*(found.path for found in inputs), *aids.values()]
    for found, choices in outputs.items():
        earlier = next(filter(_is_whole, choices), None) if selection.skip_existing else None
        try:
            if found.fault:
                raise InputError(found.fault)
            own = {r: task.aid_of(found, each, alone=not is_batch) for r, each in partners.items()}
        except InputError as error:
            if not earlier:
                if not is_batch:
                    raise
                settled.append(Record.failure(found.path, str(error)))
                continue
            own = {}
        read += own.values()
        if earlier:
            settled.append(Record(input=str(found.path), output=str(earlier), status="skipped"))
        else:
            files = Files(found, choices[0], task.aids | own, extras.get(found))
            requests.append(task.request(files))
    written = [(found, path) for found, choices in outputs.items() for path in choices]
    written += extras.items()
    _refuse_clashes(written, read, task.extra_option)
    make_folder(out_dir)
    for path in extras.values() if is_batch else ():
        make_folder(path.parent, task.extra_option)
    touched = [*read, *(path for _, path in written)]
    return Plan(requests, settled, is_batch, [found.path for found in inputs], touched, out_dir)


def make_folder(folder: Path | None, option: str = "--out-dir") -> None:
    try:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(
            f"cannot make the folder {folder}: {error.strerror}: give another {option}"
        ) from error


def _extras(task: Task, inputs: list[Found], is_batch: bool) -> dict[Found, Path]:
    given = task.extra
    if given is None or not is_batch:
        return {inputs[0]: given} if given else {}
    if given.suffix.lower() in formats.SUFFIXES and not os.path.isdir(given):
        raise UsageError(f"{task.extra_option} {given} names one file: for a batch, give a folder")
    return {found: given / found.folder / task.extra_name(found) for found in inputs}


def _partners(aids: dict[str, Path], inputs: list[Found], is_batch: bool) -> dict[str, Partners]:
    partners, homes = {}, {identity(folder) for folder in {found.path.parent for found in inputs}}
    for role, path in aids.items():
        if os.path.isdir(path):
            if identity(path) in homes and role != "infrared":  # a scan may hold its own
                raise UsageError(f"--{role} {path} holds the inputs too: give a folder of its own")
            partners[role] = Partners(path, role)
        elif is_batch and not os.path.exists(path):
            formats.identify(path)  # says why, once and not for each file
    return partners


def _refuse_clashes(written: list[tuple[Found, Path]], read: list[Path], extra_option: str) -> None:
    sources = {identity(path): path for path in read}
    taken: dict[Path, Path] = {}
    for found, output in written:
        key = identity(output)
        if taken.get(key) == found.path:
            raise UsageError(f"{extra_option} {output} is also the output: give another name")
        if key in taken:
            raise UsageError(
                f"{taken[key]} and {found.path} would both be written to {output}: "
                "rename one, or give their common folder with --recursive and --out-dir"
            )
        if key in sources:
            raise UsageError(
                f"the output {output} is the same file as {sources[key]}, and an input is never "
                "overwritten: write elsewhere with -o or --out-dir"
            )
        taken[key] = found.path


def _is_whole(output: Path) -> bool:
    """Outputs appear atomically, so one that is there at all was finished."""
    with suppress(OSError):
        return any(output.iterdir()) if os.path.isdir(output) else output.stat().st_size > 0
    return False
