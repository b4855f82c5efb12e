"""The table of finders. Free of NumPy, so that `--help` can list them.

A finder is a function `find(values, sensitivity, *neighbours)`. `values` is a strip of one frame,
as (rows, columns, channels) of floats on the scale 0..255. `neighbours` are the same strip of the
frames before and after it, in order of time. It returns true at each defective pixel.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finder:
    function: str  # as "module:name" in this package
    description: str  # for `--help`
    frames_each_side: int = 0  # at a clip's ends, the first or last frame is repeated
    shows_in_infrared: bool = False  # an infrared channel, if there is one, is searched instead
    also_transposed: bool = False  # it looks along rows, and is run on the columns too


FINDERS = {
    "dust": Finder("dust:find_dust", "specks", shows_in_infrared=True),
    "scratches": Finder("film:find_scratches", "long, thin lines", shows_in_infrared=True),
    "pixels": Finder("sensor:find_stuck_pixels", "hot and dead"),
    "lines": Finder("sensor:find_dead_rows", "dead rows and columns", also_transposed=True),
}
