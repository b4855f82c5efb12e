"""What every finder does. `kinds.py` lists them, and `search.py` runs them."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

from trbu_cli.core.chunk import Chunk
from trbu_cli.core.model import Array, Booleans, Progress
from trbu_cli.find.finding import Finding
from trbu_cli.find.kinds import BOTH, Signs

Item = TypeVar("Item")
# Yields the frames with these rising indices, or as many of them as there are.
ReadFrames = Callable[[Sequence[int]], Iterable[Chunk]]


@dataclass(frozen=True)
class Frame:
    """A picture, or one frame of a clip. The finders share it, and none changes it."""

    chunk: Chunk
    infrared: Array | None = None  # (rows, columns)
    index: int = 0  # in a streamed clip, whose search may begin at any frame
    # What one finder has worked out from it, and another would work out again.
    shared: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def colours(self) -> Array:
        """Upright, as (rows, columns, channels), in the file's own type."""
        colours: Array = self.chunk.samples().colours()[0]
        return colours


@dataclass(frozen=True)
class BatchPicture:
    size: tuple[int, int]  # rows and columns
    read: Callable[[], Array]  # gives its colours


@dataclass(frozen=True)
class Finder(ABC):
    """Finds one kind of defect. It can be pickled, with all that its survey has learnt."""

    kind: str
    sensitivity: float = 1
    signs: Signs = BOTH
    is_clip: bool = False  # the frames follow each other in time, unlike a stack of scans
    notes: tuple[str, ...] = ()  # for the user, from the survey

    def survey(self, read: ReadFrames, indices: range, progress: Progress) -> Self:
        """The finder after it has looked at any of these frames. See `Kind.surveys`."""
        return self

    def survey_batch(self, pictures: Sequence[BatchPicture], progress: Progress) -> list[Self]:
        """As `survey`, for separate pictures of one type: the finder for each of them."""
        return [self] * len(pictures)

    @abstractmethod
    def mark(self, frames: Iterator[Frame], progress: Progress) -> Iterator[list[Finding]]:
        """The findings of each frame in turn. `progress` is that within a frame.

        It may read a bounded number of frames ahead. A frame may be filled once its findings are
        yielded, so what the finder keeps of it must be a copy.
        """

    def findings_in(self, planes: Iterable[Booleans]) -> Iterator[list[Finding]]:
        """For a finder that marks the pixels of each frame, and tells no defects apart."""
        for index, plane in enumerate(planes):
            yield [Finding.of(self.kind, plane, index)] if plane.any() else []


def split(items: Iterable[Item], count: int) -> list[Iterator[Item]]:
    """As `itertools.tee`, which would hold up to 57 frames that every reader has passed."""
    source, queues = iter(items), [deque[Item]() for _ in range(count)]

    def read(own: deque[Item]) -> Iterator[Item]:
        while True:
            if not own:
                if (item := next(source, None)) is None:
                    return
                for queue in queues:
                    queue.append(item)
            yield own.popleft()

    return list(map(read, queues))
