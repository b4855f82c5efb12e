"""A test case: a dataset and a mask. Every seed derives from the case."""

import hashlib
import json
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from trbu_cli import theory
from trbu_cli.commands.report.preview import Previewer
from trbu_cli.core.model import Array, Booleans
from trbu_cli.io.content import Content
from trbu_cli.restore.masks import patterns
from trbu_cli.restore.masks import sources as masks

RANDOM_MASKS = ("entry", "pixel")
_PREVIEW_SIDE = 384


def digest(*parts: object) -> str:
    """A fingerprint of arrays and JSON values, the same on every machine."""
    hashed = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            hashed.update(np.ascontiguousarray(part, part.dtype.newbyteorder("<")).data)
            part = (part.shape, part.dtype.name)
        hashed.update(json.dumps(part, sort_keys=True).encode())
    return hashed.hexdigest()[:24]


@dataclass(frozen=True)
class RandomRing:
    """A random tensor ring, drawn anew in each trial."""

    shape: tuple[int, ...]
    rank: int

    @property
    def df_rates(self) -> tuple[float, float]:
        """df_M and df_TR as sampling rates."""
        shape, rank, entries = self.shape, self.rank, math.prod(self.shape)
        return theory.df_matrix(shape, rank) / entries, theory.df_ring(shape, rank) / entries


@dataclass(frozen=True, eq=False)
class Dataset:
    """The ground truth. Visual data has the axes yx, yxc or tyxc."""

    name: str
    truth: Array | RandomRing
    fingerprint: str
    layout: str | None = None
    missing: Booleans | None = None  # where even the truth has no value

    @classmethod
    def of(
        cls, name: str, data: Array, layout: str | None, missing: Booleans | None = None
    ) -> Self:
        """A dataset with this content."""
        data = np.ascontiguousarray(data, data.dtype.newbyteorder("="))
        return cls(name, data, digest(data, layout, missing), layout, missing)

    @classmethod
    def planted(cls, size: int, order: int, rank: int) -> Self:
        """A random ring with equal sizes and ranks."""
        name = f"{size}^{order} rank {rank}"
        return cls(name, RandomRing((size,) * order, rank), name)

    def preview(self, data: Array, blank: Booleans | None = None) -> Array:
        """The middle frame as RGB, on the dataset's own scale. `blank` entries are black."""
        truth = np.asarray(self.truth)
        unknown = np.broadcast_to(False if self.missing is None else self.missing, truth.shape)
        camera = Previewer(Content(data=truth, layout=self.layout), unknown, _PREVIEW_SIDE)
        middle = len(camera.frames(truth)) // 2
        hidden = camera.frames(unknown if blank is None else blank)[middle]
        return np.asarray(camera.picture(camera.frames(data)[middle], hidden))


@dataclass(frozen=True, eq=False)
class CaseMask:
    """Random samples at a rate, a drawn pattern, or the holes that a file marks."""

    name: str
    rate: float | None = None
    missing: Booleans | None = None

    @cached_property
    def fingerprint(self) -> str:
        return digest(self.name, self.rate) if self.missing is None else digest(self.missing)


@dataclass(frozen=True)
class Case:
    """One damaged input, the same for every method."""

    dataset: Dataset
    mask: CaseMask
    trial: int
    base_seed: int

    @property
    def seed(self) -> int:
        """Seeds the mask and the method, as `trbu complete --seed` does."""
        parts = (self.dataset.fingerprint, self.mask.fingerprint, self.trial, self.base_seed)
        return int(digest(*parts)[:8], 16)

    def truth(self) -> Array:
        """The undamaged data."""
        truth = self.dataset.truth
        if not isinstance(truth, RandomRing):
            return truth
        # Another stream than the mask's, or the two would be related.
        cores = theory.random_ring(truth.shape, truth.rank, seed=self.seed + 2**32)
        return theory.synthesize(cores)

    def missing(self) -> Booleans:
        """The holes, in the dataset's shape."""
        shape, layout, mask = self.dataset.truth.shape, self.dataset.layout or "", self.mask
        if mask.missing is not None:
            holes = mask.missing
        elif mask.rate is not None:
            whole_pixels = mask.name == "pixel" and "c" in layout
            drawn = (*shape[:-1], 1) if whole_pixels else shape
            holes = masks.dropped_at_random(drawn, mask.rate, self.seed)
        else:
            rows, columns = (shape[layout.index(axis)] for axis in "yx")
            holes = patterns.draw(mask.name, rows, columns, self.seed)
            holes = holes[..., None] if "c" in layout else holes
        no_truth = np.False_ if self.dataset.missing is None else self.dataset.missing
        return np.asarray(np.broadcast_to(holes, shape) | no_truth)
