"""What is made beside a picture's or array's fill: the estimate, its map, the report's views."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from trbu_cli.commands.intake.reading import Truth
from trbu_cli.commands.outcome import Exhibit
from trbu_cli.commands.report.pictures import Sheet
from trbu_cli.commands.request import Request
from trbu_cli.core.errors import InputError, SolverError, UsageError
from trbu_cli.core.model import Array, Booleans, Result
from trbu_cli.io import formats, output
from trbu_cli.io.content import Content
from trbu_cli.methods import solver_for
from trbu_cli.runtime.resources import format_memory

if TYPE_CHECKING:
    from trbu_cli.restore.uncertainty.estimate import Estimate, Refill

_BYTES_PER_PIXEL = 16  # for placing the probes
_BYTES_PER_TENSOR_ENTRY = 100


def wants_estimate(request: Request) -> bool:
    """A page without ground truth has no other map to show."""
    for_page = request.pictures == "full" and not request.has_truth
    return request.estimate or request.uncertainty is not None or for_page


def estimate_of(
    content: Content, missing: Booleans, refill: "Refill", request: Request, notes: list[str]
) -> "Estimate | None":
    """Of content that has been filled. Where there can be none, a note says why."""
    from trbu_cli.restore.uncertainty.estimate import Filled, NoEstimateError, assess

    data, layout = content.data, content.layout
    with_map = request.uncertainty is not None or request.pictures == "full"
    pixels = content.arranged("tyxc")[..., 0].size if layout else 0
    working = _BYTES_PER_PIXEL * pixels or _BYTES_PER_TENSOR_ENTRY * data.size
    needed = 2 * data.nbytes + 4 * with_map * data.size + working
    is_local = solver_for(request.settings, visual=layout is not None).local
    try:
        if needed > request.resources.budget(data.nbytes):
            raise NoEstimateError(f"it needs --memory of {format_memory(needed)}")
        filled = Filled(data, missing, layout, refill, is_local)
        return assess(filled, seed=request.settings.seed, with_map=with_map)
    except (NoEstimateError, InputError, SolverError) as why:  # the result itself is written
        notes.append(f"no estimate{' or uncertainty map' if with_map else ''}: {why}")
        return None


def estimate_fields(estimate: "Estimate | None") -> dict[str, Any]:
    if estimate is None:
        return {}
    return {
        "estimated_psnr_holes": estimate.psnr,
        "estimated_psnr_low": estimate.psnr - estimate.margin,
        "estimated_psnr_high": estimate.psnr + estimate.margin,
    }


class Review:
    """Begun before the fill, to check the map's destination and to see the damage."""

    def __init__(
        self,
        request: Request,
        content: Content,
        missing: Booleans,
        truth: Truth | None,
        protected: Sequence[Path],
    ) -> None:
        self.estimates = wants_estimate(request)
        self._request, self._content, self._missing, self._truth = request, content, missing, truth
        self._map = request.uncertainty and _plan_map(request.uncertainty, content, protected)
        self._sheet = None if request.pictures == "none" else Sheet(content, missing, request)

    def finish(self, result: Result, refill: "Refill", notes: list[str]) -> dict[str, Any]:
        """Write the map. Returns fields of the outcome."""
        content, estimate = self._content, None
        is_map_blank = self._map is not None and not self._missing.any()
        if self.estimates and not is_map_blank:
            estimate = estimate_of(content, self._missing, refill, self._request, notes)
        errors = estimate.errors if estimate else None
        if is_map_blank:
            errors = np.zeros(content.data.shape, np.float32)
        if self._map and errors is not None:
            self._map.write(_as_map(errors, content, self._map.format))
        fields = estimate_fields(estimate)
        if self._sheet:
            views = self._sheet.views(content.data, self._truth, errors)
            fields["exhibit"] = Exhibit(views, result.changes, self._sheet.missing_by_frame)
        return fields


def _plan_map(path: Path, content: Content, protected: Sequence[Path]) -> output.Output:
    format = formats.format_for(path)
    has_alpha = format.channels and content.last_channel != "colour"
    if format.lossy or has_alpha or not _type_in(format, content):
        raise UsageError(f"--uncertainty {path} cannot hold these errors: end it in .tif or .npy")
    blank = np.broadcast_to(np.zeros((), _type_in(format, content)), content.data.shape)
    return output.plan_new(Content(data=blank, layout=content.layout), path, protected)


def _type_in(format: formats.Format, content: Content) -> str | None:
    """Floats where the format has them, or else the data's own whole numbers."""
    if not format.muxer and (not format.dtypes or "float32" in format.dtypes):
        return "float32"
    return content.data.dtype.name if content.data.dtype.name in format.dtypes else None


def _as_map(errors: Array, content: Content, format: formats.Format) -> Content:
    shown = Content(data=errors, layout=content.layout, variable="uncertainty")
    dtype = np.dtype(_type_in(format, content))
    if dtype.kind == "f":
        return shown
    # Rounded up, so that zero still means known.
    return replace(shown, data=np.ceil(errors).clip(max=np.iinfo(dtype.name).max).astype(dtype))
