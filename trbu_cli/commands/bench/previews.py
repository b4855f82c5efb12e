"""Small pictures of a dataset and its results, for the contact sheet."""

import numpy as np

from trbu_cli.commands.bench.cases import Dataset
from trbu_cli.commands.report.preview import Previewer
from trbu_cli.core.model import Array, Booleans
from trbu_cli.io.content import Content

_LONGEST_SIDE = 384


def preview(dataset: Dataset, data: Array, blank: Booleans | None = None) -> Array:
    """The middle frame as RGB, on the dataset's own scale. `blank` entries are black."""
    truth = np.asarray(dataset.truth)
    unknown = np.broadcast_to(False if dataset.missing is None else dataset.missing, truth.shape)
    camera = Previewer(Content(data=truth, layout=dataset.layout), unknown, _LONGEST_SIDE)
    middle = len(camera.frames(truth)) // 2
    hidden = camera.frames(unknown if blank is None else blank)[middle]
    return np.asarray(camera.picture(camera.frames(data)[middle], hidden))
