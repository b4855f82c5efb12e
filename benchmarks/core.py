"""The paper's method: the tuned core against the plain rendering, its memory, and exact recovery.

    python benchmarks/core.py [PICTURE...]

Run it on an idle machine. It prints the tables of docs/benchmarks.md.
"""

import argparse
import tracemalloc

import numpy as np
from common import heading, mirrored, photo, pictures, psnr, row, timed
from plain import plain_trbu
from threadpoolctl import threadpool_limits

from trbu_cli import complete
from trbu_cli.runtime.resources import usable_cores
from trbu_cli.tensor.ring import random_cores, synthesize
from trbu_cli.tensor.vdt import Tensorization

PAPER_MU0 = 10**-3.7


def tenth_kept(shape):
    return np.random.default_rng(0).random(shape) >= 0.1


def plain(picture, missing, blas_threads):
    plan = Tensorization.plan((1, *picture.shape), "auto")
    tensor, observed = plan.forward(picture[None]), plan.forward(~missing[None])
    with threadpool_limits(blas_threads):
        return plan.inverse(plain_trbu(tensor, observed, mu=PAPER_MU0))[0]


def speed(truths):
    complete(truths[0], tenth_kept(truths[0].shape), method="trbu", max_iter=2)  # compiles
    heading("picture", "plain dB", "tuned dB", "gap", "plain s", "tuned s", "times faster")
    figures = []
    for number, truth in enumerate(truths, 1):
        missing = tenth_kept(truth.shape)
        # The baseline gets whichever number of BLAS threads suits it.
        runs = [timed(plain, truth, missing, threads) for threads in {1, usable_cores()}]
        slow, slow_seconds = min(runs, key=lambda run: run[1])
        quick = complete(truth, missing, method="trbu", mu0=PAPER_MU0)
        before, after = psnr(slow, truth), psnr(quick.data, truth)
        seconds = (slow_seconds, quick.seconds, slow_seconds / quick.seconds)
        figures.append((before, after, after - before, *seconds))
        row(number, *figures[-1])
    row("mean", *np.mean(figures, axis=0))


def memory():
    heading("picture", "peak, in float32 copies of the tensor")
    for size in (256, 256), (512, 512), (768, 512):
        truth = mirrored(photo(0), *size)
        missing = tenth_kept(truth.shape)
        tracemalloc.start()
        complete(truth, missing, method="trbu")
        row("{}×{}×3".format(*size), tracemalloc.get_traced_memory()[1] / (4 * truth.size))
        tracemalloc.stop()


def recovery():
    rng = np.random.default_rng(0)
    truth = synthesize(random_cores((12,) * 5, 2, rng))
    result = complete(truth, rng.random(truth.shape) >= 0.2)
    error = np.linalg.norm(result.data - truth) / np.linalg.norm(truth)
    print(f"\n12⁵ ring of rank 2 from 20%: RE {error:.1e} in {result.iterations} steps")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", nargs="*")
    speed(pictures(parser.parse_args().pictures))
    memory()
    recovery()
