"""Run the same commands with two installations, and compare all that they write, byte for byte.

    python tests/compatibility/compare_outputs.py OLD/bin/trbu .venv/bin/trbu [--keep DIR] [CASE...]

Use it after a change that should not alter any result. A fill's last bits depend on the processor,
so the outputs are not stored in the project: both installations run on one machine. With `--keep`,
the old installation's outputs are stored in DIR and used again.
"""

import argparse
import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import tifffile
from PIL import Image

SAMPLES = Path(__file__).parents[2] / "sample_data"
BOX = "--box 40,20,24,14"

CASES = {
    "picture": "complete cat.png --mask mask.png --reference cat.png --estimate",
    "picture-paper": "complete cat.png --sample-rate 0.3 --method trbu --max-iter 30",
    "picture-sampled": "complete cat.png --sample-rate 0.3 --sampling pixel --uncertainty u.tif",
    "picture-deep": "complete cat.png --box 30,20,50,44 --grow 2 -o out.jpg --reference cat.png",
    "picture-colour": "complete painted.png --mask-color magenta --report report.html",
    "picture-blocks": "complete wide.png --mask wide_mask.png --memory 20M --effort fast",
    "picture-nothing": "complete cat.png --mask empty.png --uncertainty u.npy",
    "rgba": "complete rgba.png --mask mask.png --reference rgba.png",
    "rgba-sampled": "complete rgba.png --sample-rate 0.4 --estimate",
    "raster": "complete raster.tif --nodata -9999 --grow 1",
    "stack": f"complete stack.tif {BOX} --reference stack.tif --estimate",
    "clip": f"complete clip.mp4 {BOX} -o out.mkv --reference clip.mp4",
    "clip-lossy": f"complete clip.mp4 {BOX} --start 0.2 --end 0.6 --grow 1 --jobs 1",
    "clip-sampled": "complete clip.mp4 --sample-rate 0.4 --effort fast -o out.avi",
    "clip-masks": "complete clip.mp4 --mask moving -o out --estimate --report report.html",
    "frames": f"complete frames --frames {BOX} -o out --reference frames",
    "tensor": "complete tensor.npy --method trbu --reference whole.npy --estimate",
    "tensor-sampled": "complete whole.npy --sample-rate 0.5 --method trbu --report report.html",
    "tensor-layout": f"complete cube.npy --layout cyx {BOX} --reference cube.npy",
    "batch": "complete batch --mask mask.png --out-dir out --reference cat.png --jobs 1",
    "mask-find": "mask dusty.png --find dust,scratches,pixels,lines --grow 1 --preview p.png",
    "mask-draw": f"mask cat.png --draw text,boxes {BOX} --sample-rate 0.9 --seed 3",
    "mask-entries": "mask cat.png --sample-rate 0.5 --sampling entry",
    "mask-size": "mask --size 64x48 --draw scratches -o out.png",
    "mask-clip": "mask clip.mp4 --find dust --sample-rate 0.9 --preview p.png",
    "mask-batch": "mask batch --find dust --out-dir out --preview previews --jobs 1",
    "inspect": "inspect cat.png --mask mask.png --memory 1G",
    "inspect-tensor": "inspect tensor.npy --method trbu --memory 1G",
    "inspect-clip": f"inspect clip.mp4 {BOX} --sample-rate 0.5 --memory 1G",
    "metrics": "metrics painted.png cat.png --mask mask.png",
    "metrics-clip": f"metrics frames clip.mp4 --frames {BOX}",
}


def make_inputs(folder):
    random = np.random.default_rng(0)

    def save(name, pixels):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels).save(folder / name)

    whole = np.asarray(Image.open(SAMPLES / "chelsea.png").convert("RGB"))
    marks = np.asarray(Image.open(SAMPLES / "chelsea_mask.png").convert("L"))
    cat, mask = whole[60:188, 100:260], marks[60:188, 100:260]
    save("cat.png", cat)
    save("mask.png", mask)
    save("empty.png", 0 * mask)
    save("wide.png", np.tile(whole, (1, 2, 1)))
    save("wide_mask.png", np.tile(marks, (1, 2)))
    save("painted.png", np.where(mask[..., None] > 127, np.uint8([255, 0, 255]), cat))
    save("rgba.png", np.dstack([cat, whole[:128, :160, 1]]))
    dusty = cat.copy()
    for y, x in random.integers(4, 120, (12, 2)):
        dusty[y : y + 3, x : x + 2] = 255
    dusty[:, 140] = 0
    save("dusty.png", dusty)
    save("batch/a.png", cat)
    save("batch/b.jpg", dusty)
    (folder / "batch/c.png").write_text("no picture")
    raster = 10 * cat[..., 0].astype(np.int16)
    tifffile.imwrite(folder / "raster.tif", np.where(mask > 127, -9999, raster))
    pan = np.stack([whole[60:124, 100 + 2 * t : 196 + 2 * t] for t in range(20)])
    tifffile.imwrite(folder / "stack.tif", pan[:6, ..., 0], photometric="minisblack")
    for t, frame in enumerate(pan):
        save(f"frames/{t:02}.png", frame)
        save(f"moving/{t:02}.png", np.pad(np.full((9, 9), 255, "u1"), ((t, 55 - t), (30, 57))))
    encode = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-i", "frames/%02d.png"]
    subprocess.run([*encode, "-pix_fmt", "yuv420p", "clip.mp4"], cwd=folder, check=True)
    tensor = np.einsum("ir,jr,kr,lr->ijkl", *random.standard_normal((4, 9, 2)))
    np.save(folder / "whole.npy", tensor)
    np.save(folder / "tensor.npy", np.where(random.random(tensor.shape) < 0.5, np.nan, tensor))
    np.save(folder / "cube.npy", np.moveaxis(cat, 2, 0) / 255)


def run_case(trbu, line, inputs, folder):
    """Leaves in `folder` only what the command wrote, with its JSON and exit code."""
    shutil.copytree(inputs, folder)
    given = [path for path in folder.rglob("*") if path.is_file()]
    command = [trbu, *shlex.split(line), "--json"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    for path in given:
        path.unlink()
    records = [json.loads(text) | {"seconds": None} for text in done.stdout.splitlines()]
    summary = {"code": done.returncode, "records": records}
    (folder / "run.json").write_text(json.dumps(summary, indent=1))


def contents(folder):
    return {
        path.relative_to(folder): _without_random_parts(path)
        for path in folder.rglob("*")
        if path.is_file()
    }


def same(old, new):
    """A later release may add fields to a record."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(name in new and same(value, new[name]) for name, value in old.items())
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(same, old, new))
    return old == new


def _without_random_parts(path):
    data = path.read_bytes()
    if path.name == "run.json":
        return json.loads(data)
    if path.suffix == ".html":  # it states the time taken, so only its pictures are compared
        return re.findall(rb"data:image/[^\"']+", data)
    if path.suffix == ".mkv":  # Matroska draws its identifiers at random
        decode = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-i", path, "-c", "copy"]
        return subprocess.check_output([*decode, "-f", "framemd5", "-"])
    return data


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old", type=lambda text: Path(text).absolute())
    parser.add_argument("new", type=lambda text: Path(text).absolute())
    parser.add_argument("cases", nargs="*", metavar="CASE")
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_intermixed_args()
    differing = []
    with tempfile.TemporaryDirectory() as scratch:
        root = arguments.keep or Path(scratch)
        if not (inputs := root / "inputs").exists():
            make_inputs(inputs)
        for name in arguments.cases or CASES:
            old, new = root / "old" / name, root / "new" / name
            if not old.exists():
                run_case(arguments.old, CASES[name], inputs, old)
            shutil.rmtree(new, ignore_errors=True)
            run_case(arguments.new, CASES[name], inputs, new)
            before, after = contents(old), contents(new)
            changed = sorted(
                str(file) for file in before | after if not same(before.get(file), after.get(file))
            )
            print(f"{name:18}{'differs: ' + ', '.join(changed) if changed else 'same'}", flush=True)
            differing += changed
    sys.exit(bool(differing))


if __name__ == "__main__":
    main()
