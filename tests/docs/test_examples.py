"""The Python examples in the manual run, and print what they say."""

import doctest
from pathlib import Path

from trbu_cli import api


def test_the_python_examples():
    reference = Path(__file__).parents[2] / "docs" / "reference.md"
    for result in doctest.testmod(api), doctest.testfile(str(reference), module_relative=False):
        assert result.attempted
        assert not result.failed
