"""Small 8-bit pictures of visual data, for the sheet."""

import numpy as np
from PIL import Image

from trbu_cli.bench.cases import Subject
from trbu_cli.layout import as_visual
from trbu_cli.model import Array

_LONGEST_SIDE = 384


def preview(data: Array, subject: Subject) -> Array:
    """The middle frame as RGB, on the scale of the subject's own middle frame."""
    frame, truth = (_middle_frame(array, subject) for array in (data, np.asarray(subject.truth)))
    if frame.dtype != np.uint8:
        shown = np.isfinite(truth)
        if subject.unknown is not None:
            shown &= ~_middle_frame(subject.unknown, subject)
        known = truth[shown] if shown.any() else np.zeros(1)
        low, high = float(known.min()), float(known.max())
        levels = (np.nan_to_num(frame.astype(float)) - low) / (high - low or 1)
        frame = np.rint(255 * levels.clip(0, 1)).astype(np.uint8)
    picture = Image.fromarray(np.ascontiguousarray(np.broadcast_to(frame, (*frame.shape[:2], 3))))
    picture.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
    return np.asarray(picture)


def _middle_frame(data: Array, subject: Subject) -> Array:
    frames = as_visual(data, subject.layout or "")
    return np.asarray(frames[len(frames) // 2, ..., : 3 if frames.shape[3] >= 3 else 1])
