"""Train the network that weighs the cues of `--follow`.

    pip install torch onnx
    python -m training.follow.fit PHOTOGRAPHS

It takes about 40 minutes on one core with bfloat16 instructions, and 3 GB. The network follows
simulated objects while it learns, so it meets its own mistakes. The shipped weights saw the 91
photographs that `training/damage/fit_pictures.py` names, and no real clip.
"""

import argparse
from collections import deque
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import nn
from torch.nn import functional

from training.damage.model import Convolution, layer
from training.follow.shots import shot
from trbu_cli.core.boxes import Box
from trbu_cli.find.follow.tracker import CUES, SIDE, Tracker, outlined

WEIGHTS, STEPS, BATCH, RATE = "trbu_cli/find/follow/weights.onnx", 12_000, 12, 0.004
_NEW_PER_STEP, _KEPT = 3, 4000  # examples
_WIDTHS = (24, 32, 48, 64)


class Network(nn.Module):
    """A U-Net that starts at half the resolution."""

    def __init__(self):
        super().__init__()
        steps, first, last = list(pairwise(_WIDTHS)), _WIDTHS[0], _WIDTHS[-1]
        self.first = nn.Sequential(layer(CUES, first, 2, 2), layer(first, first))
        self.down = nn.ModuleList(nn.Sequential(layer(a, b, 2, 2), layer(b, b)) for a, b in steps)
        self.bottom = nn.Sequential(layer(last, last), layer(last, last))
        self.whole = Convolution(last, last, 1, gain=0.5)
        self.narrow = nn.ModuleList(Convolution(b, a, 1, gain=0.5) for a, b in steps)
        self.up = nn.ModuleList(layer(a, a) for a, _ in steps)
        self.last = Convolution(first, 4, 3, gain=0.1)

    def forward(self, cues):
        levels = [self.first(cues.contiguous(memory_format=torch.channels_last))]
        for down in self.down:
            levels.append(down(levels[-1]))
        planes = levels.pop()
        planes = planes + self.bottom(planes + self.whole(planes.mean((2, 3), keepdim=True)))
        for narrow, up in zip(self.narrow[::-1], self.up[::-1], strict=True):
            planes = up(levels.pop() + functional.interpolate(narrow(planes), scale_factor=2.0))
        return functional.pixel_shuffle(self.last(planes), 2) + cues[:, 3:4]


def rough_area(random, truth):
    """A box, or a lasso, as a user would draw it."""
    marked, slack = (truth > 0.5).astype(np.uint8), random.choice([0, 0.04, 0.12])
    if random.random() < 0.3:
        hull = cv2.convexHull(cv2.findNonZero(marked))
        reach = 3 + 2 * int(random.uniform(0, 0.15) * max(Box.around(marked > 0).shape))
        return cv2.dilate(cv2.fillConvexPoly(marked, hull, 1), np.ones((reach, reach))).astype("f4")
    box, area = Box.around(marked > 0), np.zeros_like(truth)
    top, left, bottom, right = (random.uniform(0, slack * max(box.shape), 4)).astype(int)
    area[
        max(box.top - top, 0) : box.bottom + bottom, max(box.left - left, 0) : box.right + right
    ] = 1
    return area


def examples(network, photographs, random):
    """Cues and the true mask, in their box, as the network follows one shot after another."""
    made, truth = [], None

    def segment(cues, box):
        wanted = cv2.resize(truth[box.slices], (SIDE, SIDE))
        made.append(torch.from_numpy(np.concatenate([cues, wanted[None]])).bfloat16())
        with torch.no_grad(), torch.autocast("cpu", torch.bfloat16):
            return network(torch.from_numpy(cues[None])).float().sigmoid()[0, 0].numpy()

    while True:
        frames = shot(random, photographs, random.choice([4, 12, 24, 40]))
        (first, truth), (second, _) = next(frames), next(frames)
        if (truth > 0.5).sum() < 40:
            continue
        mask = outlined(
            first, rough_area(random, truth), second if random.random() < 0.6 else None, segment
        )
        is_usable = random.random() < 0.3 and (mask > 0.5).sum() > 20
        tracker, misses = Tracker(first, mask if is_usable else truth, segment), 0
        for frame, truth in frames:
            mask = tracker.advance(frame)
            overlap = np.minimum(mask, truth).sum() / (np.maximum(mask, truth).sum() + 1)
            misses = misses + 1 if overlap < 0.3 else 0
            if misses > 5:
                break
        yield from made
        made.clear()


def loss_of(logits, truth):
    """To miss a part of the object is worse than to take a little of its surroundings."""
    entropy = functional.binary_cross_entropy_with_logits(
        logits, truth, pos_weight=torch.tensor(3.0)
    )
    mask = logits.sigmoid()
    shared, either = (
        (each).sum((1, 2, 3)) + 30 for each in (mask * truth, truth + 0.5 * mask * (1 - truth))
    )
    return 2 * entropy + (1 - shared / either).mean()


def train(photographs, steps, output):
    random, network = np.random.default_rng(0), Network()
    matrices = [each for each in network.parameters() if each.ndim == 2 and len(each) > 5]
    others = [each for each in network.parameters() if each.ndim == 1 or len(each) <= 5]
    optimizers = (
        torch.optim.Muon(matrices, weight_decay=0.03, ns_steps=4, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam(others),
    )
    stream, kept, losses = examples(network, photographs, random), deque(maxlen=_KEPT), []
    for step in range(1, steps + 1):
        kept.extend(next(stream) for _ in range(_NEW_PER_STEP if kept else 200))
        batch = torch.stack([kept[k] for k in random.integers(len(kept), size=BATCH)])
        batch = batch.flip(3) if random.random() < 0.5 else batch
        batch = batch.transpose(2, 3) if random.random() < 0.3 else batch
        with torch.autocast("cpu", torch.bfloat16):
            logits = network(batch[:, :CUES])
        loss = loss_of(logits.float(), batch[:, CUES:].float())
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1)
        for optimizer in optimizers:
            optimizer.param_groups[0]["lr"] = RATE * min(step / 60, 1.003 - step / steps)
            optimizer.step()
            optimizer.zero_grad()
        losses.append(loss.item())
        if step % 500 == 0 or step == steps:
            print(f"step {step}: loss {np.mean(losses[-500:]):.4f}", flush=True)
            whole, cues = nn.Sequential(network, nn.Sigmoid()), torch.zeros(1, CUES, SIDE, SIDE)
            torch.onnx.export(whole, (cues,), output, opset_version=17, dynamo=False)


def _read(path):
    pixels = cv2.imread(str(path), cv2.IMREAD_COLOR_RGB)
    scale = min(900 / max(pixels.shape), 1)
    return cv2.resize(pixels, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photographs", type=Path)
    parser.add_argument("--output", type=Path, default=Path(WEIGHTS))
    parser.add_argument("--steps", type=int, default=STEPS)
    given = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)
    cv2.setNumThreads(1)
    train([*map(_read, sorted(given.photographs.iterdir()))], given.steps, given.output)
