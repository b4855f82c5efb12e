"""Tensor-ring models of a patch group against matrix models, each in a few lines of NumPy.

    python benchmarks/group_models.py [PICTURE...] [--crop SIDE] [--holes KIND]

A group is a tensor of rows × columns × channels × members. All models get the same start, groups,
rounds and averaging; only the estimate of a group differs. It prints a table of docs/benchmarks.md.
"""

import argparse
import time
from functools import partial

import numpy as np
from common import centre, heading, pictures, psnr, row, sampled, timed
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

from trbu_cli import complete

SIDE, STRIDE, MEMBERS, ROUNDS = 6, 5, 32, 10
BY_MEMBER = [(0, 1, 2)]  # for each unfolding, the axes of its rows
BALANCED = [(0, 1), (1, 2)]


def shrunk(group, axes, tau):
    """A singular value s of the unfolding becomes s·s²/(s² + τ²), as in the ring stage."""
    moved = np.moveaxis(group, axes, range(len(axes)))
    matrix = moved.reshape(np.prod(moved.shape[: len(axes)]), -1)
    wide = matrix if len(matrix) <= matrix.shape[1] else matrix.T
    gram = wide @ wide.T
    square = (tau * np.sqrt(matrix.shape).sum()) ** 2
    kept = np.linalg.solve(gram + square * np.eye(len(gram)), gram) @ wide
    kept = kept if wide is matrix else kept.T
    return np.moveaxis(kept.reshape(moved.shape), range(len(axes)), axes)


def low_rank(group, missing, progress, unfoldings, taus):
    """Four over-relaxed steps towards a low rank of all these unfoldings."""
    tau = taus[0] * (taus[1] / taus[0]) ** progress
    for _ in range(4):
        estimate = np.mean([shrunk(group, axes, tau) for axes in unfoldings], axis=0)
        group = group + 1.8 * missing * (estimate - group)
    return group


def gaussian(group, missing, progress):
    """The default method's model: each member's conditional mean."""
    samples, known = group.reshape(-1, MEMBERS), ~missing.reshape(-1, MEMBERS)
    places = np.indices((SIDE, SIDE)).reshape(2, -1)
    distances = np.hypot(*(places[:, :, None] - places[:, None]))
    prior = np.kron(0.7**distances, 0.9 + 0.1 * np.eye(3))
    weight = 450 * (8 / 450) ** progress * np.sqrt((samples.var() + 10) / 200)
    covariance = samples @ samples.T / MEMBERS + weight * prior
    means = [
        np.linalg.solve(covariance[seen][:, seen], sample[seen]) @ covariance[seen]
        for sample, seen in zip(samples.T, known.T, strict=True)
    ]
    return np.reshape(np.transpose(means), group.shape)


MODELS = {
    f"{name}, τ from {taus[0]} to {taus[1]}": partial(low_rank, unfoldings=unfoldings, taus=taus)
    for name, unfoldings in (("ring", BALANCED), ("matrix", BY_MEMBER))
    for taus in ((8, 2), (4, 1), (2, 0.5))
} | {"matrix, conditional means": gaussian}


def refined(start, missing, model):
    values = start.astype(float)
    indices = np.arange(values.size).reshape(values.shape)
    patches = sliding_window_view(indices, (SIDE, SIDE, 3))[:, :, 0]
    corners = np.indices(patches.shape[:2]).reshape(2, -1).T
    patches = patches.reshape(len(corners), -1)
    for number in range(ROUNDS):
        ends = (corners == 0) | (corners == corners[-1])
        references = np.flatnonzero((((corners + 2 * number) % STRIDE == 0) | ends).all(axis=1))
        vectors = values.take(patches)
        squares = np.square(vectors).sum(axis=1)
        costs = squares[references, None] + squares - 2 * vectors[references] @ vectors.T
        totals, counts = np.zeros(values.size), np.zeros(values.size)
        for reference, cost in zip(references, costs, strict=True):
            cost *= 1 + 0.04 * np.hypot(*(corners - corners[reference]).T)
            cost[reference] = -np.inf
            places = patches[np.argpartition(cost, MEMBERS)[:MEMBERS]].T.reshape(SIDE, SIDE, 3, -1)
            group = values.take(places)
            group -= group.mean(axis=3, keepdims=True)
            move = model(group, missing.take(places), number / (ROUNDS - 1)) - group
            np.add.at(totals, places.ravel(), move.ravel())
            np.add.at(counts, places.ravel(), 1)
        values += 1.7 * missing * (totals / counts).reshape(values.shape)
    return values


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", nargs="*")
    parser.add_argument("--crop", type=int, default=40, metavar="SIDE")
    parser.add_argument("--holes", default="entry10", help="entryN or pixelN")
    asked = parser.parse_args()
    truths = [centre(one, asked.crop) for one in pictures(asked.pictures)]
    shape = truths[0].shape
    missing = np.broadcast_to(np.atleast_3d(sampled(asked.holes, shape)), shape).copy()
    starts = [complete(truth * ~missing, missing, method="smooth").data for truth in truths]
    heading("model of a group", asked.holes, "CPU seconds")
    row("none: the smooth start", np.mean(list(map(psnr, starts, truths))), "")
    for name, model in MODELS.items():
        runs = [timed(refined, start, missing, model, clock=time.process_time) for start in starts]
        results, seconds = zip(*runs, strict=True)
        row(name, np.mean(list(map(psnr, results, truths))), np.mean(seconds))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
