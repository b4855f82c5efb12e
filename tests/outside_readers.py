"""Programs that share no code with the product. A test that needs one skips without it."""

import json
import shutil
import subprocess

import numpy as np
import pytest


def run(program, *arguments):
    if not shutil.which(program):
        package = "libimage-exiftool-perl" if program == "exiftool" else "gdal-bin"
        pytest.skip(f"{program} is not installed: it comes with {package}")
    done = subprocess.run([program, *map(str, arguments)], capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout


def exiftool(*paths):
    """Every tag of each file, known or not, as {"group:name": value}."""
    return json.loads(run("exiftool", "-json", "-G1", "-a", "-U", "-b", "-n", "-e", *paths))


def gdalinfo(path, *options):
    return json.loads(run("gdalinfo", "-json", *options, path))


def translate(options, source, destination):
    run("gdal_translate", "-q", *options.split(), source, destination)


def gdal_samples(path, size, options=""):
    """As (rows, columns, bands) of doubles, which hold every sample exactly."""
    translate(f"-of ENVI -ot Float64 -co INTERLEAVE=BIP {options}", path, "samples.raw")
    return np.fromfile("samples.raw").reshape(*size, -1)


def ffmpeg(*arguments):
    import imageio_ffmpeg

    return run(imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-y", *arguments)
