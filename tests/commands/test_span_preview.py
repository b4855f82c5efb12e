"""`--preview-span`."""

import re
from pathlib import Path

import clips
import pytest


def test_only_the_stretch_is_written_before_and_after(complete):
    truth = clips.pan(60, speed=1) // 2
    marked = truth.copy()
    marked[:, 20:24, 30:34] = marked[35, 9, 9] = 255
    clips.make("a.mp4", marked, "-c:v libx264 -pix_fmt yuv420p -g 10 -crf 10")
    record = complete(
        "a.mp4", "--box", "28,18,8,8", "--find", "pixels", "--preview-span", "1.2-1.6"
    )
    assert {path.name for path in Path().iterdir()} == {"a.mp4", "a.preview.mp4"}
    both = clips.rgb("a.preview.mp4", (48, 128))
    assert clips.psnr(both[:, :, :64], marked[30:40]) > 28 and both[:, 21, 64 + 31].max() < 150
    assert re.search(r"all 60 frames would take about [\d.]+ s", " ".join(record["notes"]))
    assert record["findings"] and all(30 <= it["first_frame"] < 40 for it in record["findings"])


@pytest.mark.parametrize(
    ("options", "fix"),
    [("9-10", "earlier time"), ("2", "later end"), ("0-1 --estimate", "leave out")],
)
def test_faults_are_refused(refused, trbu, options, fix):
    clips.make("a.mkv")
    assert fix in refused(2, "a.mkv", "--box", "1,1,4,4", "--preview-span", *options.split())
