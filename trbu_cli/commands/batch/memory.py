"""Holding a file to its share of the memory, without changing how it is cut into blocks."""

import math
from dataclasses import dataclass, fields, replace
from typing import TypeVar

from trbu_cli.commands.request import Request
from trbu_cli.io.limits import Limits
from trbu_cli.runtime.resources import CrowdedError, Resources

AnyRequest = TypeVar("AnyRequest", bound=Request)


@dataclass(frozen=True, kw_only=True)
class _SharedLimits(Limits):
    """Finds from its header that a file is too large to be read beside others."""

    share: int

    def check(self, shape: tuple[int, ...], entry_bytes: float, *, pixels: int = 0) -> None:
        if math.prod(shape) * entry_bytes > self.share:
            raise CrowdedError("it needs more than its share of the memory")
        super().check(shape, entry_bytes, pixels=pixels)


def with_share(request: AnyRequest, resources: Resources, budget: int, sharers: int) -> AnyRequest:
    """The work raises `CrowdedError` if it needs more than `budget / sharers`."""
    given = {each.name: getattr(request.reading.limits, each.name) for each in fields(Limits)}
    share = max(budget // sharers, 1)
    limits = _SharedLimits(share=share, **given) if sharers > 1 else Limits(**given)
    own = replace(resources, default_memory=budget, sharers=sharers)
    return replace(request, resources=own, reading=replace(request.reading, limits=limits))
