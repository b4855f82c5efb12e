"""Simulated shots: a jointed figure that moves among look-alikes, behind poles, before parallax."""

import cv2
import numpy as np

SIZE = (208, 160)  # columns and rows


def similarity(angle, scale, shift, stretch=1.0):
    cosine, sine = scale * np.cos(angle), scale * np.sin(angle)
    return np.array(
        [[cosine * stretch, -sine, shift[0]], [sine * stretch, cosine, shift[1]], [0, 0, 1]]
    )


def wave(random, amplitude, slowest=60, fastest=8):
    """A smooth function of time."""
    rates, phases = 2 * np.pi / random.uniform(fastest, slowest, 2), random.uniform(0, 7, 2)
    return lambda time: amplitude * np.sin(rates * time + phases).mean()


def crop(random, photograph, side):
    taken = int(min(side * np.exp(random.uniform(-0.7, 1.6)), *photograph.shape[:2]))
    top, left = (random.integers(length - taken + 1) for length in photograph.shape[:2])
    part = cv2.resize(
        photograph[top : top + taken, left : left + taken],
        (side, side),
        interpolation=cv2.INTER_AREA,
    )
    return part if random.random() < 0.6 else np.ascontiguousarray(part[..., random.permutation(3)])


def texture(random, photograph):
    """Plain cloth and paint are common on objects."""
    pixels = crop(random, photograph, 96).astype(np.float32)
    mean = pixels.mean((0, 1))
    if random.random() < 0.4:
        mean = random.uniform(10, 245) + random.normal(0, random.choice([8, 50]), 3)
        pixels = mean + (pixels - pixels.mean((0, 1))) * random.uniform(0.15, 0.8)
    return pixels.clip(0, 255).astype(np.uint8)


class Part:
    """A textured outline that starts at the origin and points along x, with parts of its own."""

    def __init__(self, random, textures, length, width, depth=0):
        count = random.integers(5, 14)
        turns = (np.arange(count) + random.uniform(0, 0.8, count)) / count * 2 * np.pi
        circle = np.column_stack([np.cos(turns), np.sin(turns)])
        circle = np.sign(circle) * np.abs(circle) ** random.uniform(0.4, 1)
        points = circle * random.uniform(0.75, 1.1, (count, 1)) * [length / 2, width / 2]
        for _ in range(random.integers(3)):  # round the corners
            ahead = np.roll(points, -1, 0)
            points = np.stack(
                [0.75 * points + 0.25 * ahead, 0.25 * points + 0.75 * ahead], 1
            ).reshape(-1, 2)
        self.points = points + np.array([0.4 * length * bool(depth), 0])
        self.texture = textures[random.integers(len(textures))]
        self.slide, self.origin = (
            random.normal(0, random.choice([0.05, 0.8]), 2),
            random.uniform(0, 96, 2),
        )
        self.light = wave(random, random.choice([0.03, 0.25]))
        self.limbs = []
        for _ in range(random.integers(0, (7, 2, 1)[depth])):
            joint = (
                self.points[random.integers(len(points))] * 0.75 if not depth else [0.8 * length, 0]
            )
            angle = np.arctan2(joint[1], joint[0]) + random.normal(0, 0.6)
            own = length * random.uniform(0.3, 0.9)
            limb = Part(
                random,
                textures,
                own,
                max(own * random.choice([0.08, 0.2, 0.35, 0.8]), 2),
                depth + 1,
            )
            swing = wave(random, random.choice([0.05, 0.5, 1.3]), 40)
            self.limbs.append((limb, joint, angle, swing, random.random() < 0.5))
        for _ in range(0 if depth else random.integers(4)):  # patches, such as a window or a bag
            patch = Part(random, textures, *random.uniform(0.2, 0.5, 2) * length, 2)
            place = random.uniform(-0.3, 0.3, 2) * [length, width]
            self.limbs.append((patch, place, random.uniform(0, 7), wave(random, 0.2), True))

    def placed(self, pose, time):
        """Each part from the back to the front, with its pose."""
        parts = [(self, pose)]
        for limb, joint, angle, swing, is_in_front in self.limbs:
            own = limb.placed(pose @ similarity(angle + swing(time), 1, joint), time)
            parts = parts + own if is_in_front else own + parts
        return parts

    def draw(self, frame, truth, pose, time, label):
        points = self.points @ pose[:2, :2].T + pose[:2, 2]
        low, high = np.clip([points.min(0) - 1, points.max(0) + 2], 0, SIZE).astype(int)
        if (high - low).min() < 1:
            return
        area, alpha = (
            np.s_[low[1] : high[1], low[0] : high[0]],
            np.zeros((high - low)[::-1], np.uint8),
        )
        cv2.fillPoly(alpha, [((points - low) * 8).astype(np.int32)], 255, cv2.LINE_AA, 3)
        alpha = alpha * np.float32(1 / 255)
        if label is None:  # a shadow
            frame[area] *= 1 - self.darkness * alpha[..., None]
            return
        matrix = similarity(0, 1, -low) @ pose @ similarity(0, 1, time * self.slide - self.origin)
        pixels = cv2.warpAffine(
            self.texture, matrix[:2], tuple(high - low), borderMode=cv2.BORDER_REFLECT
        )
        frame[area] += alpha[..., None] * (pixels * np.float32(1 + self.light(time)) - frame[area])
        truth[area] += alpha * (label - truth[area])

    darkness = 0.45


class Cord:
    """A line too thin to outline, such as a leash. Its label is wider than it is."""

    def __init__(self, random):
        self.length, self.colour = (
            random.uniform(30, 130),
            random.choice([20, 235]) + random.normal(0, 12, 3),
        )
        self.opacity = random.uniform(0.15, 0.7)

    def placed(self, pose, time):
        return [(self, pose)]

    def draw(self, frame, truth, pose, time, label):
        if label is None:
            return
        ends = (8 * np.array([[0, 0, 1], [self.length, 0, 1]]) @ pose[:2].T).astype(int).tolist()
        alpha = cv2.line(
            np.zeros(truth.shape, np.uint8), *ends, 255, 1, cv2.LINE_AA, 3
        ) / np.float32(255)
        at = np.nonzero(alpha)
        frame[at] += self.opacity * alpha[at][:, None] * (self.colour - frame[at])
        if label:
            truth[cv2.dilate(alpha, np.ones((2, 2))) > 0.4] = 1


class Figure:
    def __init__(self, random, textures, place, velocity, length):
        self.body = Part(random, textures, length, length * random.uniform(0.3, 0.9))
        heading = random.uniform(0, 7)
        for _ in range(random.integers(1, 5) * (random.random() < 0.2)):
            joint, angle = random.normal(0, 0.15 * length, 2), heading + random.normal(0, 0.15)
            self.body.limbs.append((Cord(random), joint, angle, wave(random, 0.15, 90, 25), False))
        self.place, self.velocity, self.angle = place, velocity, random.uniform(0, 7)
        self.turn, self.stretch = (
            wave(random, random.choice([0.05, 0.6]), 120, 30),
            wave(random, random.choice([0.03, 0.5]), 120, 30),
        )
        self.sway = [
            wave(random, random.choice([1, 8, 35]), 90, random.choice([20, 8])) for _ in range(2)
        ]
        self.growth = random.normal(0, random.choice([0.002, 0.002, 0.02, 0.02, 0.14]))
        self.shadow = similarity(random.normal(0, 0.4), 1, [0, 0.6 * length]) @ np.diag([1, 0.3, 1])
        self.has_shadow = random.random() < 0.4

    def draw(self, frame, truth, time, label):
        place = self.place + self.velocity * time + [each(time) for each in self.sway]
        rise = 1.2 * np.sin(self.growth * time / 1.2)  # it comes near, and goes off again
        scale = np.exp(max(rise, -0.9))
        own = similarity(self.angle + self.turn(time), scale, [0, 0], 1 + self.stretch(time))
        for pose, mark in [(self.shadow @ own, None)] * self.has_shadow + [(own, label)]:
            for part, placed in self.body.placed(similarity(0, 1, place) @ pose, time):
                part.draw(frame, truth, placed, time, mark)


def shot(random, photographs, length):
    """Each frame as RGB bytes, with the share of each pixel that shows the object."""
    scene, *others = (photographs[k] for k in random.integers(len(photographs), size=4))
    sources = [scene] if random.random() < 0.3 else others
    textures = [texture(random, sources[k % len(sources)]) for k in range(random.integers(1, 8))]
    back, middle = crop(random, scene, 320), np.array(SIZE) / 2
    if random.random() < 0.15:  # the object has the very colours of the scene
        textures[0] = np.ascontiguousarray(back[110:206, 110:206])
    pan = random.normal(0, random.choice([0.1, 1.5, 4, 9]), 2) * [1, 0.3]
    size = np.exp(random.uniform(np.log(14), np.log(95)))
    drift = random.normal(0, random.choice([0.2, 0.6, 3]), 2) * [1, 0.4]
    figure = Figure(
        random, textures, middle + random.normal(0, 12, 2) - drift * length / 3, drift, size
    )

    def passing(speed):
        velocity = pan * speed + random.normal(0, random.choice([0.05, 1]), 2) * [1, 0.2]
        return middle + random.normal(0, 45, 2) - velocity * random.uniform(0, length), velocity

    behind = [
        Figure(
            random,
            textures if random.random() < 0.3 else [texture(random, scene)],
            *passing(random.uniform(0.6, 1.5)),
            size * random.uniform(0.4, 1.5),
        )
        for _ in range(random.integers(5))
    ]
    poles = [
        (
            Part(random, [texture(random, scene)], 400, random.choice([3, 6, 12, 30]), 2),
            *passing(random.uniform(1.2, 2.5)),
            random.normal(1.57, 0.3),
        )
        for _ in range(random.choice([0, 0, 0, 1, 2, 4]))
    ]
    shake, zoom = (
        [wave(random, random.choice([0, 2, 10]), 40, 5) for _ in range(2)],
        random.normal(0, 0.004),
    )
    columns, rows = np.meshgrid(*(np.arange(side, dtype=np.float32) for side in SIZE))
    depth = 1 + random.choice([0, 0.5]) * np.tanh(
        (rows - random.uniform(0, 160)) / random.choice([3, 80])
    )
    ripple, noise = 1.5 * (random.random() < 0.25), random.uniform(0.3, 3)
    light, blur, quality = (
        wave(random, 0.15, 120, 30),
        random.uniform(0.3, 0.9),
        int(random.integers(55, 98)),
    )
    for time in range(length):
        x, y = (
            (
                (plane - middle[k]) * np.exp(zoom * time)
                + 160
                - pan[k] * time * depth
                + shake[k](time)
            ).astype(np.float32)
            for k, plane in enumerate((columns, rows))
        )
        if ripple:
            x, y = (
                it + ripple * cv2.resize(random.standard_normal((26, 14), np.float32), SIZE)
                for it in (x, y)
            )
        frame = cv2.remap(back, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT).astype(
            np.float32
        )
        frame, truth = (
            cv2.blur(frame, (1 + 2 * int(abs(pan[0]) / 5), 1)),
            np.zeros(SIZE[::-1], np.float32),
        )
        for other in behind:
            other.draw(frame, truth, time, 0)
        figure.draw(frame, truth, time, 1)
        for pole, place, velocity, angle in poles:
            pose = similarity(angle, 1, place + velocity * time) @ similarity(0, 1, [-160, 0])
            pole.draw(frame, truth, pose, 0, 0)
        frame = cv2.GaussianBlur(frame, (0, 0), blur) * (1 + light(time))
        frame += noise * random.standard_normal((*truth.shape, 1), np.float32)
        packed = cv2.imencode(
            ".jpg", frame.clip(0, 255).astype(np.uint8), [cv2.IMWRITE_JPEG_QUALITY, quality]
        )[1]
        yield cv2.imdecode(packed, cv2.IMREAD_COLOR), truth
