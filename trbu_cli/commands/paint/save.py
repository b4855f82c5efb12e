"""Save: write the masks, run `trbu complete` on them, and say how to repeat that."""

import os
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from trbu_cli.commands.batch.plan import make_folder
from trbu_cli.commands.complete import run_fill
from trbu_cli.commands.paint.files import PaintFile, masks_at
from trbu_cli.commands.paint.frames import Frames
from trbu_cli.commands.paint.masks import Masks
from trbu_cli.commands.paint.shell import command_line
from trbu_cli.commands.reporter import Reporter
from trbu_cli.core.model import Array, Progress, progress_between, progress_in_parts
from trbu_cli.io.atomic import check_destination, checking_last
from trbu_cli.io.content import Content
from trbu_cli.io.mask_writer import open_mask_writer
from trbu_cli.restore.masks.spec import Role

_MASK_SHARE = 0.1  # of the time


def save(
    file: PaintFile,
    frames: Frames,
    masks: Masks,
    own_masks: Callable[[], list[Path]],
    reporter: Reporter,
    commit: Callable[[], None],
) -> dict[Role, Path]:
    """The masks follow the result into place, and replace only `own_masks`, which Save wrote.

    `commit` is called before anything is put in place, and may raise.
    """
    folder = file.output.absolute().parent
    make_folder(folder if file.makes_folder else None)
    is_still = masks.is_still(frames.count)
    suffix = ".png" if is_still else ".mkv" if frames.reader.is_clip else ".tif"

    def place_for(role: Role) -> Path:
        own = own_masks()
        free = (stem for stem in file.mask_stems(folder, role) if {*masks_at(stem)} <= {*own})
        return Path(f"{next(free)}{suffix}")

    for role in masks.roles:
        check_destination(place_for(role), protected=[file.request.input])
    with TemporaryDirectory(".tmp", ".trbu-", folder) as temporary:
        paths = {role: Path(temporary, place_for(role).name) for role in masks.roles}
        writing = progress_between(reporter.advance, 0, _MASK_SHARE)
        for role, progress in progress_in_parts(masks.roles, writing):
            _write(paths[role], frames, masks, role, progress)
        protect = (paths["protect"],) if "protect" in paths else ()
        holes = replace(masks.spec, mask=paths["mask"], protect=protect)
        rest = replace(reporter, on_progress=progress_between(reporter.advance, _MASK_SHARE, 1))
        with checking_last(commit):
            run_fill(replace(file.request, holes=holes, is_resumable=False), rest)
        reporter.notes[:] = [note.replace(temporary, str(folder)) for note in reporter.notes]
        earlier = own_masks()
        paths = {role: path.replace(place_for(role)) for role, path in paths.items()}
    for outdated in {*earlier} - {*paths.values()}:
        outdated.unlink()
    if file.output.suffix.lower() == ".mxf":
        reporter.notes.append("each MXF file gets an identifier of its own, so those bytes differ")
    return paths


def repeating_command(
    file: PaintFile, masks: Masks, paths: dict[Role, Path], options: Sequence[str]
) -> tuple[str, str]:
    """As `command_line`. `options` are those of `trbu paint` that `trbu complete` needs too."""
    words = ["trbu", "complete", str(file.request.input.absolute())]
    for role, path in paths.items():
        words += [f"--{role}", str(path)]
    if query := masks.query:
        words += ["--find", "logo", "--sensitivity", str(query.sensitivity)]
        words += ["--polarity", query.polarity] if query.polarity else []
    words += ["-o", str(file.output.absolute()), *options]
    return command_line(words, is_windows=os.name == "nt")


def _write(path: Path, frames: Frames, masks: Masks, role: Role, progress: Progress) -> None:
    def levels(index: int) -> Array:
        progress(min(index / frames.count, 1))
        return masks.plane(role, index) * np.uint8(255)

    reader, is_still = frames.reader, masks.is_still(frames.count)
    shape = frames.box.shape if is_still else (frames.count, *frames.box.shape)
    outline = Content(data=np.broadcast_to(np.uint8(0), shape), layout="tyx"[-len(shape) :])
    with open_mask_writer(reader, outline, path, [reader.path]) as write:
        if is_still:
            write(levels(0), 0)
        elif reader.is_clip:
            with closing(reader.chunks()) as chunks:  # only decoding gives the true count
                for index, chunk in enumerate(chunks):
                    write(levels(index), chunk.seconds)
        else:
            write(np.stack([*map(levels, range(frames.count))]), 0)
