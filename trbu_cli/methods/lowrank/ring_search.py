"""Fit a tensor ring of unknown ranks: ridge-regularised ALS at increasing ranks.

Plain alternating least squares from a random start overfits and stalls. With a ridge far above
the statistically best one, the sweeps act as power iterations instead, and find the strongest
structure first. For a core of m entries, n samples and a relative training error e, the ridge is

    λ = 25 · e² · m/n · (the mean diagonal of the core's normal equations)

It also shrinks the unneeded directions of each bond (the index that two neighbouring cores share)
to zero, so a ring that starts too large ends at its true ranks.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from trbu_cli.core.model import Array, Booleans
from trbu_cli.methods.lowrank.ring_fit import RingFit, balanced_cut
from trbu_cli.tensor.ring import synthesize

EXACT = 1e-5  # a held-out relative error below this is an exact fit, and only needs polishing

_DAMPING = 25.0  # times the squared error and the unknowns for each sample
_MAX_DAMPING = 6.0  # above this the ring collapses to rank 1
_MIN_DAMPING = 1e-13
_MAX_DECAY = 0.5  # of the damping in a sweep: unneeded directions take time to vanish
_NEGLIGIBLE = 1e-4  # a bond's singular value, relative to its largest
_RANK_GROWTH = 1.4
_SAMPLES_PER_UNKNOWN = 1.1
_MAX_SWEEPS = 300
_WINDOW, _GAIN = 6, 0.97  # sweeps go on while the error falls to this share within this many
_NO_SIGNAL = 0.8  # a held-out error above this says nothing of the rank


@dataclass(frozen=True)
class SearchBudget:
    """Limits on the search."""

    patience: int  # the sweeps that a ring gets to find any structure at all
    work: float  # the cost of the largest sweep, in products of an unfolding with its transpose


@dataclass
class RingModel:
    """Cores, and the state of their fit."""

    cores: list[Array]
    damping: float = _DAMPING
    noise_variance: float = 1  # the squared relative error that scales the ridge
    error: float = 1  # relative, on the held-out entries


class Fitter:
    """Fits a ring to the `fitted` entries, and measures its error on the `validation` ones."""

    def __init__(self, values: Array, fitted: Booleans, validation: Booleans) -> None:
        self.shape, self.count = values.shape, int(np.count_nonzero(fitted))
        self._fit = RingFit(values, fitted)
        self._indices = np.flatnonzero(fitted), np.flatnonzero(validation)
        self._known = [values.take(indices) for indices in self._indices]

    def sweep(self, ring: RingModel) -> Array:
        """Improve `ring`, and return its tensor."""
        cores = ring.cores
        dampings = [
            min(ring.damping * core.size / self.count, _MAX_DAMPING) * ring.noise_variance
            + _MIN_DAMPING
            for core in cores
        ]
        self._fit.sweep(cores, dampings, lambda _: None)
        _trim(cores)
        tensor = synthesize(cores)
        # The ridge biases the tensor towards zero; a least-squares scale factor corrects that.
        fitted = tensor.take(self._indices[0])
        tensor *= fitted @ self._known[0] / (fitted @ fitted or 1)
        misfit, ring.error = (
            float(np.linalg.norm(tensor.take(indices) - known) / (np.linalg.norm(known) or 1))
            for indices, known in zip(self._indices, self._known, strict=True)
        )
        ring.noise_variance = max(misfit**2, _MAX_DECAY * ring.noise_variance)
        return tensor

    def converge(self, ring: RingModel, patience: int = 0, goal: float = EXACT) -> Iterator[Array]:
        """Sweep until the error reaches `goal`, or stops falling."""
        errors: list[float] = []
        while len(errors) < _MAX_SWEEPS:
            yield self.sweep(ring)
            errors.append(ring.error)
            stalled = len(errors) > _WINDOW and ring.error > _GAIN * errors[-1 - _WINDOW]
            within_patience = ring.error > _NO_SIGNAL and len(errors) < patience
            if ring.error < goal or (stalled and not within_patience):
                return


def search(
    fitter: Fitter, budget: SearchBudget, rng: np.random.Generator
) -> Generator[tuple[Array, float], None, tuple[RingModel, Array]]:
    """Yield each sweep as a step. Returns the ring of least held-out error, and its tensor."""
    best: tuple[RingModel, Array] | None = None
    failures = 0

    def attempt(ring: RingModel) -> Generator[tuple[Array, float], None, bool]:
        nonlocal best
        before = best[0].error if best else math.inf
        for tensor in fitter.converge(ring, budget.patience):
            if best is None or ring.error < best[0].error:
                best = replace(ring, cores=list(ring.cores)), tensor
            yield tensor, math.inf
        return best is not None and best[0].error < _GAIN * before

    for bonds in _candidate_ranks(fitter.shape, fitter.count, budget.work):
        cores = [
            rng.normal(size=(bonds[k], size, bonds[(k + 1) % len(bonds)]))
            for k, size in enumerate(fitter.shape)
        ]
        improved = yield from attempt(RingModel(cores))
        assert best is not None
        failures = 0 if improved or best[0].error > _NO_SIGNAL else failures + 1
        if best[0].error < EXACT or failures == 2:
            break
    assert best is not None
    for variant in (_one_rank_less, _less_damped):
        while best[0].error >= EXACT and (yield from attempt(variant(best[0]))):
            pass
    return best


def _one_rank_less(ring: RingModel) -> RingModel:
    """Drop the weakest direction: the search skips ranks, and noise sustains unneeded ones."""
    cores = list(ring.cores)
    spectra = [_bond_spectrum(cores, index) for index in range(len(cores))]
    index = int(np.argmin([strengths[0] for strengths, _ in spectra]))
    directions = spectra[index][1]
    if len(directions) > 1:
        _restrict(cores, index, directions[:, 1:])
    return replace(ring, cores=cores)


def _less_damped(ring: RingModel) -> RingModel:
    """Data that is only roughly a ring does better with less damping than the search needs."""
    return replace(ring, cores=list(ring.cores), damping=ring.damping / 4)


def _candidate_ranks(shape: Sequence[int], samples: int, work: float) -> Iterator[list[int]]:
    """Increasing ring ranks, as far as the number of samples and the cost limit allow."""
    entries, rows = math.prod(shape), math.prod(shape[: balanced_cut(shape)])
    budget = work * max(entries * min(rows, entries // rows), 1e7)

    def bonds(rank: int) -> list[int]:
        return [1, rank] if len(shape) == 2 else [rank] * len(shape)  # a matrix has one rank

    def is_too_large(rank: int) -> bool:
        area = bonds(rank)[0] * rank
        cost = area**2 * (samples + rank * max(rows, entries // rows) * (len(shape) > 2))
        return area * sum(shape) * _SAMPLES_PER_UNKNOWN > samples or cost > budget

    top = next(rank for rank in count(2) if is_too_large(rank)) - 1
    rank = min(2, top)
    while rank < top:
        yield bonds(rank)
        rank = max(round(rank * _RANK_GROWTH), rank + 1)
    yield bonds(top)


def _trim(cores: list[Array]) -> None:
    """Drop each bond's negligible directions, and give every core unit norm."""
    for index in range(len(cores)):
        strengths, directions = _bond_spectrum(cores, index)
        if strengths[0] < _NEGLIGIBLE**2 and strengths[-1]:
            _restrict(cores, index, directions[:, strengths >= _NEGLIGIBLE**2])
        cores[index] = cores[index] / (np.linalg.norm(cores[index]) or 1)


def _bond_spectrum(cores: list[Array], index: int) -> tuple[Array, Array]:
    """The directions of the bond before a core, weakest first, and their relative powers."""
    fibres = cores[index - 1].reshape(-1, len(cores[index]))
    squares, directions = np.linalg.eigh(fibres.T @ fibres)
    return squares / (squares[-1] or 1), directions


def _restrict(cores: list[Array], index: int, directions: Array) -> None:
    cores[index - 1] = cores[index - 1] @ directions
    cores[index] = np.tensordot(directions.T, cores[index], axes=1)
