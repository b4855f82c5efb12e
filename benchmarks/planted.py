"""Defects planted in 8-bit pictures of (rows, columns, channels), for the benchmark and the tests.

Each function returns the damaged picture and a label for each defect's pixels. A defect is planted
where it changes the picture by at least `VISIBLE` levels: white on white is no defect to find.
"""

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

VISIBLE = 48


def pixels(picture, random, count=60):
    """Hot (255) or dead (0), in one channel or in all."""
    damaged, labels = picture.copy(), np.zeros(picture.shape[:2], int)
    while labels.max() < count:
        at = tuple(random.integers(labels.shape))
        channel = slice(None) if random.random() < 0.5 else random.integers(picture.shape[2])
        value = random.choice([0, 255])
        if not labels[at] and np.abs(picture[*at, channel] - float(value)).max() >= VISIBLE:
            damaged[*at, channel], labels[at] = value, labels.max() + 1
    return damaged, labels


def lines(picture, random, count=6):
    """Rows and columns at 0 or 255, one or two pixels wide, whole or from some point on."""
    damaged, labels = picture.copy(), np.zeros(picture.shape[:2], int)
    for label in range(1, count + 1):
        view, marks = (damaged, labels) if label % 2 else (damaged.swapaxes(0, 1), labels.T)
        while True:
            row, value = random.integers(1, len(view) - 3), random.choice([0, 255])
            start = random.choice([0, random.integers(view.shape[1] // 2)])
            at = slice(row, row + random.integers(1, 3)), slice(start, None)
            if np.abs(view[at] - float(value)).mean() >= VISIBLE:
                view[at], marks[at] = value, label
                break
    return damaged, labels


def dust(picture, random, count=30, *, largest=4, softness=0.5, faintest=0.7):
    """Black or white ellipses: by default soft, 2 to 8 pixels across and 70% to 100% opaque."""
    damaged, labels = picture.astype(float), np.zeros(picture.shape[:2], int)
    rows, columns = np.indices(labels.shape)
    while labels.max() < count:
        y, x = random.uniform(0, labels.shape)
        turned = (columns - x + 1j * (rows - y)) * np.exp(1j * random.uniform(0, np.pi))
        radius = random.uniform(1.5, largest)
        inside = np.hypot(turned.real, turned.imag / random.uniform(0.67, 1)) <= radius
        opacity, value = random.uniform(faintest, 1), random.choice([0, 255])
        if labels[inside].any() or opacity * abs(picture[inside].mean() - value) < VISIBLE:
            continue
        cover = opacity * ndimage.gaussian_filter(inside.astype(float), softness)[..., None]
        damaged += cover * (value - damaged)
        labels[inside] = labels.max() + 1
    return damaged.round().astype(np.uint8), labels


def scratches(picture, random, count=4):
    """Straight black or white lines, 1 to 3 pixels wide and at least 60 long."""
    damaged, labels = picture.copy(), np.zeros(picture.shape[:2], int)
    while labels.max() < count:
        ends, value = random.uniform(0, labels.shape[::-1], (2, 2)), random.choice([0, 255])
        canvas = Image.new("L", labels.shape[::-1])
        ImageDraw.Draw(canvas).line(ends.ravel().tolist(), 1, int(random.integers(1, 4)))
        line = np.asarray(canvas) > 0
        if np.hypot(*(ends[0] - ends[1])) >= 60 and abs(picture[line].mean() - value) >= VISIBLE:
            damaged[line], labels[line] = value, labels.max() + 1
    return damaged, labels


def found(marked, labels):
    """For each defect, whether at least 80% of its pixels are marked."""
    return ndimage.mean(marked, labels, np.unique(labels)[1:]) >= 0.8
