"""What is made after a fill, on request: the error estimate, its map, and a report's pictures.

They are made from excerpts. A picture or array is its own only excerpt. A clip, which is never
held whole, has a few short ones.
"""

import math
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from trbu_cli.commands.comparison import Comparison
from trbu_cli.commands.masked_input import MaskedInput
from trbu_cli.commands.record import Illustrations, View
from trbu_cli.commands.report.views import missing_by_frame, spread_over_holes, views_of
from trbu_cli.commands.request import Diagnostics
from trbu_cli.core.boxes import Box
from trbu_cli.core.errors import InputError, SolverError, UsageError
from trbu_cli.core.mask import Mask
from trbu_cli.core.model import Array, Booleans, Progress
from trbu_cli.core.samples import Samples, match_channels
from trbu_cli.io.error_map import plan_error_map
from trbu_cli.methods import solver_for
from trbu_cli.restore.fill.array import fill_samples
from trbu_cli.restore.fill.chunks import ChunkFiller
from trbu_cli.runtime.resources import format_memory

if TYPE_CHECKING:
    from trbu_cli.restore.uncertainty.estimate import Estimate

_EXCERPTS, _EXCERPT_FRAMES = 3, 24
_EXCERPT_ENTRIES = 150_000_000
_SURROUNDINGS = 128  # pixels around a clip's holes, for the test holes to lie in
_EXCERPT_MARGIN = 1.5  # dB: the excerpts are not the clip, and have fewer frames to draw on
_BYTES_PER_PIXEL = 16  # for placing the test holes
_BYTES_PER_TENSOR_ENTRY = 100


class Diagnoser:
    """Made before the fill, so that the map's destination is checked in time."""

    def __init__(self, source: MaskedInput, wanted: Diagnostics, protected: Sequence[Path]) -> None:
        self._reader, self._pictures = source.reader, wanted.pictures
        self._is_experiment = source.spec.sample_rate is not None
        self.has_truth = self._is_experiment or wanted.reference is not None
        # A page without ground truth has no other map to show.
        for_page = wanted.pictures == "full" and not self.has_truth
        self.estimates = wanted.estimate or wanted.uncertainty is not None or for_page
        self._with_map = wanted.uncertainty is not None or wanted.pictures == "full"
        if wanted.uncertainty and self._reader.is_clip:
            raise UsageError(
                f"{self._reader.path} is a clip, which is streamed, so --uncertainty cannot map "
                "all of it: use --estimate, or --report x.html for maps of some frames"
            )
        path = wanted.uncertainty
        self._write_map = path and plan_error_map(path, self._reader.outline(), protected)

    def run(
        self,
        comparisons: Callable[[], Generator[Comparison, None, None]],
        shares: Sequence[float],
        filler: ChunkFiller,
        progress: Progress,
        notes: list[str],
    ) -> dict[str, Any]:
        """Returns fields of the record. `shares` is how much of each chunk was filled."""
        if not self.estimates and self._pictures == "none":
            return {}
        views: list[View] = []
        estimates: list[tuple[float, Estimate]] = []
        failures: list[str] = []
        done, by_frame = 0, tuple(shares)
        with closing(comparisons()) as stream:
            for span, shown in _excerpts(shares, self._excerpt_length()):
                chunks = islice(stream, span.start - done, span.stop - done)
                excerpt, done = dict(zip(span, chunks, strict=False)), span.stop
                shown = [index for index in shown if index in excerpt]
                maps: dict[int, Array] = {}
                if self._write_map and not any(shares):
                    maps[0] = np.zeros(excerpt[0].result.shape, np.float32)
                elif self.estimates and shown:
                    samples, mask, area = self._joined(list(excerpt.values()))
                    if estimate := self._estimate(samples, mask, filler, progress, failures):
                        share = sum(shares[span.start : span.stop])
                        estimates.append((share, replace(estimate, errors=None)))
                        maps = self._maps(estimate.errors, excerpt, shown, area)
                if self._write_map and maps:
                    self._write_map(maps[0])
                for index in shown if self._pictures != "none" else ():
                    views += self._views(excerpt[index], index, maps.get(index))
                    if not self._reader.is_clip:
                        by_frame = missing_by_frame(self._reader.outline(), excerpt[0].mask.target)
        notes += [] if estimates else failures[:1]
        fields = self._pooled(estimates).as_fields() if estimates else {}
        if self._pictures != "none":
            fields["illustrations"] = Illustrations(tuple(views), filler.log.changes, by_frame)
        return fields

    def _excerpt_length(self) -> int:
        affordable = max(_EXCERPT_ENTRIES // self._reader.first.pixels().size, 1)
        return min(_EXCERPT_FRAMES, affordable) if self.estimates else 1

    def _joined(self, excerpt: list[Comparison]) -> tuple[Samples, Mask, tuple[slice, ...]]:
        """The filled samples with their mask, and the area of a frame that they cover."""
        if not self._reader.is_clip:
            return self._reader.outline(), excerpt[0].mask, ()
        holed = np.any([each.mask.target.any(axis=2) for each in excerpt], axis=0)
        area = Box.around(holed).grown(_SURROUNDINGS).slices if holed.any() else ()
        mask = Mask.stack([each.mask[area] for each in excerpt])
        data = np.stack([each.result[area] for each in excerpt])
        # The known samples come from the input: a lossy output has changed them.
        known = np.stack([match_channels(each.before.pixels()[area], data[0]) for each in excerpt])
        np.copyto(data[..., : known.shape[3]], known, where=~mask.target)
        return Samples(data=data, layout="tyxc"), mask, area

    def _estimate(
        self,
        samples: Samples,
        mask: Mask,
        filler: ChunkFiller,
        progress: Progress,
        failures: list[str],
    ) -> "Estimate | None":
        from trbu_cli.restore.uncertainty.estimate import Filled, NoEstimateError, estimate_error

        data, layout, settings = samples.data, samples.layout, filler.settings

        def refill(again: Array, holes: Booleans) -> None:
            copy = replace(samples, data=again)
            fill_samples(copy, Mask.of_holes(holes), settings, filler.resources, progress)

        pixels = samples.arranged("tyxc")[..., 0].size if layout else 0
        working = _BYTES_PER_PIXEL * pixels or _BYTES_PER_TENSOR_ENTRY * data.size
        needed = 2 * data.nbytes + 4 * self._with_map * data.size + working
        is_local = solver_for(settings, visual=layout is not None).local
        try:
            if needed > filler.resources.budget(data.nbytes):
                raise NoEstimateError(f"it needs --memory of {format_memory(needed)}")
            filled = Filled(data, mask.target, layout, refill, is_local)
            return estimate_error(filled, seed=settings.seed, with_map=self._with_map)
        except (NoEstimateError, InputError, SolverError) as why:  # the result itself is written
            failures.append(f"no estimate{' or uncertainty map' if self._with_map else ''}: {why}")
            return None

    def _maps(
        self,
        errors: Array | None,
        excerpt: dict[int, Comparison],
        shown: list[int],
        area: tuple[slice, ...],
    ) -> dict[int, Array]:
        if errors is None or not self._reader.is_clip:
            return {} if errors is None else {0: errors}
        maps = {index: np.zeros(excerpt[index].result.shape, np.float32) for index in shown}
        for index, plane in maps.items():
            plane[area] = errors[index - min(excerpt)]
        return maps

    def _pooled(self, by_share: list[tuple[float, "Estimate"]]) -> "Estimate":
        shares, estimates = zip(*by_share, strict=True)
        first: Estimate = estimates[0]
        if not self._reader.is_clip:
            return first
        rms = math.sqrt(np.average([each.rms**2 for each in estimates], weights=shares))
        margin = math.hypot(max(each.margin for each in estimates), _EXCERPT_MARGIN)
        return replace(first, rms=rms, peak=max(each.peak for each in estimates), margin=margin)

    def _views(self, each: Comparison, index: int, errors: Array | None) -> list[View]:
        each = each if self.has_truth else replace(each, truth=None)
        full = self._pictures == "full"
        views = views_of(each, errors, full=full, hide_holes=self._is_experiment)
        title = f"Frame {index}, at {each.before.seconds:.2f} s"
        return [replace(view, title=title) for view in views] if each.before.is_frame else views


def _excerpts(shares: Sequence[float], length: int) -> list[tuple[range, list[int]]]:
    """Runs of chunks that are spread over the holes and do not overlap, and the chunks to show."""
    excerpts: list[tuple[range, list[int]]] = []
    done = 0
    for middle in spread_over_holes(shares, _EXCERPTS):
        if middle >= done:
            start = max(min(middle - length // 2, len(shares) - length), done)
            done = min(start + length, len(shares))
            excerpts.append((range(start, done), []))
        excerpts[-1][1].append(middle)
    return excerpts
