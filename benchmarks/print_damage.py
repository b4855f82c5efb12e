"""Simulated old prints: toned photographs with borders, lettering and lace, then cracked.

Lengths are in units of 1/`SIDE` of the picture's side, so damage looks alike at any resolution.
"""

import io
import string
from typing import NamedTuple

import numpy as np
from matplotlib import get_data_path
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from scipy.spatial import Voronoi

# Smaller than the size that the finder searches at: more prints then fit in the same time.
SIDE = 384
FINE = 3  # Everything is drawn this much larger, for soft edges.
FONTS = ("DejaVuSans", "DejaVuSerif-Italic", "STIXGeneralItalic", "DejaVuSans-Bold", "cmr10")


class Mix(NamedTuple):
    """What sets the prints of one model apart."""

    widths: tuple[float, float]  # of cracks
    from_edges: float  # the share of branching cracks that start at an edge
    with_solids: float  # the share of prints with beads or rods, which look like wide cracks
    with_borders: float


THIN, WIDE = Mix((0.9, 6.5), 0, 0.45, 0.4), Mix((1, 9.5), 0.3, 0.25, 0.3)


def between(random, low, high):
    """Log-uniform."""
    return np.exp(random.uniform(np.log(low), np.log(high)))


def wave(random, count, period):
    """Noise of about unit size that changes every `period` samples."""
    knots = random.normal(size=int(count / period) + 3)
    return np.interp(np.arange(count) / period + random.random(), np.arange(len(knots)), knots)


def clouds(random, shape, period):
    knots = random.normal(size=[int(side / period) + 2 for side in shape]).astype(np.float32)
    return np.asarray(Image.fromarray(knots).resize(shape[::-1], Image.Resampling.BICUBIC))


class Sheet:
    """A plane of coverage to draw on. Points are complex numbers."""

    def __init__(self, shape):
        self.scale = FINE * np.sqrt(shape[0] * shape[1]) / SIDE
        self.width, self.height = shape[1] * FINE / self.scale, shape[0] * FINE / self.scale
        self.image = Image.new("L", (shape[1] * FINE, shape[0] * FINE))
        self.pen = ImageDraw.Draw(self.image)

    def anywhere(self, random):
        return complex(random.uniform(0, self.width), random.uniform(0, self.height))

    def polygon(self, points, level=1.0):
        self.pen.polygon((np.array(points) * self.scale).view(float).tolist(), int(255 * level))

    def stroke(self, points, widths, levels):
        ends = (points * self.scale).view(float).tolist()
        widths = np.broadcast_to(widths, len(points)) * self.scale
        drawn = np.rint(widths).clip(1)
        levels = 255 * (levels * widths / drawn).clip(0, 1)
        for at in np.flatnonzero(levels[:-1] > 4):
            self.pen.line(ends[2 * at : 2 * at + 4], int(levels[at]), int(drawn[at]))

    def plane(self):
        return np.asarray(self.image.reduce(FINE), np.float32) / 255


def heading(random):
    return np.exp(2j * np.pi * random.random())


class Cracker:
    """Draws the damage of one print, in one style."""

    def __init__(self, shape, random, mix=WIDE):
        self.sheet, self.random, self.mix = Sheet(shape), random, mix
        self.step = between(random, 1.5, 4)
        self.width = max(between(random, *mix.widths), 0.7 * FINE / self.sheet.scale)
        self.roughness = between(random, 0.04, 0.3)
        self.opacity = min(between(random, 0.35, 1.4) * self.width**0.25, 1)
        self.unevenness = random.uniform(0.05, 0.55)
        self.flakiness = random.choice([0, 0.002, 0.005, 0.012])

    def crack(self, start, end, width, roughness, branching=0.0):
        random = self.random
        count = int(abs(end - start) / self.step) + 3
        aside = sum(
            wave(random, count, max(period / self.step, 1)) * period**0.8
            for period in (3, 9, 28, 90)
        )
        aside -= np.linspace(aside[0], aside[-1], count)
        direction = np.exp(1j * np.angle(end - start))
        points = np.linspace(start, end, count) + 1j * direction * roughness * aside
        changes = [wave(random, count, period) for period in (1, 2, 14, 25)]
        widths = width * np.exp(self.unevenness * 0.7 * (changes[0] + changes[2]))
        if random.random() < 0.5:
            widths *= np.linspace(1.2, 0.4, count)
        levels = self.opacity * random.uniform(0.6, 1.15)
        levels *= 1 + self.unevenness * 0.7 * (changes[1] + changes[3])
        self.sheet.stroke(points, widths, levels.clip(0, 1))
        for at in points[random.random(count) < self.flakiness * self.step]:
            self.flake(at, min(width * between(random, 0.8, 4), 16), direction)
        for at in points[random.random(count) < branching * self.step]:
            turn = np.exp(1j * random.choice([-1, 1]) * random.uniform(0.3, 1.6))
            tip = at + (end - start) * turn * between(random, 0.05, 0.5)
            self.crack(at, tip, width * random.uniform(0.4, 0.9), roughness, branching / 2)

    def flake(self, centre, radius, direction):
        random = self.random
        count = random.integers(5, 12) if random.random() < 0.5 else int(8 + 2 * radius)
        radii = np.exp(
            0.3 * wave(random, count, count / 5)
            + random.uniform(0.05, 0.35) * wave(random, count, 1)
        )
        outline = radius * radii * np.exp(2j * np.pi * np.arange(count) / count)
        outline = outline.real + 1j * outline.imag * random.uniform(0.45, 1)
        self.sheet.polygon(centre + direction * outline, min(random.uniform(0.8, 1.6), 1))

    def branches(self):
        for _ in range(self.random.integers(1, 6)):
            start, length = self.sheet.anywhere(self.random), self.random.uniform(30, 380)
            width = self.width * between(self.random, 0.55, 1.4)
            if self.random.random() < self.mix.from_edges:
                across, down = self.random.integers(2) * np.array(
                    [self.sheet.width, self.sheet.height]
                )
                start = self.random.choice([complex(across, start.imag), complex(start.real, down)])
            end = start + length * heading(self.random)
            self.crack(start, end, width, self.roughness, self.random.uniform(0, 0.015))

    def creases(self):
        """Folds: nearly straight, often parallel to an edge, with short cracks beside them."""
        random = self.random
        for _ in range(random.integers(1, 4)):
            along = (
                heading(random)
                if random.random() < 0.6
                else 1j ** random.normal(random.integers(4), 0.04)
            )
            middle, half = self.sheet.anywhere(random), random.uniform(80, 500) * along
            self.crack(middle - half, middle + half, self.width, random.uniform(0.02, 0.07), 0.002)
            for _ in range(random.integers(0, 10)):
                start = middle + half * random.uniform(-1, 1) + 1j * along * random.normal(0, 4)
                end = start + along * random.uniform(10, 60) * np.exp(1j * random.normal(0, 0.15))
                self.crack(start, end, self.width * 0.6, self.roughness)

    def net(self):
        random = self.random
        cells = Voronoi(random.uniform(-150, 600, (random.integers(20, 150), 2)))
        corners = cells.vertices[:, 0] + 1j * cells.vertices[:, 1] * random.uniform(1, 1.8)
        centre, reach = self.sheet.anywhere(random), random.uniform(120, 450)
        for ridge in cells.ridge_vertices:
            ends = corners[ridge]
            if min(ridge) >= 0 and np.abs(ends - centre).max() < reach and random.random() < 0.7:
                width = min(self.width, 3.5) * between(random, 0.5, 1.3)
                self.crack(*ends, width, self.roughness, 0.004)

    def torn_patch(self):
        """With cracks that run out of it, and often at an edge or a corner."""
        random, sheet = self.random, self.sheet
        centre = sheet.anywhere(random)
        across = random.choice([centre.real, centre.real, 0, sheet.width])
        centre = complex(across, random.choice([centre.imag, centre.imag, 0, sheet.height]))
        if random.random() < 0.5:
            self.flake(centre, between(random, 10, 36), heading(random))
        else:  # a strip that has peeled off
            half = random.uniform(20, 70) * heading(random)
            for at in centre + half * random.uniform(-1, 1, int(abs(half) / 4)):
                self.flake(at + random.normal(0, 2), between(random, 4, 11), half / abs(half))
        for _ in range(random.integers(1, 4)):
            end = centre + random.uniform(60, 250) * heading(random)
            self.crack(centre, end, self.width, self.roughness, 0.005)

    def cover(self):
        """How much bare paper shows at each pixel."""
        kinds = [self.branches, self.creases, self.net, self.torn_patch]
        is_drawn = self.random.random(4) < (0.6, 0.35, 0.3, 0.25)
        for draw in np.compress(is_drawn, kinds) if is_drawn.any() else kinds[:1]:
            draw()
        return self.sheet.plane()


def two_cracks(shape):
    """The cover of two plain cracks across a print, for the tests."""
    cracker = Cracker(shape, np.random.default_rng(0))
    cracker.opacity, cracker.unevenness, cracker.flakiness = 1, 0.25, 0
    for start, end in ((30j, 330 + 380j), (350, 60 + 380j)):
        cracker.crack(start, end, 2.5, 0.15)
    return ndimage.gaussian_filter(cracker.sheet.plane(), 0.4)


def ornaments(shape, random, mix):
    """Thin things that belong to the picture: lettering, lace, buttons, beads and rods."""
    sheet = Sheet(shape)
    for _ in range(random.integers(1, 4) * (random.random() < 0.3)):
        path = f"{get_data_path()}/fonts/ttf/{random.choice(FONTS)}.ttf"
        font = ImageFont.truetype(path, between(random, 11, 55) * sheet.scale)
        text = "".join(random.choice([*string.ascii_letters, *"0123456789      "], 14))
        at = sheet.anywhere(random) * sheet.scale
        sheet.pen.text((at.real, at.imag), text, int(random.uniform(150, 255)), font, "mm")
    if random.random() < 0.2:
        start, along, pitch = sheet.anywhere(random), heading(random), between(random, 8, 28)
        turns = np.linspace(0, 2 * np.pi, 30)
        motif = pitch * np.exp(1j * turns) * (0.45 + 0.15 * np.cos(random.integers(7) * turns))
        if random.random() < 0.3:
            motif = pitch * np.array([0, 0.5 + 1.2j, 1])  # braid
        width, level = pitch * random.uniform(0.07, 0.22), random.uniform(0.5, 1)
        for row, column in np.ndindex(random.integers(1, 5), random.integers(4, 14)):
            at = pitch * (column + 1j * row + 0.01j * column**2)
            sheet.stroke(start + along * (at + motif), width, level)
    for _ in range(random.integers(1, 5) * (random.random() < mix.with_solids)):
        start, along, radius = sheet.anywhere(random), heading(random), between(random, 2, 9)
        if random.random() < 0.5:
            corners = np.array([-1j, 1j, 1j, -1j]) + np.array([0, 0, 1, 1]) * between(random, 3, 14)
            sheet.polygon(start + along * radius * corners, random.uniform(0.7, 1))
            continue
        disc, pitch = radius * np.exp(2j * np.pi * np.arange(16) / 16), between(random, 2, 7)
        for step in pitch * radius * np.arange(random.integers(1, 10)):
            sheet.polygon(start + along * (step + 0.004j * step**2 + disc), random.uniform(0.7, 1))
    shading = 1 - random.uniform(0, 0.25) * np.abs(clouds(random, shape, 7))
    return (sheet.plane() * shading).clip(0, 1)


def border(shape, random):
    """The margin of a print: plain, deckled or worn, a little askew, and perhaps only a line."""
    rows, columns = np.indices(shape, np.float32)
    tilt, unit = random.normal(0, 0.008), np.sqrt(shape[0] * shape[1]) / SIDE
    rows, columns = rows + tilt * columns, columns - tilt * rows
    margin = between(random, 1.5, 30) * unit
    sides = (rows, shape[0] - rows, columns, shape[1] - columns)
    top, bottom, left, right = (side + random.normal(0, 3 * unit) - margin for side in sides)
    down, across = np.minimum(top, bottom), np.minimum(left, right)
    radius = random.choice([0, 0, 10, 30]) * unit  # of the corners
    corner = radius - np.hypot((radius - down).clip(0), (radius - across).clip(0))
    depth = np.where(np.maximum(down, across) < radius, corner, np.minimum(down, across))
    if random.random() < 0.4:
        wear = clouds(random, shape, 5 * unit) + clouds(random, shape, 25 * unit)
        depth += wear * unit * random.uniform(0.2, 1.2)
    if random.random() < 0.15:
        depth += 1.5 * unit * np.sin((rows + columns) / (unit * random.uniform(1.5, 4)))
    if random.random() < 0.35:
        depth = np.abs(depth) - between(random, 0.6, 6) * unit
    return (0.5 - depth).clip(0, 1)


def old_print(photo, random, mix=WIDE):
    """An undamaged print in floats, and the colour of its paper."""
    values, shape = photo.astype(np.float32) / 255, photo.shape[:2]
    grey = values @ random.dirichlet((3, 4, 2)).astype(np.float32)
    saturation = random.choice([0, 0, 0, 0, random.uniform(0.3, 1), 1])
    values = grey[..., None] + np.float32(saturation) * (values - grey[..., None])
    if random.random() < 0.4:  # hard studio light
        values = (values - grey.mean() * 0.6) * between(random, 1, 1.8) + grey.mean() * 0.5
    values = values.clip(0, 1) ** np.float32(between(random, 0.65, 2.2))
    values += ornaments(shape, random, mix)[..., None] * (float(random.random() < 0.8) - values)
    if random.random() < 0.7:  # the camera's blur, which cracks do not have
        blur = between(random, 0.35, 1.3)
        values = ndimage.gaussian_filter(values, (blur, blur, 0))
    warmth = np.array([1, random.uniform(-0.1, 0.35), -1]) * random.choice([0, 1, 1, 1, 1, -0.3])
    black = random.uniform(0, 55) + warmth * random.uniform(0, 14)
    white = random.uniform(175, 255) + warmth * random.uniform(0, 25)
    toning = 4 * values * (1 - values) * (warmth * random.uniform(0, 22)).astype(np.float32)
    values = black.astype(np.float32) + values * (white - black).astype(np.float32) + toning
    paper = random.uniform(min(white.mean() - 12, 228), 255)
    paper += (warmth + random.normal(0, 0.15, 3) * warmth.any()) * random.uniform(-3, 25)
    if random.random() < mix.with_borders:
        colour = [white, paper, paper, black][random.integers(4)].astype(np.float32)
        values += border(shape, random)[..., None] * (colour - values)
    return values.clip(0, 255), paper.clip(0, 255)


def cracked(values, paper, random, sign=1, mix=WIDE):
    """Light cracks show the paper, and dark ones hold dirt."""
    shape = values.shape[:2]
    cover = Cracker(shape, random, mix).cover()
    fibres = clouds(random, shape, between(random, 1.2, 4))
    if random.random() < 0.5:  # ragged edges
        cover = (cover * (1 + random.uniform(0.1, 0.6) * fibres * (1.15 - cover))).clip(0, 1)
    cover = ndimage.gaussian_filter(cover, random.uniform(0.2, 0.7))
    colour = (
        paper if sign > 0 else random.uniform(0, 60) * np.array([1.2, 1, 0.8]) ** random.random()
    )
    colour = colour + fibres[..., None] * random.choice([0, 2, 6])
    if sign > 0 and np.ptp(paper) > 4 and random.random() < 0.35:  # yellowed by age
        stain = (clouds(random, shape, 50) + 0.5).clip(0, 1)[..., None]
        colour = colour - stain * np.array([25, 45, 95]) * random.uniform(0.3, 1.2)
    if sign > 0 and random.random() < 0.4:  # a lifted edge casts a shadow
        offset = heading(random) * between(random, 1, 2.5)
        shadow = ndimage.shift(cover, (offset.real, offset.imag), order=1)
        shadow *= (clouds(random, shape, 30) + 0.7).clip(0, 1.5) * random.uniform(0.15, 0.6)
        values = values * (1 - shadow[..., None])
    return (values + cover[..., None] * (colour - values)).astype(np.float32)


def scanned(pictures, random):
    """Each picture as one scanner gives it, with the same grain and dust."""
    shape = pictures[0].shape[:2]
    grain = clouds(random, shape, between(random, 1, 2.2))[..., None] * between(random, 0.5, 5)
    dust = np.zeros(shape, np.float32)
    count = random.choice([0, 0, 10, 60, 200])
    dust.flat[random.integers(dust.size, size=count)] = random.exponential(150, count)
    grain = grain + ndimage.gaussian_filter(dust, 0.7)[..., None]
    sharpening = random.choice([0, 0, 0, random.uniform(0.3, 1.5), -random.uniform(0.2, 0.8)])
    quality = random.choice([0, random.integers(55, 96)])
    for values in pictures:
        values = values + grain
        if sharpening:
            values += sharpening * (values - ndimage.gaussian_filter(values, (1, 1, 0)))
        scan = np.rint(values).clip(0, 255).astype(np.uint8)
        if quality:
            Image.fromarray(scan).save(file := io.BytesIO(), "JPEG", quality=int(quality))
            scan = np.asarray(Image.open(file))
        yield scan


def framed(photo, random):
    """A random part of a PIL picture, at one of many resolutions."""
    photo.draft("RGB", (600, 600))
    width, height = (side * random.uniform(0.5, 1) for side in photo.size)
    left, top = (random.uniform(0, room) for room in (photo.width - width, photo.height - height))
    factor = min(SIDE * between(random, 0.42, 1.45) / np.sqrt(width * height), 1)
    size, box = (
        (round(width * factor), round(height * factor)),
        (left, top, left + width, top + height),
    )
    part = np.asarray(photo.convert("RGB").resize(size, Image.Resampling.LANCZOS, box))
    return part[:, :: random.choice([1, -1])]
