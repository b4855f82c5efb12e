"""The options that several commands share."""

from typing import Annotated, Any

import typer

from trbu_cli.core.settings import Effort
from trbu_cli.core.table_options import COLUMN_KINDS, DateOrder
from trbu_cli.find.kinds import KINDS, Polarity
from trbu_cli.io.options import CODEC_IDS
from trbu_cli.methods import METHODS
from trbu_cli.restore.masks.spec import Sampling

MISSING, EXPERIMENT, METHOD = "What is missing (sources add up)", "Experiment", "Method"
LEAVE, READING, OUTPUT, RESOURCES = "What to leave alone", "Reading", "Output", "Resources"
FIND, TABLES = "Find what to fill", "Tables"
_KIND_LIST = ", ".join(f"{name} ({kind.description})" for name, kind in KINDS.items())


def option(panel: str, metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, rich_help_panel=panel)


# fmt: off
Mask = Annotated[str | None, option(MISSING, "PATH",
    "White or non-zero marks what to fill. It may be a clip, or a folder.")]
InvertMask = Annotated[bool, option(MISSING, "",
    "The mask marks what to keep.", "--invert-mask")]
Grow = Annotated[int, option(MISSING, "N",
    "Widen the holes by N pixels.")]
Boxes = Annotated[list[str] | None, option(MISSING, "X,Y,W,H",
    "A rectangle, which may cross the edge. In a clip, @FROM-TO gives it a time. Repeatable.")]
Follow = Annotated[list[str] | None, option(MISSING, "AREA[@TIME]",
    "Follow the object in this mask or X,Y,W,H through its shot. Repeatable.")]
MaskColor = Annotated[str | None, option(MISSING, "COLOR",
    "The holes are painted in this colour: magenta, ff00ff or 255,0,255.")]
ColorTolerance = Annotated[float, option(MISSING, "N",
    "How far each channel may be from it, on the scale 0..255.")]
MaskBand = Annotated[int | None, option(MISSING, "N",
    "This band of the mask, or else of the input itself, holds quality codes.")]
MaskValues = Annotated[list[str] | None, option(MISSING, "N,N,...",
    "The quality codes that mark a hole, such as 3,8,9,10 for Sentinel's SCL.")]
MaskBits = Annotated[list[str] | None, option(MISSING, "N,N,...",
    "The bits that mark a hole, from 0, such as 1,2,3,4 for Landsat's QA_PIXEL.")]
Nodata = Annotated[list[str] | None, option(MISSING, "[COLUMN=]VALUE",
    "A value that means missing, as NaN, ±Inf and a file's own mark do. Repeatable.")]
Time = Annotated[str | None, option(TABLES, "COLUMNS",
    "The column of times, those that make up a date, or none. Default: guessed.")]
By = Annotated[list[str] | None, option(TABLES, "COLUMNS",
    "The columns that say whose measurements a row holds, or none. Default: guessed.")]
DayOrMonth = Annotated[DateOrder | None, option(TABLES, "dmy|mdy",
    "Whether the day or the month comes first, where the dates do not show it.")]
AddRows = Annotated[bool, option(TABLES, "",
    "Insert and fill a row for each time that a series skips.", "--add-rows")]
Kind = Annotated[list[str] | None, option(TABLES, "COLUMN=KIND",
    f"One of {', '.join(COLUMN_KINDS)}. Repeatable. Default: guessed.")]
Find = Annotated[list[str] | None, option(FIND, "KINDS",
    f"Any of these, with commas: {_KIND_LIST}.")]
Sensitivity = Annotated[float, option(FIND, "X",
    "From 0.1 to 10. Higher finds fainter defects, and makes more false marks.")]
FindPolarity = Annotated[Polarity | None, option(FIND, "light|dark|both",
    "Find what is lighter than the picture, or darker. Default: light for cracks, else both.")]
SkipFinding = Annotated[list[str] | None, option(FIND, "N",
    "Leave alone the finding that the notes give this number. Repeatable.")]
Infrared = Annotated[str | None, option(FIND, "PATH",
    "A scan or folder of them, with infrared last. Default: the input's own.")]
Within = Annotated[list[str] | None, option(LEAVE, "AREA",
    "Holes lie only inside this mask or X,Y,W,H. Repeatable.")]
Protect = Annotated[list[str] | None, option(LEAVE, "AREA",
    "No hole lies inside this mask or X,Y,W,H. Repeatable.")]
MaxGap = Annotated[int | None, option(LEAVE, "N",
    "Leave each region of no-data that reaches further than N samples from any known one.")]
SamplingKind = Annotated[Sampling, option(EXPERIMENT, "entry|pixel",
    "Draw each channel on its own, or whole pixels.")]
Seed = Annotated[int, option(EXPERIMENT, "N",
    "Seeds the sampling and the method.")]
MethodName = Annotated[str | None, option(METHOD, "NAME",
    f"One of {', '.join(METHODS)}. The default suits the data.")]
Vdt = Annotated[str, option(METHOD, "FACTORS",
    "auto, none, or ROWS/COLS with the finest factors first: 4,4,4/2,4,8.")]
Layout = Annotated[str | None, option(READING, "AXES",
    "What an array's axes mean, such as yxc, tyxc or zyx. Else it is a plain tensor.")]
Variable = Annotated[str | None, option(READING, "NAME",
    "Which array of a file, or which columns of a table. For a mask or reference: PATH:NAME.")]
Frames = Annotated[bool, option(READING, "",
    "Each INPUT is one clip: a folder of numbered pictures.", "--frames")]
MaxPixels = Annotated[int, option(READING, "N",
    "Refuse a picture of more pixels.")]
MaxEntries = Annotated[int, option(READING, "N",
    "Refuse data of more entries.")]
MaxOrder = Annotated[int, option(READING, "N",
    "Refuse an array of more axes.")]
Recursive = Annotated[bool, option(READING, "",
    "Take the files of the folders in a folder too.", "-r", "--recursive")]
JsonLines = Annotated[bool, option(OUTPUT, "",
    "Print only a line of JSON for each input on standard output.", "--json")]
Quiet = Annotated[bool, option(OUTPUT, "",
    "No progress, notes or summary.", "--quiet")]
Memory = Annotated[str | None, option(RESOURCES, "SIZE",
    "The memory to stay within, such as 4G. Default: 80% of what is free.")]
Json = Annotated[bool, option(OUTPUT, "",
    "Print only a line of JSON on standard output.", "--json")]
EffortLevel = Annotated[Effort, option(METHOD, "LEVEL",
    "Time against quality: fast, normal or best.")]
Fps = Annotated[str | None, option(READING, "RATE",
    "Its frames a second, such as 24 or 30000/1001. Default: 25.")]
Output = Annotated[str | None, option(OUTPUT, "PATH",
    "The extension chooses the format. Default: NAME.restored.EXT beside the input.",
    "-o", "--output")]
Lossless = Annotated[bool, option(OUTPUT, "",
    "Keep a clip's known samples exact in MP4, MOV or WebM too.", "--lossless")]
Codec = Annotated[str | None, option(OUTPUT, "NAME",
    f"A clip's codec: {', '.join(CODEC_IDS)}. Default: the input's; lossless in MKV and AVI.",
    )]
Crf = Annotated[int | None, option(OUTPUT, "N",
    "The quality of H.264, HEVC, VP9 or AV1: lower is better. Default: 16.")]
Jobs = Annotated[int | None, option(RESOURCES, "N",
    "How many cores to use. Default: all that are usable.")]
# fmt: on
