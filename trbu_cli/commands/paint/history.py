"""A file's actions, and which of their marks hold now."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from trbu_cli.commands.paint.marks import Action, Search, Span
from trbu_cli.commands.paint.raster import HOLE, UNBLENDED, Raster, labels_in, rasterize
from trbu_cli.core.boxes import Box


class Step(NamedTuple):
    action: Action
    rasters: list[Raster]  # one for each mark
    logos: list[Raster]  # those of its search

    @classmethod
    def of(cls, action: Action, picture: Box) -> "Step":
        groups = action.marks, action.search.logos if action.search else []
        return cls(action, *([rasterize(mark, picture) for mark in each] for each in groups))


@dataclass(frozen=True)
class History:
    steps: Sequence[Step]

    @property
    def last_id(self) -> str:
        return self.steps[-1].action.id if self.steps else ""

    @cached_property
    def hidden(self) -> set[str]:
        ids: set[str] = set()
        for step in self.steps:
            ids.update(step.action.hides)
            ids.difference_update(step.action.shows)
        return ids

    @cached_property
    def shown(self) -> list[Step]:
        """One that hides others takes their place, so later corrections stay on top."""
        places: dict[str, int] = {}
        for place, (action, *_) in enumerate(self.steps):
            places[action.id] = min((places.get(it, place) for it in action.hides), default=place)
        steps = [step for step in self.steps if step.action.id not in self.hidden]
        return sorted(steps, key=lambda step: places[step.action.id])

    @cached_property
    def rasters(self) -> list[Raster]:
        return [
            raster
            for action, rasters, _ in self.shown
            for mark, raster in zip(action.marks, rasters, strict=True)
            if mark.finding not in self.hidden
        ]

    @property
    def searches(self) -> list[Search]:
        """The newest comes last."""
        actions = (step.action for step in self.steps if step.action.id not in self.hidden)
        return [action.search for action in actions if action.search]

    @cached_property
    def logo_search(self) -> Step | None:
        """The search that Save repeats, since a mask cannot un-blend a logo."""
        if not any(raster.effect == "unblend" for raster in self.rasters):
            return None
        return next((step for step in self.shown if step.logos), None)

    @cached_property
    def marked_spans(self) -> list[Span]:
        """The frames in which something is filled or un-blended."""
        starting, spans = defaultdict(list), list[Span]()
        for place, raster in enumerate(self.rasters):
            starting[raster.frames.start].append(place)
        places: list[int] = []
        for first, stop in pairwise(sorted({*starting, *(it.frames.stop for it in self.rasters)})):
            places = sorted(k for k in places + starting[first] if first in self.rasters[k].frames)
            if _marks_anything([self.rasters[k] for k in places], first):
                start = spans.pop()[0] if spans and spans[-1][1] == first - 1 else first
                spans.append((start, stop - 1))
        return spans


def _marks_anything(rasters: list[Raster], frame: int) -> bool:
    marking = [each for each in rasters if each.effect in ("hole", "unblend")]
    if len(marking) == len(rasters):
        return any(each.bits.any() for each in marking)
    planes = (labels_in(each.box, rasters, frame) for each in reversed(marking))
    return any(((labels == HOLE) | (labels == UNBLENDED)).any() for labels in planes)
