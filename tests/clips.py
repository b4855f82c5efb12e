"""Clips for the tests, made and read back by imageio-ffmpeg's ffmpeg and never by trbu."""

import re
import subprocess
from fractions import Fraction
from functools import cache
from pathlib import Path

import imageio_ffmpeg
import numpy as np
from PIL import Image

SAMPLES = Path(__file__).parents[1] / "sample_data"


def ffmpeg(*arguments, data=None):
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-y", "-hide_banner", *map(str, arguments)]
    done = subprocess.run(command, input=data or b"", capture_output=True, check=False)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done


@cache
def photograph(name):
    return np.array(Image.open(SAMPLES / f"{name}.png").convert("RGB"))


def pan(frames=6, size=(48, 64), speed=2, name="coffee"):
    """A photograph that moves left by whole pixels."""
    rows, columns = size
    picture = np.tile(photograph(name)[150 : 150 + rows], (1, 3, 1))[:, 100:]
    return np.stack([picture[:, speed * t : speed * t + columns] for t in range(frames)])


def make(name, frames=None, options="-c:v ffv1 -pix_fmt yuv420p", *, rate="25", inputs=""):
    frames = pan() if frames is None else frames
    size, kind = f"{frames.shape[2]}x{frames.shape[1]}", ("rgb24", "rgba")[frames.shape[3] - 3]
    source = f"-f rawvideo -pix_fmt {kind} -s {size} -framerate {rate} -i -"
    ffmpeg(*f"{source} {inputs} {options}".split(), f"file:{name}", data=frames.tobytes())
    return name


def _decoded(name, *options):
    return ffmpeg("-i", f"file:{name}", "-map", "0:v:0", "-fps_mode", "passthrough", *options, "-")


def raw(name):
    """The upright samples in the file's own pixel format."""
    return _decoded(name, "-f", "rawvideo").stdout


def luma(name, size=(48, 64), dtype="u1"):
    data = _decoded(name, "-vf", "extractplanes=y", "-f", "rawvideo").stdout
    return np.frombuffer(data, dtype).reshape(-1, *size)


def rgb(name, size=(48, 64), kind="rgb24"):
    data = _decoded(name, "-f", "rawvideo", "-pix_fmt", kind).stdout
    return np.frombuffer(data, "u1").reshape(-1, *size, 4 if kind == "rgba" else 3)


def times(name):
    """Each frame's start and duration, in exact seconds."""
    text = _decoded(name, "-copyts", "-enc_time_base", "demux", "-f", "framecrc").stdout.decode()
    base = Fraction(re.search(r"#tb 0: (\S+)", text)[1])
    rows = [line.split(",") for line in text.splitlines() if not line.startswith("#")]
    return [(int(row[2]) * base, int(row[3]) * base) for row in rows]


def streams(name):
    """ffmpeg's description of each track."""
    text = _decoded(name, "-frames:v", "1", "-f", "null").stderr.decode()
    return re.findall(r"Stream #0:.*", text.split("Stream mapping")[0])


def track(name, which, format="data"):
    codec = ("-c", "copy") if format == "data" else ()
    return ffmpeg("-copyts", "-i", name, "-map", f"0:{which}", *codec, "-f", format, "-").stdout


def psnr(result, truth):
    return 10 * np.log10(255**2 / max(np.mean((result.astype(float) - truth) ** 2), 1e-6))


def passing_object(frames=12, size=(96, 160), speed=5):
    """An oval of one photograph that moves right before a pan over another, and its masks."""
    scene, (rows, columns) = pan(frames, size, 1, "chelsea").copy(), np.indices(size)
    masks = np.stack(
        [np.hypot((rows - 48) / 22, (columns - 30 - speed * t) / 13) <= 1 for t in range(frames)]
    )
    pattern = photograph("astronaut")[20 : 20 + size[0], 10 : 10 + size[1]]
    for t, mask in enumerate(masks):
        scene[t][mask] = np.roll(pattern, speed * t, axis=1)[mask]
    return scene, masks
