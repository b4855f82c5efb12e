"""The share of a whole command's time that reading its output back takes.

    python -m benchmarks.read_back

Small holes are the worst case, since the fill then takes little time.
"""

import statistics
import sys
import tempfile
from contextlib import chdir

import h5py
import numpy as np
import tifffile
from PIL import Image

from benchmarks.commands import make_inputs, make_scan
from benchmarks.common import heading, row
from benchmarks.runner import measure, trbu
from fixtures.clips import make_pan

TIMED = """
import sys, time
from trbu_cli.cli.main import run
from trbu_cli.io.output import Output

spent = []

def time_calls(owner, name):
    function = getattr(owner, name)
    def timed(*arguments):
        started = time.perf_counter()
        result = function(*arguments)
        spent.append(time.perf_counter() - started)
        return result
    setattr(owner, name, timed)

time_calls(Output, "_is_exact")
if sys.argv[2].startswith("clip"):
    from trbu_cli.io.video import coding, read_back, splice
    time_calls(read_back.Expected, "is_met_by")
    time_calls(splice, "fingerprint")
    time_calls(coding, "fingerprint")
code = run(sys.argv[1:])
print(sum(spent))
sys.exit(code)
"""
BOX = "--box 100,60,90,40"
RUNS = {
    "256×256 PNG with text": "small.png --mask text.png",
    "12-megapixel TIFF, 1,000 specks": "scan.tif --mask dust.png",
    "12-megapixel TIFF with LZW, one box": f"packed.tif {BOX}",
    "12-megapixel PNG, one box": f"scan.png {BOX}",
    "Compressed HDF5 of 48 MB, one box": f"scan.h5 --layout yx {BOX}",
    "720p H.264, 5 of 120 frames": f"clip.mp4 {BOX} --start 2 --end 2.2",
    "The same to FFV1": f"clip.mp4 {BOX} -o out.mkv",
    "The same as 120 PNG frames": f"frames --frames {BOX}",
}


def main():
    make_inputs([])
    make_scan()
    make_pan("clip.mp4", "coffee.png", (1280, 720), 120)
    trbu(f"complete clip.mp4 {BOX} -o frames")
    scan = tifffile.imread("scan.tif")
    tifffile.imwrite("packed.tif", scan, compression="lzw", predictor=True)
    Image.fromarray((scan >> 8).astype(np.uint8)).save("scan.png")
    with h5py.File("scan.h5", "w") as root:
        root.create_dataset("data", data=scan[..., 0].astype("f4"), compression="gzip")
    heading("run", "seconds", "reading back")
    for name, line in RUNS.items():
        runs = [measure(sys.executable, "-c", TIMED, "complete", *line.split()) for _ in range(4)]
        share = statistics.median(float(run.lines[-1]) / run.seconds for run in runs[1:])
        row(name, statistics.median(run.seconds for run in runs[1:]), f"{share:.0%}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        main()
