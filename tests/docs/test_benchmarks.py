"""The scripts that print the manual's figures still load, and the manual names each of them."""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
SCRIPTS = {
    path.stem for path in ROOT.glob("benchmarks/*.py") if "__main__" in path.read_text("utf-8")
}


def test_the_manual_runs_each_script_and_no_other():
    manual = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
    assert set(re.findall(r"python (?:-m )?benchmarks[./](\w+)", manual)) == SCRIPTS


def test_each_script_imports():
    program = f"import sys; sys.path.append('benchmarks'); import {', '.join(sorted(SCRIPTS))}"
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
