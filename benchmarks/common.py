"""What the benchmarks share: pictures, scores, clocks and tables."""

import time
from pathlib import Path

import numpy as np
from PIL import Image

SAMPLES = Path(__file__).resolve().parents[1] / "sample_data"
PHOTOS = ("astronaut.png", "coffee.png", "chelsea.png", "rocket.jpg")
# Runs a command and prints its peak memory. It is started afresh, since a child's peak begins at
# its parent's.
MEASURE = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024)
sys.exit(code)
"""


def read(path):
    return np.asarray(Image.open(path).convert("RGB"))


def photo(index):
    return read(SAMPLES / PHOTOS[index % len(PHOTOS)])


def pictures(paths):
    """These files, or else 256×256 of each bundled photograph."""
    return [read(path) for path in paths] or [photo(i)[30:286, 120:376] for i in range(len(PHOTOS))]


def centre(picture, side):
    top, left = (max(size - side, 0) // 2 for size in picture.shape[:2])
    return picture[top : top + side, left : left + side].copy()


def mirrored(picture, rows, columns):
    picture = picture[:rows, :columns]
    growth = [(0, rows - picture.shape[0]), (0, columns - picture.shape[1]), (0, 0)]
    return np.pad(picture, growth, mode="symmetric")


def sampled(kind, shape):
    """The holes of `entryN` and `pixelN`, which keep N% of the entries or pixels at random."""
    drawn_over = shape if kind[:5] == "entry" else shape[:2]
    return np.random.default_rng(0).random(drawn_over) >= int(kind[5:]) / 100


def psnr(result, truth):
    return 10 * np.log10(
        255**2 / np.mean((np.rint(result).clip(0, 255) - truth.astype(float)) ** 2)
    )


def timed(function, *arguments, clock=time.perf_counter, **options):
    """The function's answer, and its seconds."""
    started = clock()
    return function(*arguments, **options), clock() - started


def selected(parser, parts):
    """Adds the parts' names as arguments. Returns the options, and the parts to run."""
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)}")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}: choose from {', '.join(parts)}")
    return options, [parts[name] for name in options.parts or parts]


def heading(*names):
    """Starts a Markdown table."""
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells):
    print(
        "|",
        " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )
