"""`--follow`: from the marked areas and an opened input to the objects' masks."""

from collections.abc import Generator, Iterable, Sequence

import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.chunk import Chunk
from trbu_cli.core.errors import InputError, UsageError
from trbu_cli.core.layout import as_visual
from trbu_cli.core.messages import Message, Option
from trbu_cli.core.model import Booleans, Progress
from trbu_cli.find.follow.mask_ends import mask_ends
from trbu_cli.find.follow.objects import Followed, Seed, follow, follow_briefly
from trbu_cli.io.reader import Reader
from trbu_cli.io.video.clip import Clip
from trbu_cli.restore.masks.sources import in_boxes

_REACH = 64  # frames, from which a hole may be filled


def seed_of(reader: Reader, area: Box | Booleans, time: float, name: str) -> Seed:
    """A mask broadcasts to a chunk, and `time` counts an array's frames. Errors give the `name`."""
    outline, option = reader.outline(), Option("--follow", name)
    if not outline.axes:
        raise UsageError.of("{--follow} needs rows and columns: name the axes with {--layout}")
    size, count = outline.frame_size, len(outline.arranged("tyxc"))
    end, unit = (reader.seconds, "s") if isinstance(reader, Clip) else (count, "frame(s)")
    if time >= end:
        why = f"is past the end of the input, which has {end:g} {unit}: give an earlier time"
        raise UsageError.of("{option} {why}", option=option, why=why)
    index = reader.index_at(time) if isinstance(reader, Clip) else int(time)
    if isinstance(area, Box):
        return Seed(index, in_boxes([area], size, "yx", Option("--follow")), is_rough=True)
    planes = np.any(as_visual(area, "yxc" if reader.is_clip else outline.axes), axis=3)
    plane = np.broadcast_to(planes[index % len(planes)], size)
    if not plane.any() or plane.all():
        why = "marks nothing or everything: mark the object in white"
        raise InputError.of("{option} {why}", option=option, why=why)
    return Seed(index, plane, is_rough=False)


def follow_in(reader: Reader, seeds: Sequence[Seed], progress: Progress) -> Followed:
    if isinstance(reader, Clip):
        return follow(seeds, reader.chunks_from, reader.length, progress)
    frames = reader.first.frames()

    def frames_from(index: int) -> Generator[Chunk, None, None]:
        yield from frames[index:]

    return follow(seeds, frames_from, len(frames), progress)


def notes_on(followed: Followed, reader: Reader) -> list[str]:
    def time(index: int) -> str:
        return f"{reader.seconds_at(index):.2f} s" if isinstance(reader, Clip) else f"frame {index}"

    tracks = [track for track in followed.tracks if len(track) > 1]
    notes = [f"followed an object from {time(min(each))} to {time(max(each))}" for each in tracks]
    for frame, step, why in followed.stops:
        notes.append(
            Message(
                "at {time} {why}: {way} that it is left alone, until another {--follow} marks it",
                time=time(frame),
                why=why,
                way="before" if step < 0 else "after",
            )
        )
    return notes


def beyond_mask(clip: Clip, planes: Iterable[Booleans]) -> Followed:
    """The objects of a moving mask, in the frames near those in which it marks them."""
    followed = Followed(clip.outline().frame_size)
    for seed, step in mask_ends(np.any(plane, axis=2) for plane in planes):
        if track := follow_briefly(seed, step, _REACH, clip.chunks_from):
            followed.tracks.append(track)
    return followed
