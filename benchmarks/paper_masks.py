"""Rebuild the inputs of the paper's text and graffiti experiment, as its authors' script does.

    python -m benchmarks.paper_masks printedtext.png llama.jpg P.mat OUT

The two pictures are samples of MATLAB's Image Processing Toolbox, and P.mat is the authors'.
"""

import argparse
from pathlib import Path

import h5py
import numpy as np
from PIL import Image
from scipy.ndimage import uniform_filter


def text_holes(page: Path) -> Image.Image:
    """What is darker than 0.8 of its surroundings' mean, reduced to 256×256."""
    grey = np.asarray(Image.open(page).convert("L"), float)
    surroundings = uniform_filter(
        grey, [2 * (side // 16) + 1 for side in grey.shape], mode="nearest"
    )
    paper = Image.fromarray(np.uint8(255) * (grey > 0.8 * surroundings))
    return Image.fromarray(np.asarray(paper.resize((256, 256), Image.Resampling.BICUBIC)) <= 128)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("page", "llama", "graffiti", "out"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    text_holes(given.page).save(given.out / "text.png")
    with h5py.File(given.graffiti) as file:
        Image.fromarray(file["P"][0].T == 0).save(given.out / "graffiti.png")
    llama = Image.open(given.llama).convert("RGB")
    llama.resize((384, 256), Image.Resampling.BICUBIC).save(given.out / "llama.png")


if __name__ == "__main__":
    main()
