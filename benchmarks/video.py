"""Quality, flicker, time and memory on clips, as the Markdown tables of docs/benchmarks.md.

    python benchmarks/video.py [PART...] [--data FOLDER]

`sampled` needs vid_cock.mat and vid_explosion.mat in FOLDER or below it, and `carphone` needs
carphone_pristine.mp4. The other parts make their own clips. `carphone` and `length` measure time,
so nothing else should run. commands.py times a whole run on a clip.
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
from common import SAMPLES, heading, row, selected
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
    if path := data and next(data.rglob(name), None):
        return path
    print(f"skipped: --data does not hold {name}", file=sys.stderr)
    return None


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


def sampled(data):
    heading("clip", "`trbu+`")
    for name in ("cock", "explosion"):
        if path := find(data, f"vid_{name}.mat"):
            record, *_ = trbu("--layout yxct --sample-rate 0.1 -o x.npy", path)
            row(f"{name}, {record['shape'][-1]} frames", f"{record['psnr']:.1f} dB")


def carphone(data):
    from skimage.restoration import inpaint_biharmonic

    if not (path := find(data, "carphone_pristine.mp4")):
        return
    truth = frames_of(path, (176, 144), "-frames:v 20")
    missing = np.random.default_rng(0).random(truth.shape) >= 0.1
    complete(truth[:4, :32, :32], missing[:4, :32, :32], layout="tyxc")  # loads the kernels
    result = complete(truth, missing, layout="tyxc")
    started, peer = time.perf_counter(), np.empty(truth.shape)
    for t, channel in np.ndindex(len(truth), 3):
        holes = missing[t, ..., channel].copy()
        peer[t, ..., channel] = 255 * inpaint_biharmonic(truth[t, ..., channel] * ~holes, holes)
    seconds = time.perf_counter() - started
    heading("clip", "`trbu+`", "biharmonic, frame by frame")
    row(
        "carphone, first 20 frames",
        f"{psnr(result.data - 1.0 * truth):.1f} dB ({result.seconds:.1f} s)",
        f"{psnr(peer.round() - truth):.1f} dB ({seconds:.1f} s)",
    )


def logo(_):
    size, (x, y), (width, height) = (320, 240), (116, 100), LOGO
    hole = np.s_[:, y : y + height, x : x + width]
    heading("photograph", "method", "PSNR", "flicker", "flicker between two windows")
    for picture in ("astronaut", "coffee"):
        make_pan("clean.mp4", f"{picture}.png", size, 100)
        ffmpeg(f"-i clean.mp4 -vf drawbox={x}:{y}:{width}:{height}:white:fill -c:v ffv1 logo.mkv")
        # delogo reads the outermost pixels of its box.
        ffmpeg(f"-i logo.mkv -vf delogo={x - 1}:{y - 1}:{width + 2}:{height + 2} -c:v ffv1 d.mkv")
        trbu(f"logo.mkv --box {x},{y},{width},{height} -o ours.mkv")
        missing = np.zeros(size[::-1], bool)
        missing[hole[1:]] = True
        alone = [complete(frame, missing).data for frame in frames_of("logo.mkv", size)]
        results = {
            "trbu": frames_of("ours.mkv", size),
            "trbu on each frame alone": alone,
            "ffmpeg's `delogo`": frames_of("d.mkv", size),
        }
        truth = frames_of("clean.mp4", size)[hole]
        for name, result in results.items():
            errors = np.array(result, float)[hole] - truth
            flicker = np.mean(np.diff(errors, axis=0) ** 2, axis=(1, 2, 3))
            flickers = (f"{each**0.5:.2g}" for each in (flicker.mean(), flicker[FIRST_EDGE - 1]))
            row(picture, name, f"{psnr(errors):.1f}", *flickers)


def length(_):
    make_pan("short.mp4", "coffee.png", (1280, 720), 120)
    ffmpeg("-i short.mp4 -frames:v 3 -c copy first.mp4")  # its run compiles the kernels
    ffmpeg("-stream_loop 9 -i short.mp4 -c copy long.mp4")
    options = f"--box 1100,60,{LOGO[0]},{LOGO[1]} --effort fast --jobs 2 -o out.mp4"
    _, short, long = (trbu(options, f"{name}.mp4") for name in ("first", "short", "long"))
    heading("1,200 frames against 120", "ratio")
    row("peak memory", f"{long[2] / short[2]:.2f}× ({long[2]:.0f} MB)")
    row("time", f"{long[1] / short[1]:.1f}×")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=lambda text: Path(text).resolve())
    options, parts = selected(parser, {f.__name__: f for f in (sampled, carphone, logo, length)})
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for part in parts:
            part(options.data)


if __name__ == "__main__":
    main()
