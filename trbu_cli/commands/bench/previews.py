"""Small pictures of a subject and of what became of it, for the sheet."""

import numpy as np

from trbu_cli.commands.bench.cases import Subject
from trbu_cli.commands.report.camera import Previewer
from trbu_cli.core.model import Array, Booleans
from trbu_cli.io.content import Content

_LONGEST_SIDE = 384


def preview(subject: Subject, data: Array, blank: Booleans | None = None) -> Array:
    """The middle frame as RGB, on the subject's own scale. `blank` entries are black."""
    truth = np.asarray(subject.truth)
    unknown = np.broadcast_to(False if subject.unknown is None else subject.unknown, truth.shape)
    camera = Previewer(Content(data=truth, layout=subject.layout), unknown, _LONGEST_SIDE)
    middle = len(camera.frames(truth)) // 2
    hidden = camera.frames(unknown if blank is None else blank)[middle]
    return np.asarray(camera.picture(camera.frames(data)[middle], hidden))
