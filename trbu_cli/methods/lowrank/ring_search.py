"""A tensor ring whose ranks are not known: damped least squares, on a ladder of ranks.

Plain alternating least squares fits the noise of a random start and stays there. Under a ridge far
above the statistical one, the sweeps act as power iterations instead, and draw out the strongest
structure first. The ridge falls with the error. It also starves the directions of a bond that are
not needed, so a ring that starts too large ends at its true ranks.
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
_HEAVIEST_DAMPING = 6.0  # above this the ring collapses to rank 1
_LIGHTEST_DAMPING = 1e-13
_SLOWEST_FALL = 0.5  # the damping follows the error no faster, so that spare directions die
_DEAD = 1e-4  # a direction of a bond, against the strongest
_RUNG = 1.4
_SAMPLES_PER_UNKNOWN = 1.1
_MOST_SWEEPS = 300
_WINDOW, _GAIN = 6, 0.97  # sweeps go on while the error falls to this share within this many
_NO_SIGNAL = 0.8  # a held-out error above this says nothing of the rank


@dataclass(frozen=True)
class Effort:
    """How hard to search."""

    patience: int  # the sweeps that a ring gets to find any structure at all
    work: float  # the dearest sweep, in products of an unfolding with its transpose


@dataclass
class Ring:
    """Cores, and the state of their fit."""

    cores: list[Array]
    damping: float = _DAMPING
    level: float = 1  # the squared error that the ridge answers to
    error: float = 1  # relative, on the held-out entries


class Samples:
    """The entries to fit, and those to judge the fit by."""

    def __init__(self, values: Array, fitted: Booleans, judged: Booleans) -> None:
        self.shape, self.count = values.shape, int(np.count_nonzero(fitted))
        self._fit = RingFit(values, fitted)
        self._places = np.flatnonzero(fitted), np.flatnonzero(judged)
        self._known = [values.take(places) for places in self._places]

    def sweep(self, ring: Ring) -> Array:
        """Improve `ring`, and return its tensor."""
        cores = ring.cores
        dampings = [
            min(ring.damping * core.size / self.count, _HEAVIEST_DAMPING) * ring.level
            + _LIGHTEST_DAMPING
            for core in cores
        ]
        self._fit.sweep(cores, dampings, lambda _: None)
        _trim(cores)
        tensor = synthesize(cores)
        # The ridge shrinks the whole, which one factor undoes.
        fitted = tensor.take(self._places[0])
        tensor *= fitted @ self._known[0] / (fitted @ fitted or 1)
        misfit, ring.error = (
            float(np.linalg.norm(tensor.take(places) - known) / (np.linalg.norm(known) or 1))
            for places, known in zip(self._places, self._known, strict=True)
        )
        ring.level = max(misfit**2, _SLOWEST_FALL * ring.level)
        return tensor

    def converge(self, ring: Ring, patience: int = 0, goal: float = EXACT) -> Iterator[Array]:
        """Sweep until the error reaches `goal`, or stops falling."""
        errors: list[float] = []
        while len(errors) < _MOST_SWEEPS:
            yield self.sweep(ring)
            errors.append(ring.error)
            stalled = len(errors) > _WINDOW and ring.error > _GAIN * errors[-1 - _WINDOW]
            hopeful = ring.error > _NO_SIGNAL and len(errors) < patience
            if ring.error < goal or (stalled and not hopeful):
                return


def search(
    samples: Samples, effort: Effort, rng: np.random.Generator
) -> Generator[tuple[Array, float], None, tuple[Ring, Array]]:
    """Yield each sweep as a step. Returns the ring of least held-out error, and its tensor."""
    best: tuple[Ring, Array] | None = None
    misses = 0

    def attempt(ring: Ring) -> Generator[tuple[Array, float], None, bool]:
        nonlocal best
        before = best[0].error if best else math.inf
        for tensor in samples.converge(ring, effort.patience):
            if best is None or ring.error < best[0].error:
                best = replace(ring, cores=list(ring.cores)), tensor
            yield tensor, math.inf
        return best is not None and best[0].error < _GAIN * before

    for bonds in _ladder(samples.shape, samples.count, effort.work):
        cores = [
            rng.normal(size=(bonds[k], size, bonds[(k + 1) % len(bonds)]))
            for k, size in enumerate(samples.shape)
        ]
        gained = yield from attempt(Ring(cores))
        assert best is not None
        misses = 0 if gained or best[0].error > _NO_SIGNAL else misses + 1
        if best[0].error < EXACT or misses == 2:
            break
    assert best is not None
    for variant in (_one_rank_less, _less_damped):
        while best[0].error >= EXACT and (yield from attempt(variant(best[0]))):
            pass
    return best


def _one_rank_less(ring: Ring) -> Ring:
    """Without its weakest direction: the ladder skips ranks, and noise keeps spare ones alive."""
    cores = list(ring.cores)
    spectra = [_bond_spectrum(cores, index) for index in range(len(cores))]
    index = int(np.argmin([strengths[0] for strengths, _ in spectra]))
    directions = spectra[index][1]
    if len(directions) > 1:
        _restrict(cores, index, directions[:, 1:])
    return replace(ring, cores=cores)


def _less_damped(ring: Ring) -> Ring:
    """Data that is only roughly a ring does better with less damping than the search needs."""
    return replace(ring, cores=list(ring.cores), damping=ring.damping / 4)


def _ladder(shape: Sequence[int], samples: int, work: float) -> Iterator[list[int]]:
    """Growing bond sizes, as far as the samples and the work allow."""
    entries, rows = math.prod(shape), math.prod(shape[: balanced_cut(shape)])
    budget = work * max(entries * min(rows, entries // rows), 1e7)

    def bonds(rank: int) -> list[int]:
        return [1, rank] if len(shape) == 2 else [rank] * len(shape)  # a matrix has one rank

    def is_beyond(rank: int) -> bool:
        area = bonds(rank)[0] * rank
        cost = area**2 * (samples + rank * max(rows, entries // rows) * (len(shape) > 2))
        return area * sum(shape) * _SAMPLES_PER_UNKNOWN > samples or cost > budget

    top = next(rank for rank in count(2) if is_beyond(rank)) - 1
    rank = min(2, top)
    while rank < top:
        yield bonds(rank)
        rank = max(round(rank * _RUNG), rank + 1)
    yield bonds(top)


def _trim(cores: list[Array]) -> None:
    """Drop each bond's dead directions, and give every core unit norm."""
    for index in range(len(cores)):
        strengths, directions = _bond_spectrum(cores, index)
        if strengths[0] < _DEAD**2 and strengths[-1]:
            _restrict(cores, index, directions[:, strengths >= _DEAD**2])
        cores[index] = cores[index] / (np.linalg.norm(cores[index]) or 1)


def _bond_spectrum(cores: list[Array], index: int) -> tuple[Array, Array]:
    """The directions of the bond before a core, weakest first, and their relative powers."""
    fibres = cores[index - 1].reshape(-1, len(cores[index]))
    squares, directions = np.linalg.eigh(fibres.T @ fibres)
    return squares / (squares[-1] or 1), directions


def _restrict(cores: list[Array], index: int, directions: Array) -> None:
    cores[index - 1] = cores[index - 1] @ directions
    cores[index] = np.tensordot(directions.T, cores[index], axes=1)
