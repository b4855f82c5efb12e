"""Dirt, line scratches and the look of old film, planted in clips of (frames, rows, columns, 3).

The damage comes with its opacity at each pixel of each frame.
"""

import io

import av
import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage


def read_clip(path, size=None, frames=slice(None)):
    with av.open(str(path)) as container:
        width, height = size or (None, None)
        decoded = list(container.decode(video=0))[frames]
        return np.array([f.to_ndarray(format="rgb24", width=width, height=height) for f in decoded])


def dirt(clip, random, count=8, *, scale=1.0, faintest=0.3, softness=None):
    """Specks, flakes and hairs that last one frame: light or dark, some tinted or translucent."""
    damaged, opacity = clip.copy(), np.zeros(clip.shape[:3], np.float32)
    for frame, covered in zip(damaged, opacity, strict=True):
        for _ in range(count):
            shape = _hair(random, scale) if random.random() < 0.15 else _flake(random, scale)
            blur = random.uniform(0.2, 1.1) * scale**0.5 if softness is None else softness
            cover = ndimage.gaussian_filter(np.pad(shape, 6), blur)
            cover *= (
                random.uniform(0.85, 1) if random.random() < 0.6 else random.uniform(faintest, 0.85)
            )
            if random.random() < 0.25:
                mottle = ndimage.gaussian_filter(random.normal(size=cover.shape), 2)
                cover *= 1 - 2 * np.abs(mottle).clip(0, 0.3)
            level = abs(random.choice([0, 255]) - min(random.exponential(22), 90))
            colour = level + random.normal(0, random.choice([0, 0, 8, 25]), 3)
            top, left = random.integers(covered.shape) - np.array(cover.shape) // 2
            cover = cover[max(-top, 0) :, max(-left, 0) :]
            top, left = max(top, 0), max(left, 0)
            box = np.s_[top : top + len(cover), left : left + cover.shape[1]]
            cover = cover[: len(covered) - top, : covered.shape[1] - left]
            frame[box] = _blend(frame[box], cover, colour)
            covered[box] = np.maximum(covered[box], cover)
    return damaged, opacity


def _flake(random, scale):
    radius = scale * np.exp(random.uniform(np.log(1.0), np.log(17)))
    angles = np.linspace(0, 2 * np.pi, random.choice([5, 7, 12, 24]), endpoint=False)
    ragged = random.uniform(0, 0.55)
    corners = radius * np.exp(1j * angles) * random.uniform(1 - ragged, 1 + ragged / 2, len(angles))
    corners = corners.real + 1j * corners.imag * random.uniform(0.45, 1)
    return _drawn(corners * np.exp(1j * random.uniform(0, np.pi)), 0)


def _hair(random, scale):
    turns = random.normal(random.normal(0, 0.12), 0.2, random.integers(6, 28))
    path = np.cumsum(2.5 * scale * np.exp(1j * (random.uniform(0, 7) + np.cumsum(turns))))
    return _drawn(path, round(3 * random.uniform(1, 2.3) * scale**0.5))


def _drawn(points, width):
    """A polygon, or a line of `width` thirds of a pixel."""
    xy = 3 * np.array([points.real - points.real.min(), points.imag - points.imag.min()]) + 6
    sheet = Image.new("L", tuple(int(side) + 9 for side in xy.max(axis=1)))
    if width:
        ImageDraw.Draw(sheet).line(xy.T.ravel().tolist(), 255, width)
    else:
        ImageDraw.Draw(sheet).polygon(xy.T.ravel().tolist(), 255)
    return np.asarray(sheet.reduce(3)) / 255


def scratch(
    clip,
    column,
    *,
    level=240,
    opacity=0.6,
    width=0.7,
    wander=1.0,
    slope=0.0,
    rows=(0, 1),
    frames=slice(None),
    seed=0,
):
    """A near-vertical line. `width` is its deviation, and `rows` are shares of the height."""
    random, (count, height, breadth) = np.random.default_rng(seed), clip.shape[:3]
    damaged, covered = clip.copy(), np.zeros(clip.shape[:3], np.float32)
    drift = ndimage.gaussian_filter1d(random.normal(size=count), 3) * 3.2 * wander
    y = np.arange(height)[:, None]
    for time in range(count)[frames]:
        centre = column + drift[time] + slope * (y - height / 2)
        depth = 1 + 0.6 * ndimage.gaussian_filter1d(random.normal(size=y.shape), 8, axis=0)
        depth *= (y >= rows[0] * height) & (y < rows[1] * height)
        profile = np.exp(-0.5 * ((np.arange(breadth) - centre) / width) ** 2)
        covered[time] = (opacity * depth * profile).clip(0, 1)
        damaged[time] = _blend(clip[time], covered[time], level)
    return damaged, covered


def ball(clip, random):
    """Not damage: something small and plain that flies through the scene, blurred by its speed."""
    clip, size = clip.copy(), np.array(clip.shape[1:3])
    place, speed = random.uniform(0, size), random.normal(0, random.choice([8, 16, 36]), 2)
    radius, exposure = random.uniform(1.5, 7), random.uniform(0.05, 0.5)
    colour = random.choice([20, 120, 235, 235]) + random.normal(0, random.choice([3, 40]), 3)
    for frame in clip:
        speed = np.where((place + speed < 0) | (place + speed >= size), -speed, speed)
        place, speed = place + speed, speed + random.normal(0, 0.7, 2)
        reach = int(radius + exposure * np.abs(speed).max()) + 2
        box = tuple(slice(max(int(at) - reach, 0), max(int(at) + reach + 1, 0)) for at in place)
        y, x = (np.arange(side)[part] for side, part in zip(size, box, strict=True))
        path = place + np.linspace(-0.5, 0.5, 15)[:, None] * exposure * speed
        discs = [(radius + 0.5 - np.hypot(y[:, None] - a, x - b)).clip(0, 1) for a, b in path]
        frame[box] = _blend(frame[box], np.mean(discs, axis=0), colour)
    return clip


def figure(clip, random):
    """Not damage: a figure that runs through the scene, with limbs that swing fast."""
    size, length, exposure = (
        np.array(clip.shape[1:3]),
        random.uniform(8, 30),
        random.uniform(0.1, 0.5),
    )
    place, speed = random.uniform(0.2, 0.8, 2) * size, random.normal(0, (1.5, 6))
    colours = random.uniform(0, 255, (6, 3, 1)) + random.normal(0, 20, (6, 3, 3))
    colours[random.random((6, 3)) < 0.3] = random.choice([15, 240])
    widths = random.uniform(0.05, 0.4, (6, 3)) * length
    limbs = random.integers(2, 7)
    phases, rates = random.uniform(0, 7, (6, 3)), random.uniform(0.05, 0.7, (6, 3))
    frames = []
    for time, frame in enumerate(clip):
        exposures = []
        for moment in time + np.array([-0.5, -0.25, 0, 0.25, 0.5]) * exposure:
            sheet = Image.fromarray(frame)
            y, x = (place + moment * speed) % size
            angles = phases + 1.2 * np.sin(phases + moment * rates)
            joints = (
                x + 1j * y + np.cumsum(np.pad(length * np.exp(1j * angles), [(0, 0), (1, 0)]), 1)
            )
            for limb, part in np.ndindex(limbs, 3):
                ends = [(end.real, end.imag) for end in joints[limb, part : part + 2]]
                colour = tuple(colours[limb, part].clip(0, 255).astype(int))
                ImageDraw.Draw(sheet).line(ends, colour, int(widths[limb, part]) + 1)
            exposures.append(np.asarray(sheet))
        change = np.mean(exposures, axis=0, dtype=np.float32) - frame
        frames.append((frame + ndimage.gaussian_filter(change, (0.6, 0.6, 0))).clip(0, 255))
    return np.rint(frames).astype(np.uint8)


def panned(clip, size, random, speed):
    """A window of `size`, as (rows, columns), that moves over the clip and shakes a little."""
    room = np.array(clip.shape[1:3]) - size
    path = random.uniform(0, room) + np.cumsum(
        random.normal(0, (speed / 3, speed)) + random.normal(0, speed / 8, (len(clip), 2)), axis=0
    )
    corners = np.abs((path + room) % np.maximum(2 * room, 1) - room).astype(int).clip(0, room)
    return np.array(
        [f[y : y + size[0], x : x + size[1]] for f, (y, x) in zip(clip, corners, strict=True)]
    )


def shaken(clip, random):
    """Sharpened, then blurred along the rows by an amount that changes from frame to frame."""
    frames = []
    for frame in clip.astype(np.float32):
        frame = 2.5 * frame - 1.5 * ndimage.gaussian_filter(frame, (1, 1, 0))
        frames.append(ndimage.gaussian_filter1d(frame, random.uniform(0.1, 1.1), axis=1))
    return np.rint(frames).clip(0, 255).astype(np.uint8)


def aged(clip, random, *, grey=False, grain=0.0, flicker=0.0, contrast=1.0):
    """The look of an old print. `grain` is in levels, and `flicker` a share of the brightness."""
    frames = []
    for frame in clip.astype(np.float32):
        frame = frame.mean(axis=2, keepdims=True).repeat(3, axis=2) if grey else frame
        frame = (128 + contrast * (frame - 128)) * (1 + flicker * random.normal())
        if grain:
            noise = ndimage.gaussian_filter(
                random.standard_normal(frame.shape[:2], np.float32), 0.5
            )
            frame = frame + (grain / noise.std() * noise)[..., None]
        frames.append(frame.round().clip(0, 255).astype(np.uint8))
    return np.array(frames)


def compressed(clip, crf):
    """Through H.264 and back."""
    file = io.BytesIO()
    with av.open(file, "w", "matroska") as container:
        options = {"crf": str(crf), "preset": "veryfast", "threads": "1"}
        stream = container.add_stream("libx264", 25, options)
        stream.height, stream.width = clip.shape[1:3]
        for frame in clip:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, "rgb24")))
        container.mux(stream.encode())
    with av.open(io.BytesIO(file.getvalue())) as container:
        return np.array([frame.to_ndarray(format="rgb24") for frame in container.decode(video=0)])


def _blend(under, cover, colour):
    return np.rint(under + cover[..., None] * (np.clip(colour, 0, 255) - under.astype(float)))
