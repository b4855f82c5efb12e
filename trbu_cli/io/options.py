"""How the user wants files read and written. Free of NumPy, so that `--help` stays quick."""

from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

from trbu_cli.core.errors import UsageError
from trbu_cli.core.settings import Effort
from trbu_cli.core.table_options import TableOptions
from trbu_cli.io.limits import Limits

DEFAULT_FRAME_RATE = Fraction(25)  # of a folder of frames
# The choices of --codec, and FFmpeg's names for them.
CODEC_IDS = {
    "same": "", "h264": "h264", "hevc": "hevc", "av1": "av1", "vp9": "vp9", "prores": "prores",
    "dnxhd": "dnxhd", "mpeg2": "mpeg2video", "mpeg4": "mpeg4", "mjpeg": "mjpeg", "dv": "dvvideo",
    "ffv1": "ffv1",
}  # fmt: skip


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    variable: str | None = None
    layout: str | None = None
    frame_rate: Fraction | None = None  # given if the input is a folder of frames
    limits: Limits = field(default_factory=Limits)
    table: TableOptions = field(default_factory=TableOptions)


@dataclass(frozen=True, kw_only=True)
class WriteOptions:
    lossless: bool = False
    codec: str | None = None  # of a video: one of `CODEC_IDS`
    crf: int | None = None
    effort: Effort = "normal"  # of a video encoder
    threads: int = 1
    fills_every_frame: bool = False  # so no packet of a video can be copied
    why_not_copied: str = ""  # after an attempt to copy packets has failed
    nodata: tuple[float, ...] = ()  # the user's no-data values, which no filled sample may have
    denoised: bool = False  # known samples were replaced too
    work_folder: Path | None = None  # for the unfinished output, in place of its own folder
    protected: tuple[Path, ...] = ()  # the files that are read, and must not be replaced

    def __post_init__(self) -> None:
        codec, crf = self.codec, self.crf
        if codec is not None and codec not in CODEC_IDS:
            why = f"is unknown: give one of {', '.join(CODEC_IDS)}"
            raise UsageError.of("{--codec:{codec}} {why}", codec=codec, why=why)
        if crf is not None and not 0 <= crf <= 63:
            raise UsageError.of("{--crf:{crf}} is out of range: give 0 to 63, such as 18", crf=crf)
        if crf is not None and self.lossless:
            raise UsageError.of("{--crf} sets a loss, and {--lossless} forbids one: leave one out")


def keeps_the_format(source: Path, output: Path, options: WriteOptions) -> bool:
    """Whether the user has asked for no other container or codec than the input has."""
    is_named = options.lossless or options.crf is not None or options.codec not in (None, "same")
    return source.suffix.lower() == output.suffix.lower() and not is_named
