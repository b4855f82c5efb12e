"""What has been written of a clip, or of one part of it."""

from dataclasses import dataclass, field

from trbu_cli.io.video.read_back import Fingerprint


@dataclass
class WriteLog:
    frames: int = 0
    changed: int = 0
    copied: int = 0
    damaged: int = 0  # in the input
    interlaced: int = 0  # in the input
    side_data: set[str] = field(default_factory=set)  # its kinds, in any of the input's frames
    expected: dict[int, Fingerprint] = field(default_factory=dict)  # of frames to read back
    has_open_groups: bool = False  # that were encoded again without a hole
    starts_copied: bool = False
    ends_copied: bool = True

    def add(self, later: "WriteLog") -> None:
        self.frames += later.frames
        self.changed += later.changed
        self.copied += later.copied
        self.damaged += later.damaged
        self.interlaced += later.interlaced
        self.side_data |= later.side_data
        self.expected |= later.expected
        self.has_open_groups |= later.has_open_groups
        self.ends_copied = later.ends_copied
