"""The frames in which lines are still followed."""

from collections.abc import Callable, Iterator, Mapping

from trbu_cli.core.model import Array

ReadableFrame = tuple[Array, Callable[[], Array]]  # and a call that gives it again


class HeldFrames(Mapping[int, Array]):
    """By their time. The older ones are seldom looked at, so they are converted again then."""

    def __init__(self, recent: int) -> None:
        self._recent = recent
        self._pixels: dict[int, Array] = {}
        self._readers: dict[int, Callable[[], Array]] = {}

    def add(self, time: int, frame: ReadableFrame) -> None:
        self._pixels[time], self._readers[time] = frame
        self._pixels = {at: it for at, it in self._pixels.items() if at > time - self._recent}

    def remove(self, time: int) -> None:
        del self._readers[time]
        self._pixels.pop(time, None)

    def __getitem__(self, time: int) -> Array:
        if time not in self._pixels:
            self._pixels[time] = self._readers[time]()
        return self._pixels[time]

    def __contains__(self, time: object) -> bool:
        return time in self._readers

    def __iter__(self) -> Iterator[int]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)
