"""Holes that are drawn at any size: text, scratches and boxes."""

import string

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from trbu_cli.core.model import Booleans


def draw(name: str, rows: int, columns: int, seed: int) -> Booleans:
    """True at the holes."""
    rng = np.random.default_rng(seed)
    canvas = Image.new("1", (columns, rows))
    pen, size = ImageDraw.Draw(canvas), np.array([columns, rows])
    side = min(rows, columns)
    if name == "text":
        height = max(side // 14, 8)
        font = ImageFont.load_default(height)
        for top in range(0, rows, 3 * height // 2):
            line = "".join(rng.choice(list(string.ascii_letters + 10 * " "), 3 * columns // height))
            pen.text((0, top), line, fill=1, font=font)
    elif name == "scratches":
        for _ in range(12):
            path = size * rng.random(2) + np.cumsum(rng.normal(scale=side / 8, size=(5, 2)), axis=0)
            pen.line(path.ravel().tolist(), fill=1, width=max(side // 100, 1), joint="curve")
    else:
        for _ in range(6):
            extent = side * rng.uniform(0.05, 0.12, 2)
            corner = (size - extent) * rng.random(2)
            pen.rectangle([*corner, *(corner + extent)], fill=1)
    return np.asarray(canvas.convert("L")).astype(bool)
