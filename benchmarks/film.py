"""Long clips at 1080p: speed against FFmpeg's `delogo`, memory over time, and resuming.

    python -m benchmarks.film [PART...] [--clip CLIP] [--loops N] [--minutes M] [--keep FOLDER]

The clip is enlarged, damaged, and repeated `--loops` times. Memory is that of all of the
command's processes together, and of the largest. Nothing else should run.
"""

import argparse
import subprocess
import tempfile
import time
from contextlib import chdir, suppress
from itertools import cycle, islice
from pathlib import Path

import av
import imageio_ffmpeg
import numpy as np
import psutil
from PIL import Image

from benchmarks.common import heading, psnr, row, selected, timed
from benchmarks.footage import damaged, dirt, logo, subtitles
from benchmarks.runner import TRBU
from fixtures.clips import ffmpeg, frames_of, save
from fixtures.local_cluster import LocalCluster
from fixtures.photos import SAMPLES

SIZE, ENCODING = (1920, 1080), "-preset faster -crf 16"  # trbu's own, for H.264
SMALL_LOGO, LOGO = "42,32,200,66", "85,65,400,130"
FFMPEG = imageio_ffmpeg.get_ffmpeg_exe()


def for_three_quarters(size):
    shown = [*islice(subtitles(size), 4, 102, 34)]
    for cue in cycle(shown):
        yield from [Image.new("RGBA", size)] * 16 + [cue] * 50


def small_logo(size):
    return (each.crop((0, 0, *size)) for each in logo((size[0] // 2, size[1] // 2), 1))


JOBS = {
    "a small logo's box": ("small", small_logo, f"--box {SMALL_LOGO}"),
    "a large logo's box": ("logo", lambda size: logo(size, 1), f"--box {LOGO}"),
    "`--find subtitles`": ("subtitles", for_three_quarters, "--find subtitles"),
    "`--find dirt,scratches`": ("dirt", dirt, "--find dirt,scratches"),
}


def once(options, name, damage):
    """Writes one loop. Returns its frames without damage, and where that is."""
    truth = frames_of(options.clip, SIZE, "-vf scale=1920:1080 -frames:v 132")
    frames, touched = damaged(truth, damage)
    if not Path(f"{name}.mp4").exists():
        save(f"{name}.mp4", frames, "-preset fast -crf 18 -pix_fmt yuv420p")
    return truth, touched


def looped(name, loops, output):
    sound = f"-f lavfi -i sine=d={loops * 132 / 25} -c:a aac"
    ffmpeg(f"-stream_loop {loops - 1} -i {name}.mp4 {sound} -c:v copy {output}")


def watched(*command, until=lambda seconds: False):
    """Its seconds, and both memories in GB every half second. It is killed once `until` holds."""
    started, memory = time.perf_counter(), []
    with psutil.Popen([*map(str, command)], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                sizes = [each.memory_full_info().pss / 1e9 for each in family]
                memory.append((sum(sizes), max(sizes)))
            if until(time.perf_counter() - started):
                process.kill()
                return time.perf_counter() - started, memory
            with suppress(psutil.TimeoutExpired):
                process.wait(0.5)
    assert not process.returncode, command
    return time.perf_counter() - started, memory


def cpu_seconds():
    """Of the child processes that have ended."""
    return sum(psutil.Process().cpu_times()[2:4])


def complete(line, **options):
    return watched(*TRBU, "complete", *line.split(), **options)


def speed(options):
    ratios = "trbu, s", "delogo, s", "ratio", "in CPU time"
    heading("job", *ratios, "GB", "in the largest process", "PSNR in the damage")
    for label, (name, damage, line) in JOBS.items():
        truth, touched = once(options, name, damage)
        looped(name, options.loops, "in.mp4")
        delogo = f"-y -i in.mp4 -vf delogo={LOGO.replace(',', ':')} {ENCODING} -c:a copy peer.mp4"
        (peer, _), peer_cpu = timed(watched, FFMPEG, *delogo.split(), clock=cpu_seconds)
        (seconds, memory), cpu = timed(complete, f"in.mp4 {line} -o out.mp4", clock=cpu_seconds)
        score = psnr(frames_of("out.mp4", SIZE, f"-frames:v {len(truth)}")[touched], truth[touched])
        row(label, seconds, peer, seconds / peer, cpu / peer_cpu, *np.max(memory, 0), score)


def three_minutes(options):
    """Of the clip, 640 pixels wide. Returns a command line that lacks the output's name."""
    if not Path("long.mp4").exists():
        scaled = "-t 180 -an -vf scale=640:-2 -r 25 -preset veryfast long.mp4"
        ffmpeg(scaled, "-stream_loop", "-1", "-i", options.clip)
    return "long.mp4 --box 540,20,70,30 -o"


def cluster(options):
    line = three_minutes(options)
    with LocalCluster() as local:
        workers = [psutil.Process(each.pid) for each in local.add_workers(2)]
        scheduler = psutil.Process(local.scheduler.pid)

        def seconds():
            others = (sum(each.cpu_times()[:2]) for each in (scheduler, *workers))
            return np.array([cpu_seconds(), *others])

        before = seconds()
        complete(f"{line} there.mp4 --scheduler {local.address}")
        used = seconds() - before
    heading("CPU seconds: the caller", "the scheduler", "the workers", "the first two's share")
    row(*used[:2], used[2:].sum(), f"{used[:2].sum() / used.sum():.1%}")


def resume(options):
    line = three_minutes(options)
    whole, _ = complete(f"{line} whole.mp4")
    complete(f"{line} resumed.mp4", until=lambda seconds: seconds > 0.75 * whole)
    rest, _ = complete(f"{line} resumed.mp4")
    heading("a whole run, s", "the rest after a kill at three quarters, s", "ratio", "same frames")
    row(whole, rest, rest / whole, checksum("whole.mp4") == checksum("resumed.mp4"))


def checksum(path, *options):
    return subprocess.check_output([FFMPEG, "-v", "error", "-i", path, *options, "-f", "md5", "-"])


def length(options):
    name, damage, line = JOBS["a small logo's box"]
    once(options, name, damage)
    looped(name, round(options.minutes * 60 * 25 / 132), "in.mp4")
    seconds, memory = complete(f"in.mp4 {line} --effort {options.effort} -o out.mp4")
    heading("minutes", "GB in each tenth of the run", "in the largest process")
    tenths = np.array([part.max(axis=0) for part in np.array_split(np.array(memory), 10)])
    row(seconds / 60, *(", ".join(f"{size:.2f}" for size in each) for each in tenths.T))
    heading("file", "frames", "the last frame and sound start, s", "the sound's checksum")
    for path in "in.mp4", "out.mp4":
        row(path, *last_times(path), checksum(path, "-vn").decode()[4:12])
    heading("PSNR of the last frames, outside the box")
    ends = (frames_of_end(path)[:, 120:] for path in ("out.mp4", "in.mp4"))
    row(psnr(*ends))


def frames_of_end(path):
    ffmpeg(f"-sseof -1 -i {path} -an -c:v ffv1 end.mkv")
    return frames_of("end.mkv", SIZE)


def last_times(path):
    with av.open(path) as clip:
        last = {}
        for packet in (each for each in clip.demux() if each.size):
            kind = packet.stream.type
            last[kind] = max(last.get(kind, 0), float(packet.pts * packet.time_base))
        return clip.streams.video[0].frames, f"{last['video']:.3f} and {last['audio']:.3f}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clip", type=lambda it: Path(it).resolve(), default=SAMPLES / "bunny.mp4")
    parser.add_argument("--loops", type=int, default=10)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--effort", default="normal", help="for `length`")
    parser.add_argument("--keep", type=Path, help="work in this folder, and use its inputs again")
    options, parts = selected(
        parser, {part.__name__: part for part in (speed, resume, cluster, length)}
    )
    with tempfile.TemporaryDirectory() as folder, chdir(options.keep or folder):
        for part in parts:
            part(options)
