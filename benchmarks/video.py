"""Quality, flicker, speed and memory on clips, as a Markdown table.

    python benchmarks/video.py [ROW ...] [--data FOLDER]

`paper` and `default` need vid_cock.mat and vid_explosion.mat in FOLDER or below it, and
`carphone` needs carphone_pristine.mp4. The other rows make their own clips. `carphone`, `speed`
and `length` measure time, so nothing else should run.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path

import imageio_ffmpeg
import numpy as np
from common import SAMPLES
from PIL import Image

from trbu_cli import complete

LOGO = (90, 40)
FIRST_EDGE = 43  # the first frame of a long clip's second window
PAN = (1.7, 0.3)  # pixels a frame, across and down


def ffmpeg(line, *more, data=b""):
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-y", "-v", "error", *more, *line.split()]
    return subprocess.run(command, input=data, stdout=subprocess.PIPE, check=True).stdout


def frames_of(path, size, options=""):
    data = ffmpeg(f"{options} -f rawvideo -pix_fmt rgb24 -", "-i", path)
    return np.frombuffer(data, np.uint8).reshape(-1, size[1], size[0], 3)


def trbu(line, *more):
    """The JSON record, the seconds from start to exit, and the peak memory in MB."""
    command = [sys.executable, "-m", "trbu_cli", "complete", *more, *line.split()]
    started = time.perf_counter()
    with subprocess.Popen([*command, "--json", "--quiet"], stdout=subprocess.PIPE) as process:
        record = json.loads(process.stdout.read())
        usage = os.wait4(process.pid, 0)[2]
    if record["error"]:
        sys.exit(record["error"])
    return record, time.perf_counter() - started, usage.ru_maxrss / 1e3


def find(data, name):
    return next(data.rglob(name), None) if data else None


def psnr(errors):
    return 10 * np.log10(255**2 / np.mean(np.square(errors)))


def make_pan(name, picture, size, count):
    """A photograph that slides by fractions of a pixel, with grain, as H.264."""
    photo = Image.open(SAMPLES / picture).convert("RGB")
    needed = np.add(size, np.multiply(PAN, count)) + 1
    zoom = max(1, *needed / photo.size)
    photo = photo.resize([int(side * zoom) + 1 for side in photo.size], Image.LANCZOS)
    writer = imageio_ffmpeg.write_frames(
        name, size, fps=25, quality=None, output_params=["-vf", "noise=alls=3:allf=t", "-crf", "18"]
    )
    writer.send(None)
    for x, y in np.outer(range(count), PAN):
        box = (x, y, x + size[0], y + size[1])
        writer.send(photo.resize(size, Image.LANCZOS, box=box).tobytes())
    writer.close()


def _papers_clips(data, method, targets):
    for name, target in zip(("cock", "explosion"), targets, strict=True):
        if path := find(data, f"vid_{name}.mat"):
            record, *_ = trbu(f"--layout yxct --sample-rate 0.1 --method {method} -o x.npy", path)
            yield f"`{method}`, {name} at 10%", f"{record['psnr']:.2f} dB", f"≥ {target} dB"


def paper(data):
    yield from _papers_clips(data, "trbu", (29.2, 37.0))


def default(data):
    yield from _papers_clips(data, "trbu+", (33.5, 40.5))


def carphone(data):
    from skimage.restoration import inpaint_biharmonic

    if not (path := find(data, "carphone_pristine.mp4")):
        return
    truth = frames_of(path, (176, 144), "-frames:v 20")
    missing = np.random.default_rng(0).random(truth.shape) >= 0.1
    complete(truth[:4, :32, :32], missing[:4, :32, :32], layout="tyxc")  # loads the kernels
    result = complete(truth, missing, layout="tyxc")
    yield "carphone, 20 frames at 10%", f"{psnr(result.data - 1.0 * truth):.2f} dB", "≥ 34.3 dB"
    started, peer = time.perf_counter(), np.empty(truth.shape)
    for t, channel in np.ndindex(len(truth), 3):
        holes = missing[t, ..., channel].copy()
        peer[t, ..., channel] = 255 * inpaint_biharmonic(truth[t, ..., channel] * ~holes, holes)
    seconds = time.perf_counter() - started
    yield "the same, biharmonic frame by frame", f"{psnr(peer.round() - truth):.2f} dB", ""
    ratio = f"{result.seconds:.1f} s / {seconds:.1f} s = {result.seconds / seconds:.2f}"
    yield "our time over biharmonic's", ratio, "≤ 0.5"


def logo(_):
    size, (x, y), (width, height) = (320, 240), (116, 100), LOGO
    hole = np.s_[:, y : y + height, x : x + width]
    for picture in ("astronaut.png", "coffee.png"):
        make_pan("clean.mp4", picture, size, 100)
        ffmpeg(f"-i clean.mp4 -vf drawbox={x}:{y}:{width}:{height}:white:fill -c:v ffv1 logo.mkv")
        # delogo reads the outermost pixels of its box.
        ffmpeg(f"-i logo.mkv -vf delogo={x - 1}:{y - 1}:{width + 2}:{height + 2} -c:v ffv1 d.mkv")
        trbu(f"logo.mkv --box {x},{y},{width},{height} -o ours.mkv")
        missing = np.zeros(size[::-1], bool)
        missing[hole[1:]] = True
        results = {
            "trbu": frames_of("ours.mkv", size),
            "`delogo`": frames_of("d.mkv", size),
            "trbu frame by frame": [complete(f, missing).data for f in frames_of("logo.mkv", size)],
        }
        truth = frames_of("clean.mp4", size)[hole]
        for name, result in results.items():
            errors = np.array(result, float)[hole] - truth
            flicker = np.mean(np.diff(errors, axis=0) ** 2, axis=(1, 2, 3))
            figures = (
                f"{psnr(errors):.2f} dB in the hole; flicker {flicker.mean() ** 0.5:.2f}, "
                f"{flicker[FIRST_EDGE - 1] ** 0.5:.2f} at the window's edge"
            )
            target = "`delogo` + 5 dB; least flicker" if name == "trbu" else ""
            yield f"logo over {picture}, {name}", figures, target


def _logo_on_720p(name, effort):
    return trbu(f"{name} --box 1100,60,{LOGO[0]},{LOGO[1]} --effort {effort} --jobs 2 -o out.mp4")


def _make_720p():
    if not Path("short.mp4").exists():
        make_pan("short.mp4", "coffee.png", (1280, 720), 120)
        ffmpeg("-i short.mp4 -frames:v 3 -c copy first.mp4")
        _logo_on_720p("first.mp4", "normal")  # compiles the kernels


def speed(_):
    _make_720p()
    for effort, preset, target in (("fast", "veryfast", 10), ("normal", "faster", 2)):
        record, seconds, _ = _logo_on_720p("short.mp4", effort)
        started = time.perf_counter()
        ffmpeg(f"-i short.mp4 -c:v libx264 -preset {preset} -crf 16 -threads 2 plain.mp4")
        ratio = seconds / (time.perf_counter() - started)
        figures = f"{record['shape'][0] / seconds:.1f} frames/s, {ratio:.1f}× a re-encode's time"
        yield f"logo on 720p, `{effort}`", figures, f"≥ {target} frames/s"


def length(_):
    _make_720p()
    ffmpeg("-stream_loop 9 -i short.mp4 -c copy long.mp4")
    short, long = (_logo_on_720p(name, "fast") for name in ("short.mp4", "long.mp4"))
    memory = f"{long[2]:.0f} MB / {short[2]:.0f} MB = {long[2] / short[2]:.2f}"
    yield "1,200 frames over 120, peak memory", memory, "≤ 1.15"
    yield "the same, time", f"{long[1]:.1f} s / {short[1]:.1f} s = {long[1] / short[1]:.1f}", "≤ 11"


ROWS = {row.__name__: row for row in (paper, default, carphone, logo, speed, length)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--data", type=lambda text: Path(text).resolve())
    options = parser.parse_args()
    if unknown := set(options.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}: choose from {', '.join(ROWS)}")
    print("| what | measured | target |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for name in options.rows or ROWS:
            cells = None
            for cells in ROWS[name](options.data):
                print("| " + " | ".join(cells) + " |", flush=True)
            if cells is None:
                print(f"| {name} | not run: its clips are not in --data | |")


if __name__ == "__main__":
    main()
