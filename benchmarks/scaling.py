"""Batches, huge pictures and clusters: the figures of docs/scaling.md, as a Markdown table.

    python benchmarks/scaling.py                 # every row but `huge`
    python benchmarks/scaling.py huge            # 100 megapixels; needs 2 GB of disk and of memory
    python benchmarks/scaling.py cores small --method smooth

Run it on an idle Linux machine with two cores or more. It exits with 1 if a target is missed.
"""

import argparse
import json
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import chdir
from dataclasses import dataclass, replace
from pathlib import Path

import imagecodecs
import numpy as np
import tifffile
from common import MEASURE, SAMPLES, mirrored, photo
from local_cluster import LocalCluster
from PIL import Image

from trbu_cli.commands.pipeline import restore
from trbu_cli.commands.request import Request
from trbu_cli.core.scale import Scale
from trbu_cli.core.settings import Settings
from trbu_cli.restore.fill import blocks
from trbu_cli.restore.fill.array import fill
from trbu_cli.restore.fill.job import Job
from trbu_cli.restore.masks.spec import Holes
from trbu_cli.runtime.resources import Resources
from trbu_cli.runtime.workers import Workers, open_cluster

GIGABIT = 125e6  # bytes a second


def dust(rows, columns, seed=0):
    """Round specks of 3 to 9 pixels across, which cover 1% of the picture."""
    random, marked = np.random.default_rng(seed), np.zeros((rows, columns), bool)
    for radius in (1, 2, 3, 4):
        down, across = np.nonzero(np.hypot(*np.mgrid[-4:5, -4:5]) <= radius + 0.3)
        count = round(0.0025 * marked.size / len(down))
        tops, lefts = (random.integers(0, side - 8, (count, 1)) for side in marked.shape)
        marked[tops + down, lefts + across] = True
    return marked


def scan(megapixels, suffix="tif"):
    """A 16-bit RGB scan with grain, and the mask of its dust, as arguments for the command."""
    name, mask = Path(f"scan{megapixels}.{suffix}"), Path(f"dust{megapixels}.png")
    if not name.exists():
        rows = round((megapixels * 1e6 / 1.5) ** 0.5)
        columns, random = round(1.5 * rows), np.random.default_rng(0)
        pixels = mirrored(photo(1).astype(np.uint16) << 8, rows, columns)
        for row in pixels:
            row += random.integers(0, 256, row.shape, np.uint16)
        if suffix == "tif":
            tifffile.imwrite(name, pixels)
        else:
            name.write_bytes(imagecodecs.png_encode(pixels, level=1))
        Image.fromarray(dust(rows, columns)).save(mask)
    return name, "--mask", mask


def small_files():
    """A hundred crops of 256×256, of which a fifth of the entries is kept."""
    if not Path("small").exists():
        Path("small").mkdir()
        for index in range(100):
            crop = photo(index)[index // 4 :, 3 * (index // 4) :][:256, :256]
            Image.fromarray(crop).save(f"small/{index:03}.png")
    return "small", "--sample-rate", 0.2, "--out-dir", "filled"


@dataclass
class Run:
    seconds: float
    peak: int  # bytes, of the largest process
    records: list

    @property
    def solving(self):
        return sum(record["seconds"] for record in self.records)


class Bench:
    def __init__(self, method, effort, suffix):
        self.settings, self.suffix = Settings(method=method, effort=effort), suffix
        self._runs = {}

    def run(self, *arguments):
        """The real command, start-up included. Rows that need the same run share it."""
        if arguments not in self._runs:
            command = [sys.executable, "-m", "trbu_cli", "complete", "--json", "--quiet"]
            command += ["--method", self.settings.method, "--effort", self.settings.effort]
            started = time.perf_counter()
            printed = subprocess.check_output(
                [sys.executable, "-c", MEASURE, *command, *map(str, arguments)]
            )
            seconds = time.perf_counter() - started
            *records, peak = map(json.loads, printed.splitlines())
            self._runs[arguments] = Run(seconds, peak, records)
        return self._runs[arguments]

    def _cores(self, what, arguments):
        one, two = (self.run(*arguments, "--jobs", jobs).seconds for jobs in (1, 2))
        figure = f"{one / two:.2f}× ({one:.1f} s, {two:.1f} s)"
        yield f"`--jobs 2` against `--jobs 1`, {what}", figure, "≥ 1.7×", one / two >= 1.7

    def batch(self):
        return self._cores("100 small files", small_files())

    def cores(self):
        for size in 10, 20:
            yield from self._cores(f"{size} megapixels", scan(size))

    def small(self):
        run = self.run(*small_files(), "--jobs", 1)
        ratio = run.seconds / run.solving
        figure = f"{ratio:.2f}× ({run.seconds:.1f} s, {run.solving:.1f} s)"
        yield (
            "100 small files on one core, against their solver times",
            figure,
            "≤ 1.2×",
            ratio <= 1.2,
        )

    def huge(self):
        ten, hundred = (self.run(*scan(size, self.suffix), "--jobs", 2) for size in (10, 100))
        what = f"100 megapixels, 16-bit RGB `.{self.suffix}`, 1% dust"
        ratio = hundred.peak / (2 * np.prod(hundred.records[0]["shape"]))
        figure = f"{ratio:.2f}× ({hundred.peak / 1e9:.2f} GB)"
        yield f"{what}: peak memory against the decoded picture", figure, "≤ 2.5×", ratio <= 2.5
        ratio = hundred.seconds / ten.seconds
        figure = f"{ratio:.1f}× ({hundred.seconds:.1f} s, {ten.seconds:.1f} s)"
        yield f"{what}: time against 10 megapixels", figure, "≤ 11×", ratio <= 11

    def seams(self):
        """Four photographs in one picture, shifted so that their own edges are no block's."""
        quarters = [mirrored(photo(index), 512, 512) for index in range(4)]
        truth = np.vstack([np.hstack(quarters[:2]), np.hstack(quarters[2:])])
        truth = np.roll(truth, (200, 200), (0, 1))[None]
        kept = np.random.default_rng(0).random(truth.shape) < 0.2
        # Few specks lie on an edge, so one mask's figure there is mostly chance.
        specks = [dust(1024, 1024, seed)[None, ..., None] for seed in range(8)]
        for what, masks in (("20% kept", [~kept]), ("dust", specks)):
            errors = np.array([self.tiling_errors(truth, missing) for missing in masks])
            (tiled, whole), each = errors.sum(axis=0), errors[:, 0, 0] / errors[:, 1, 0]
            along, apart = 10 * np.log10(tiled / whole)
            overall = 10 * np.log10(tiled.sum() / whole.sum())
            yield (
                f"Tiled against whole, {what}: loss",
                f"{overall:+.3f} dB",
                "within 0.1 dB",
                abs(overall) <= 0.1,
            )
            spread = "{:+.2f} to {:+.2f}".format(*10 * np.log10([each.min(), each.max()]))
            figure = f"{along:+.3f} dB ({spread} by mask), {apart:+.3f} dB"
            yield "The same along block edges, and elsewhere", figure, "no higher", along <= apart

    def tiling_errors(self, truth, missing):
        """The squared errors of the tiled fill and the whole: along block edges, and elsewhere."""
        holes = np.broadcast_to(missing, truth.shape)
        scale, whole = Scale.of(truth.dtype, 0, 255, visual=True), truth.copy()
        solution = Job(truth, holes, True, scale, self.settings).solve(2)
        whole[holes] = scale.to_stored(solution.estimate)
        tiled = fill(truth, missing, "tyxc", self.settings).data
        edges = np.zeros(truth.shape, bool)
        for block in blocks.plan(holes):
            for axis, start in ((1, block.solid.top), (2, block.solid.left)):
                if start:  # the fade, and 8 pixels to each side
                    edges.swapaxes(0, axis)[start - blocks.CELL - 8 : start + 8] = True
        squares = [(filled - 1.0 * truth) ** 2 for filled in (tiled, whole)]
        return [[square[edges].sum(), square[~edges].sum()] for square in squares]

    def cluster(self):
        arguments = scan(10)

        def pixels(name, *options):
            seconds = self.run(*arguments, *options, "-o", f"{name}.tif").seconds
            return tifffile.imread(f"{name}.tif"), seconds

        (one, _), (two, _) = (pixels(jobs, "--jobs", jobs) for jobs in (1, 2))
        with LocalCluster() as cluster:
            victim, _ = cluster.add_workers(2)
            there, seconds = pixels("dask", "--scheduler", cluster.address)
            same = np.array_equal(one, two) and np.array_equal(one, there)
            figure = f"{'identical' if same else 'different'} ({seconds:.1f} s on the cluster)"
            yield "`--jobs 1`, `--jobs 2` and two Dask workers", figure, "identical", same

            def kill_when_busy():
                while victim.poll() is None:
                    if all(cluster.client.processing().values()):
                        victim.kill()
                    time.sleep(0.02)

            threading.Thread(target=kill_when_busy, daemon=True).start()
            same = np.array_equal(one, pixels("lost", "--scheduler", cluster.address)[0])
            figure = "identical" if same else "different"
            yield (
                "A worker killed in mid-run",
                figure,
                "identical",
                same and victim.poll() is not None,
            )

    def costs(self):
        frames = np.stack([mirrored(photo(1)[t:, 2 * t :], 360, 640) for t in range(16)])
        np.save("clip.npy", frames)
        np.save("clip_dust.npy", np.stack([dust(360, 640, seed) for seed in range(16)]))
        picture, _, mask = scan(10)
        cases = (
            ("megapixel", 10, Request(input=picture, holes=Holes(mask=mask))),
            (
                "640×360 frame",
                16,
                Request(
                    input=Path("clip.npy"), holes=Holes(mask=Path("clip_dust.npy")), layout="tyxc"
                ),
            ),
        )
        with LocalCluster() as cluster:
            cluster.add_workers(2)
            for unit, count, request in cases:
                yield from self._cost(cluster, unit, count, request)

    def _cost(self, cluster, unit, count, request):
        """The caller's CPU time is what does not shrink with more workers."""
        with open_cluster(cluster.address) as workers:
            meter = Meter(workers)
            resources = Resources(cluster=meter)
            request = replace(request, settings=self.settings, resources=resources)
            restore(request)  # loads the workers' kernels, and counts the bytes
            request = replace(request, resources=Resources(cluster=workers))
            before = sum(cluster.client.run(time.process_time).values()), time.process_time()
            restore(request)
            caller = time.process_time() - before[1]
            solving = sum(cluster.client.run(time.process_time).values()) - before[0]
        for what, figure in (
            (f"Workers' CPU time per {unit}, 1% dust", f"{solving / count:.3f} s"),
            (
                f"The caller's CPU time per {unit}: read, send, merge, write",
                f"{caller / count:.4f} s",
            ),
            (
                "Bytes sent and received per block",
                f"{np.mean(meter.sent) / 1e6:.2f} MB, {np.mean(meter.received) / 1e6:.3f} MB "
                f"({len(meter.sent)} blocks)",
            ),
            ("Worker cores at which the caller is the limit", f"{solving / caller:.0f}"),
            (
                "Worker cores at which 1 Gbit/s is the limit",
                f"{solving * GIGABIT / sum(meter.sent):.0f}",
            ),
        ):
            yield what, figure, "", True


class Meter(Workers):
    """Passes jobs on, and notes their sizes."""

    def __init__(self, workers):
        self._workers, self.sent, self.received = workers, [], []

    @property
    def in_flight(self):
        return self._workers.in_flight

    def submit(self, work, job):
        self.sent.append(len(pickle.dumps(job)))
        future = self._workers.submit(work, job)
        future.add_done_callback(
            lambda done: self.received.append(len(pickle.dumps(done.result())))
        )
        return future


ROWS = ("cores", "batch", "small", "seams", "cluster", "costs", "huge")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("rows", nargs="*", help=" ".join(ROWS))
    parser.add_argument("--method", default="trbu+")
    parser.add_argument("--effort", default="normal")
    parser.add_argument("--format", default="tif", choices=["tif", "png"], help="for `huge`")
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}: choose from {' '.join(ROWS)}")
    bench, missed = Bench(options.method, options.effort, options.format), False
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for holes in (("--sample-rate", 0.2), ("--box", "9,9,5,5")):  # compiles, if need be
            bench.run(SAMPLES / "chelsea.png", *holes, "-o", "warm.png")
        print("| what | measured | target |\n|---|---|---|", flush=True)
        for name in options.rows or ROWS[:-1]:
            for what, figure, target, met in getattr(bench, name)():
                print(f"| {what} | {figure} | {target}{'' if met else ': missed'} |", flush=True)
                missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
