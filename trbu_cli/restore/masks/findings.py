"""What findings mean for a chunk's mask: holes, and samples that are corrected and trusted less."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trbu_cli.core.boxes import Box
from trbu_cli.core.chunk import Chunk
from trbu_cli.core.layout import arrange
from trbu_cli.core.mask import Mask, drawn
from trbu_cli.core.model import Array, Booleans
from trbu_cli.find.finding import Correction, Finding

ByFrame = Sequence[Sequence[Finding]]  # those of each frame of one chunk


class MaskedChunk(NamedTuple):
    chunk: Chunk
    mask: Mask
    corrections: ByFrame = ()  # the findings that have one; empty if no frame has any


class FindingMasks:
    """For the chunks of one input, which have these axes, and frames of this size."""

    def __init__(self, axes: str, size: tuple[int, int]) -> None:
        self._axes, self._size = axes, size
        self._last_parts: Sequence[tuple[Box, Correction]] = ()
        self._weights = np.broadcast_to(np.float16(1), size)

    def holes(self, found: ByFrame) -> Booleans:
        return self._as_chunk([drawn(((f.box, f.holes) for f in own), self._size) for own in found])

    def confined(self, found: ByFrame, allowed: Booleans | None) -> ByFrame:
        """To the pixels in which any channel is allowed."""
        if allowed is None:
            return found
        planes = np.any(arrange(allowed, self._axes, "tyxc"), axis=3)
        planes = np.broadcast_to(planes, (len(found), *self._size))
        return [[f.confined(plane) for f in own] for own, plane in zip(found, planes, strict=True)]

    def with_corrections(
        self, chunk: Chunk, mask: Mask, found: ByFrame, allowed: Booleans | None
    ) -> MaskedChunk:
        """What is corrected becomes a target too, with its weight."""
        parts = [tuple((f.box, f.correction) for f in own if f.correction) for own in found]
        if not any(parts):
            return MaskedChunk(chunk, mask)
        parts = parts[:1] if len(set(parts)) == 1 else parts
        corrected = self._as_chunk(
            [drawn(((box, each.where) for box, each in own), self._size) for own in parts]
        )
        corrected = corrected if allowed is None else corrected & allowed
        corrected = corrected if mask.missing is mask.target else corrected & ~mask.missing
        weights = [*map(self._weights_of, parts)]
        weight = self._as_chunk(weights[:1] if all(w is weights[0] for w in weights) else weights)
        channels = tuple(place for place, axis in enumerate(self._axes) if axis == "c")
        whole_pixels = np.asarray(corrected.all(axis=channels, keepdims=True))
        corrections = self.confined(
            [[f for f in own if f.correction] for own in found], whole_pixels
        )
        return MaskedChunk(chunk, Mask(mask.missing, mask.target | corrected, weight), corrections)

    def _weights_of(self, parts: Sequence[tuple[Box, Correction]]) -> Array:
        """Frames with the same corrections share a plane, so that a window holds it only once."""
        # A confined correction is a new one with the same weights, which are kept alive here.
        key = [(box, id(correction.weight)) for box, correction in parts]
        if key != [(box, id(correction.weight)) for box, correction in self._last_parts]:
            self._last_parts, self._weights = parts, np.ones(self._size, np.float16)
            for box, correction in parts:
                self._weights[box.slices] *= correction.weight
        return self._weights

    def _as_chunk(self, planes: list[Array]) -> Array:
        return arrange(planes[0][None] if len(planes) == 1 else np.stack(planes), "tyx", self._axes)
