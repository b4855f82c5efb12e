"""What `trbu complete` is given for a file's marks."""

from trbu_cli.commands.paint.history import History
from trbu_cli.commands.paint.logos import logo_spec
from trbu_cli.commands.paint.raster import HOLE, PROTECTED, UNMARKED, covered, labels_in
from trbu_cli.core.boxes import Box
from trbu_cli.core.model import Booleans
from trbu_cli.restore.masks.spec import MaskSpec, Role


class Masks:
    """To un-blend a logo, the command finds it again. What the user left of it is protected."""

    def __init__(self, history: History, picture: Box) -> None:
        self._rasters, self._picture, step = history.rasters, picture, history.logo_search
        self._logos = step.logos if step else []
        self.query = step.action.search.query if step and step.action.search else None
        self.spec = logo_spec(self.query) if self.query else MaskSpec()
        protects = self._logos or any(raster.effect == "protect" for raster in self._rasters)
        self.roles: list[Role] = ["mask", "protect"] if protects else ["mask"]

    def is_still(self, frames: int) -> bool:
        spans = (raster.frames for raster in self._rasters + self._logos)
        return all(0 in span and frames - 1 in span for span in spans)

    def plane(self, role: Role, index: int) -> Booleans:
        labels = labels_in(self._picture, self._rasters, index)
        marked: Booleans = labels == (HOLE if role == "mask" else PROTECTED)
        if role == "protect" and self._logos:
            marked |= covered(self._picture, self._logos, index) & (labels == UNMARKED)
        return marked
