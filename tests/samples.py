"""The bundled pictures, and a score for them."""

from pathlib import Path

import numpy as np
from PIL import Image

SAMPLES = Path(__file__).parent.parent / "sample_data"


def sample(name):
    return np.array(Image.open(SAMPLES / f"{name}.png"))


def psnr(result, truth):
    return 10 * np.log10(255**2 / np.mean((np.asarray(result, float) - truth) ** 2))
