"""Exemplar-based texture synthesis: copy fine detail from similar known patches into large holes.

Grass or fur cannot be predicted pixel by pixel. Leaving it out gives the least squared error, but
looks blurred. So each band of detail is raised to the energy that the surroundings suggest: first
by amplifying what the fill has, which adds little error, and then by adding copied detail.
"""

import numpy as np
from scipy import ndimage

from trbu_cli.core.model import Array, Booleans
from trbu_cli.methods.inpaint.deep_holes.depth import DeepHoles
from trbu_cli.methods.inpaint.deep_holes.pyramid import cell_means
from trbu_cli.methods.inpaint.deep_holes.sources import (
    CELL,
    Tile,
    choose_tiles,
    enlarged,
    tile_weight,
)
from trbu_cli.methods.smooth import fill_smoothly

# From each of these sizes of hole on, tiles are twice as wide, and one more band is copied.
_WIDER_FROM = (56, 140, 400)
_FINEST_BLUR = 0.7  # pixels; bands lie between blurs of this width, twice it, and so on
# The share of its expected amplitude that each band gets, from the coarsest on; finer ones get
# all. Coarse detail that is invented adds the most error, and the least sharpness.
_SHARES = (0.25, 0.65)
# The energy expected in a hole is the median around it, times a power of the mean's excess over
# that. The excess is limited, so that an edge which passes the hole is not taken for texture.
_ENERGY_FACTOR, _EXCESS_POWER, _MAX_EXCESS = 1.45, 1.35, 4
_MAX_AMPLIFICATION = 2  # of the fill's own detail
_MAX_SOURCE_GAIN = 1.7  # of a source that is smoother than expected
_MAX_COPY_GAIN = 2.7  # also makes up for what overlapping tiles cancel
_FADE_DEPTH = 3  # pixels


def add_texture(values: Array, holes: DeepHoles, seed: int) -> None:
    """Add texture to the large holes of (channels, rows, columns), in place."""
    strength = holes.largeness * (holes.depth / _FADE_DEPTH).clip(max=1)
    levels = np.digitize(holes.size, _WIDER_FROM)
    rng = np.random.default_rng(seed)
    for level in np.unique(levels[strength > 0]).tolist():
        # Mirrored to a whole number of cells.
        growth = [(0, -size % (CELL << level)) for size in strength.shape]
        planes = np.pad(values, [(0, 0), *growth], "symmetric")
        depth, wanted = (
            np.pad(plane, growth, "symmetric")
            for plane in (holes.depth, strength * (levels == level))
        )
        texture = _texture(planes, depth, wanted > 0, level, rng) * wanted
        values += texture[:, : len(strength), : strength.shape[1]]


def _texture(
    values: Array, depth: Array, wanted: Booleans, level: int, rng: np.random.Generator
) -> Array:
    """What to add to the `wanted` pixels. Sources are chosen on a copy reduced `level` times."""
    scale, cell = 1 << level, CELL << level
    shares = (1,) * (level + 1) + _SHARES[::-1]
    bands, coarse = [], values
    for index in range(len(shares)):
        blurred = _blur(values, _FINEST_BLUR * 2**index)
        bands.append(coarse - blurred)
        coarse = blurred
    energies = np.array([_dot(band, band) for band in bands])
    detail = cell_means(values - coarse, scale)
    slopes = [_dot(slope, slope) for slope in np.gradient(detail, axis=(1, 2))]
    squares = [cell_means(energies.sum(axis=0), cell), *cell_means(np.array(slopes), CELL)]
    expected = _expected_rms(np.array(squares), cell_means(depth, cell) > 0)
    # Blurred, or a smooth fill would choose the sources that have least texture.
    colour = _blur(cell_means(values, cell), 1.5)
    found = choose_tiles(
        colour,
        expected[1:],
        detail.mean(axis=0),
        cell_means(depth, scale) / scale,
        cell_means(wanted, cell) > 0,
        rng,
    )
    tiles = [Tile(*(enlarged(window, scale) for window in tile)) for tile in found]

    (box,) = ndimage.find_objects(ndimage.maximum_filter(wanted, 4 * cell + 1).view(np.uint8))
    available = _blur(_paste(energies, tiles)[:, *box], cell)
    total = ndimage.uniform_filter(expected[0].repeat(cell, 0).repeat(cell, 1)[box], cell) ** 2
    available *= (total / available.sum(axis=0).clip(min=1e-6)).clip(max=_MAX_SOURCE_GAIN**2)
    texture = np.zeros_like(values)
    for band, energy, share in zip(bands, available, shares, strict=True):
        copied = _paste(band, tiles)[:, *box]
        texture[:, *box] += _raise_energy(band[:, *box], copied, share**2 * energy, cell)
    return texture


def _expected_rms(squares: Array, missing: Booleans) -> Array:
    """For planes of cells' mean squares: the root mean square that is seen, or else expected.

    Its logarithm is carried smoothly into the holes, and the edges that the fill has are added.
    """
    observed = ~missing[None] + np.float32(1e-6)
    means = _blur(squares * observed, 2.5) / _blur(observed, 2.5)
    medians = ndimage.median_filter(squares, 5, axes=(1, 2)) + 1e-3
    levels = np.log(medians) + _EXCESS_POWER * np.log((means / medians).clip(1, _MAX_EXCESS))
    excluded = ndimage.binary_dilation(missing)
    if not excluded.all():
        fill_smoothly(levels[:, None], excluded[None, None], np.eye(len(levels)), 1e-3)
    typical = _ENERGY_FACTOR * np.exp(_blur(levels, 1))
    return np.asarray(np.sqrt(_blur(squares, 1) + typical * missing))


def _paste(planes: Array, tiles: list[Tile]) -> Array:
    """The weighted mean of the sources at their targets; zero elsewhere."""
    pasted, total = np.zeros_like(planes), np.full_like(planes[0], 1e-20)
    for target, source in tiles:
        weight = tile_weight(target)
        pasted[:, *target] += weight * planes[:, *source]
        total[target] += weight
    return np.asarray(pasted / total)


def _raise_energy(band: Array, copied: Array, energy: Array, radius: int) -> Array:
    """What to add to a band, of itself and of `copied`, for its local energy to reach `energy`."""
    products = np.array([_dot(band, band), _dot(band, copied), _dot(copied, copied)])
    present, shared, offered = _blur(products, radius).clip(min=1e-6)
    gain = np.sqrt(energy / present).clip(1, _MAX_AMPLIFICATION)
    lacking, shared = (energy - gain**2 * present).clip(min=0), gain * shared
    # The root of |gain·band + amount·copied|² = energy.
    amount = (np.sqrt(shared**2 + offered * lacking) - shared) / offered
    return np.asarray((gain - 1) * band + amount.clip(max=_MAX_COPY_GAIN) * copied)


def _dot(first: Array, second: Array) -> Array:
    return np.asarray((first * second).sum(axis=0))


def _blur(planes: Array, deviation: float) -> Array:
    return np.asarray(ndimage.gaussian_filter(planes, deviation, axes=(1, 2), truncate=3))
