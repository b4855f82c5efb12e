"""A stream that is read or written in a thread keeps its order and its errors."""

import pytest

from trbu_cli.runtime.background import read_ahead, write_behind


def test_reading_ahead_is_bounded_and_closes_its_source():
    taken = []

    def source():
        try:
            for item in range(100):
                taken.append(item)
                yield item
        finally:
            taken.append("closed")

    items = read_ahead(source(), 3)
    assert [next(items), next(items)] == [0, 1]
    items.close()
    assert taken[-1] == "closed" and len(taken) <= 5
    assert list(read_ahead(source(), 3)) == list(range(100))


def test_an_error_in_reading_comes_after_the_items_before_it():
    items = read_ahead((6 // divisor for divisor in (1, 2, 0, 3)), 8)
    assert [next(items), next(items)] == [6, 3]
    with pytest.raises(ZeroDivisionError):
        next(items)


@pytest.mark.parametrize("most", [1, 8])
def test_an_error_in_writing_is_raised_and_ends_the_writing(most):
    written = []
    writing = write_behind(lambda divisor: written.append(6 // divisor), most)
    with pytest.raises(ZeroDivisionError), writing as write:
        for divisor in (1, 2, 0, 3):
            write(divisor)
    assert written == [6, 3]
