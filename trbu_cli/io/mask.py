"""Opening a mask file for an input: one mask for all its chunks, or one for each frame."""

from collections.abc import Generator
from dataclasses import dataclass
from functools import partial

import numpy as np

from trbu_cli.core.messages import Message
from trbu_cli.core.model import Booleans
from trbu_cli.core.text import format_share
from trbu_cli.io.content import Source
from trbu_cli.io.mask_picture import MaskFrames, is_solid, read_mask
from trbu_cli.io.reader import Reader


@dataclass(frozen=True)
class MaskFile:
    """What a file selects. At most one of the first two fields is set."""

    constant: Booleans | None = None  # broadcasts to every chunk
    frames: MaskFrames | None = None
    splits_pixels: bool = False  # in a clip: it selects some channels of a pixel, and not others


def open_mask(source: Source, reader: Reader, *, invert: bool, notes: list[str]) -> MaskFile:
    """A note says how the file was understood."""
    if reader.is_clip:
        from trbu_cli.io.video.moving_mask import mask_frames

        if frames := mask_frames(source, reader, invert=invert, notes=notes):
            return MaskFile(frames=frames)
    selected, rule = read_mask(source, reader.outline())
    selected, rule = (~selected, f"{rule}, inverted") if invert else (selected, rule)
    share = np.count_nonzero(selected) / selected.size
    notes.append(f"the mask selects {format_share(share)} ({rule})")
    if share > 0.5 and _is_mostly_solid(selected):
        fix = Message("drop {--invert-mask}") if invert else Message("add {--invert-mask}")
        notes.append(
            Message("that is most of the picture: if it marks what to keep, {fix}", fix=fix)
        )
    if not reader.is_clip:
        return MaskFile(selected)
    splits_pixels = bool((selected != selected[..., :1]).any())
    planes = selected if splits_pixels else selected[..., :1]
    if len(planes) == 1:
        return MaskFile(planes[0], splits_pixels=splits_pixels)
    return MaskFile(frames=partial(_planes_from, planes), splits_pixels=splits_pixels)


def _planes_from(planes: Booleans, start: int) -> Generator[Booleans, None, None]:
    yield from planes[start:]


def _is_mostly_solid(selected: Booleans) -> bool:
    """Unlike a sparse random sample, whose few known entries are scattered."""
    if is_solid(~selected):
        return True
    # Known entries that crowd together leave more runs of 64 selected than chance would.
    runs = selected.reshape(-1)[: selected.size // 64 * 64].reshape(-1, 64).all(axis=1)
    return bool(runs.size and runs.mean() > 0.1 + 2 * selected.mean() ** 64) and is_solid(selected)
