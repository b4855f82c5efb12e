"""The units of the default method, each against a few lines of NumPy."""

from collections import deque
from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from samples import psnr, sample
from scipy import ndimage, sparse

from trbu_cli import complete
from trbu_cli.imaging.distance import distance_to
from trbu_cli.methods.colour import channel_covariance
from trbu_cli.methods.inpaint.border_lines import find_border_lines, hide
from trbu_cli.methods.inpaint.deep_holes.depth import find_deep_holes
from trbu_cli.methods.inpaint.deep_holes.template_search import Searched, best_matches
from trbu_cli.methods.inpaint.patch_groups import conditional, gaussian, geometry, match
from trbu_cli.methods.inpaint.patch_groups.settings import GroupSettings
from trbu_cli.methods.inpaint.ring_admm import lower_ring_rank
from trbu_cli.methods.inpaint.roughness import roughness
from trbu_cli.methods.inpaint.schedule import has_known_surroundings
from trbu_cli.methods.smooth import fill_smoothly
from trbu_cli.runtime.compiled.lanes import LANES
from trbu_cli.runtime.threads import ThreadPool
from trbu_cli.tensor import small

COLOUR = 0.95 + 0.05 * np.eye(3)
GROUPS = GroupSettings(
    patches=(),
    stride=(1, 1, 1),
    reach=(0, 1, 1),
    rounds=1,
    members=9,
    updated=9,
    prior_weights=(1, 1),
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def grid_laplacian(shape):
    total = sparse.csr_array((1, 1))
    for size in shape:
        steps = sparse.csr_array(np.diff(np.eye(size), axis=0))
        total = sparse.kronsum(steps.T @ steps, total)
    return total.toarray()


@pytest.mark.parametrize("grid", [(1, 9, 11), (3, 5, 6), (1, 1, 14)])
@pytest.mark.parametrize("planes", [1, 3])
def test_the_smooth_fill_minimises_its_objective(rng, grid, planes):
    values = rng.uniform(0, 255, (3, *grid)).astype(np.float32)
    missing = rng.random((planes, *grid)) < 0.6
    laplacian, free = grid_laplacian(grid), np.broadcast_to(missing, values.shape).ravel()
    form = np.kron(np.linalg.inv(COLOUR), laplacian @ laplacian + 0.3 * laplacian)
    expected = np.linalg.solve(form[free][:, free], -form[free][:, ~free] @ values.ravel()[~free])
    fill_smoothly(values, missing, COLOUR, 1e-5)
    assert np.allclose(values.ravel()[free], expected, atol=0.1)


def test_the_smooth_fill_carries_a_slope_across_a_deep_hole():
    slope = np.add.outer(np.arange(300.0), np.arange(300.0))[None, None] / 3
    missing = np.pad(np.ones((260, 260), bool), 20)[None, None]
    values = slope.astype(np.float32)
    fill_smoothly(values, missing, np.eye(1), 0.005)
    assert np.abs(values - slope).max() < 2


def test_channels_are_coupled_as_far_as_they_are_alike(rng):
    shared, own = rng.normal(size=(2, 1, 80, 80))
    values = np.stack([shared, shared, -shared, own]).astype(np.float32)
    covariance = channel_covariance(values, rng.random(values.shape) < 0.5)
    assert covariance[0] == pytest.approx([1, 0.95, -0.95, 0], abs=0.15)


def test_the_ring_improves_on_the_smooth_start_and_keeps_what_is_known(rng):
    truth = sample("brick")[None, None, :250:2, :250:2].astype(np.float32)
    missing, values = rng.random(truth.shape) < 0.75, truth.copy()
    fill_smoothly(values, missing, np.eye(1), 0.01)
    smooth = psnr(values, truth)
    with ThreadPool(2) as pool:
        deque(lower_ring_rank(values, missing, np.eye(1), 12, pool))
    assert psnr(values, truth) > smooth + 0.3
    assert np.array_equal(values[~missing], truth[~missing])


@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize(("planes", "gain", "offset"), [(1, 0, 5), (3, 1, -80)])
def test_a_border_line_is_found_and_fitted_to_its_samples(rng, turns, planes, gain, offset):
    clean = np.rot90(150 + 30 * np.sin(np.indices((3, 1, 90, 120)).sum(axis=0) / 9), -turns, (2, 3))
    missing, truth = rng.random((planes, *clean.shape[1:])) < 0.8, clean.copy()
    assert find_border_lines(clean, missing) == []
    top = np.rot90(truth, turns, (2, 3))[:, :, 0]
    top[:] = gain * top + offset
    (line,) = find_border_lines(truth * ~missing, missing)
    assert np.array_equal(hide([line], missing), missing | (truth != clean)[:planes])
    line.restore(clean)
    assert np.allclose(clean, truth)


def test_a_border_line_spreads_no_blotches(rng):
    truth = np.full((40, 90, 3), 200, np.uint8)
    truth[0] = 10, 0, 30
    missing = rng.random(truth.shape) < 0.8
    assert np.array_equal(complete(truth * ~missing, missing, effort="fast").data, truth)


@pytest.mark.parametrize("size", [1, 3, 8, 21, 64, 75])
def test_small_matrix_kernels(rng, size):
    rows, matrix = small.buffer(30, size), small.buffer(size, size)
    rows[:] = rng.normal(size=rows.shape)
    matrix[:size, :size] = np.eye(size)
    small.add_gram(rows, 30, size, np.float32(0.5), matrix)
    small.mirror(matrix, size)
    expected = np.eye(size) + 0.5 * rows[:30, :size].T @ rows[:30, :size]
    assert np.allclose(matrix[:size, :size], expected, atol=1e-4)
    inverse = small.buffer(size, size)
    small.invert(matrix, size, small.buffer(size, 2 * size + 8), inverse)
    assert np.allclose(inverse[:size, :size], np.linalg.inv(expected), atol=1e-4)


@pytest.mark.parametrize(("size", "sides"), [(2, 1), (6, 3), (22, 5)])
def test_small_matrix_kernels_solve_one_system_in_each_lane(rng, size, sides):
    factors = rng.normal(size=(LANES, size, size))
    matrices, wanted = factors @ factors.mT + np.eye(size), rng.normal(size=(LANES, size, sides))
    matrices[1, -1] = matrices[1, :, -1] = wanted[1, -1] = 0  # a system that is one shorter
    rows = np.zeros((size + sides + 6, size, LANES), np.float32)
    rows[:size], rows[size : size + sides] = np.triu(matrices).T, (matrices @ wanted).T
    small.solve_in_lanes(rows.reshape(-1), size, sides, size * LANES)
    assert np.allclose(rows[size : size + sides].T, wanted, atol=1e-3)


def test_in_a_flat_area_the_nearest_patches_are_the_first_in_reach():
    shape, extent, reach = (1, 1, 30, 30), (1, 3, 3), (0, 9, 9)
    entries, penalties = (
        geometry.Patch.of(extent, shape, 1).entries,
        match.distance_penalties(reach, 0),
    )
    flat, known = geometry.padded_copy(np.ones(shape)), np.zeros(900, bool)
    search = match.PatchSearch(
        flat, known, entries, shape[1:], extent, reach, np.float32(1), penalties
    )
    matches = match.Matches.empty(search, 6)
    assert match.find_group(search, 2, matches) == 6
    assert matches.members.tolist() == [2, 0, 1, 3, 4, 5]


@pytest.mark.parametrize("extent", [(1, 1, 1), (1, 7, 8), (3, 5, 13), (2, 12, 6)])
def test_missing_shares_are_the_means_over_patches(rng, extent):
    missing = rng.random((2, 3, 12, 17)) < 0.4
    padded = np.pad(missing, [(0, 0), *((0, side - 1) for side in extent)])
    expected = sliding_window_view(padded, (2, *extent))[0].mean(axis=(3, 4, 5, 6))
    assert np.allclose(geometry.missing_shares(missing, extent), expected)


@pytest.mark.parametrize("shape", [(1, 30), (30, 1), (23, 41)])
def test_the_distance_to_the_nearest_feature_is_scipys(rng, shape):
    features, wanted = rng.random(shape) < 0.02, rng.random(shape) < 0.8
    features[0, 0] = True
    expected = ndimage.distance_transform_edt(~features) * wanted
    assert np.allclose(distance_to(features, wanted), expected)


def test_the_nearest_matches_of_a_template_are_its_copies_outside_the_holes(rng):
    detail, inside = rng.normal(0, 9, (3, 50, 90)), np.zeros((50, 90))
    window, area = np.s_[20:29, 40:49], np.s_[3:50, 2:90]
    for top, left, noise in (41, 81, 0), (3, 2, 2), (30, 20, 0):
        detail[:, top : top + 9, left : left + 9] = detail[:, *window] + noise
    inside[window] = inside[30:39, 20:29] = 1
    planes = Searched(geometry.padded_copy(detail), geometry.padded_copy(inside), detail.shape)
    corners, costs = best_matches(planes, window, area, rng.random((9, 9)), np.ones((9, 9)), 3)
    assert corners[:2].tolist() == [41 * 90 + 81, 3 * 90 + 2] and costs[2] > 50
    penalties = 1 + 0.005 * np.hypot([21, 17], [41, 38])
    assert np.allclose(costs[:2], [1, 1 + 2**2] * penalties)


@pytest.mark.parametrize("corner", [(0, 0, 0), (1, 9, 20), (2, 17, 45)])
def test_a_group_is_the_nearest_patches_in_reach(rng, corner):
    shape, extent, reach = (2, 4, 20, 50), (2, 3, 5), (1, 4, 19)
    values, missing = rng.normal(size=shape).astype(np.float32), rng.random(shape) < 0.3
    entries = geometry.Patch.of(extent, shape, joint=2).entries
    half, penalty = np.float32(0.5), match.distance_penalties(reach, 0.1)
    guide = geometry.padded_copy(values)
    search = match.PatchSearch(
        guide, missing.ravel(), entries, shape[1:], extent, reach, half, penalty
    )
    matches = match.Matches.empty(search, 10)
    count = match.find_group(search, np.ravel_multi_index(corner, shape[1:]), matches)

    patches, holes = (sliding_window_view(a, (2, *extent))[0] for a in (values, missing))
    gaps = (patches - patches[corner]) * np.where(holes[corner], 0.5, 1)
    offsets = np.moveaxis(np.indices(patches.shape[:3]), 0, 3) - corner
    costs = (gaps**2).sum(axis=(3, 4, 5, 6)) * (1 + 0.1 * np.linalg.norm(offsets[..., 1:], axis=3))
    costs[(abs(offsets) > reach).any(axis=3)] = np.inf
    nearest = np.unravel_index(np.argsort(costs, axis=None)[:10], costs.shape)
    assert np.array_equal(matches.members[:count], np.ravel_multi_index(nearest, shape[1:]))


@pytest.mark.parametrize("by_precision", [False, True])
@pytest.mark.parametrize(("joint", "extent"), [(3, (1, 5, 5)), (1, (1, 10, 10)), (1, (2, 3, 3))])
def test_a_member_moves_to_its_conditional_mean(rng, by_precision, joint, extent):
    shape = (3, 2, 20, 20)
    values = rng.normal(100, 20, shape).astype(np.float32)
    missing = (rng.random((joint, *shape[1:])) < 0.5).ravel()
    patch, members = geometry.Patch.of(extent, shape, joint), np.arange(0, 180, 21)
    prior, size = geometry.Prior.of(extent, GROUPS, COLOUR[:joint, :joint]), len(patch.entries)
    group, flat = gaussian.Gaussian.empty(patch, len(members)), geometry.padded_copy(values)
    variance = gaussian.fit(flat, patch, members, prior, np.float32(50), group)
    small.invert(group.covariance, size, group.system, group.precision)
    exact, systems = conditional.Noise(np.float32(0), flat), conditional.Systems.empty(patch)
    matrix, numbers = group.precision if by_precision else group.covariance, np.array([7, 2, 4])
    batch = conditional.GroupBatch(numbers, members[numbers], by_precision, matrix, group.samples)
    longest = conditional.solve(batch, missing, exact, patch, systems)
    conditional.write_moves(batch, 1, longest, patch, systems)

    samples = flat[members[:, None, None] + patch.layers[:, None] + patch.entries].astype(float)
    samples -= samples.mean(axis=0)
    rows = samples.reshape(-1, size)
    # The sample covariance plus a multiple of the prior. Which multiple is a matter of tuning.
    covariance, prior = group.covariance[:size, :size].astype(float), prior.covariance[:size, :size]
    added = covariance - rows.T @ rows / len(rows)
    weight = np.trace(added) / np.trace(prior)
    assert weight > 1 and np.allclose(added, weight * prior, atol=1e-3)
    known = ~missing[members[2] + patch.entries]
    means = samples[2][:, known] @ np.linalg.solve(covariance[known][:, known], covariance[known])
    assert variance == pytest.approx(rows.var(), rel=1e-4)
    assert np.allclose(systems.moves[: len(patch.layers), :size], means - samples[2], atol=0.02)


def test_the_taper_damps_the_sample_covariance_and_not_the_prior(rng):
    shape, extent = (3, 1, 20, 20), (1, 4, 4)
    flat = geometry.padded_copy(rng.normal(100, 20, shape))
    patch, members = geometry.Patch.of(extent, shape, 3), np.arange(0, 180, 21)
    settings = replace(GROUPS, taper_distance=3, nugget=10, prior_exponent=0.5)
    prior, group = geometry.Prior.of(extent, settings, COLOUR), gaussian.Gaussian.empty(patch, 9)
    variance = gaussian.fit(flat, patch, members, prior, np.float32(50), group)

    places = np.indices(extent).reshape(3, -1).T
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    expected = np.cov(flat[members[:, None] + patch.entries].T, bias=True)
    expected *= np.tile(np.exp(-((distances / 3) ** 2)), (3, 3))
    added = 50 * np.kron(COLOUR, 0.7 ** np.sqrt(distances)) + 10 * np.eye(48)
    expected += np.sqrt((variance + 10) / 200) * added
    assert np.allclose(group.covariance[:48, :48], expected, atol=0.1)


def test_a_window_weighs_the_edge_of_a_patch_less():
    patch = geometry.Patch.of((1, 3, 5), (2, 1, 9, 9), 2, window=2)
    down, across = (np.sin(np.pi * (np.arange(side) + 0.5) / side) ** 2 for side in (3, 5))
    assert np.allclose(patch.run_lanes[:, :5], np.tile(np.outer(down, across), (2, 1)))
    assert not patch.run_lanes[:, 5:].any()


def test_the_guide_is_the_brightness_less_a_share_of_its_local_mean(rng):
    planes = rng.normal(size=(3, 2, 11, 14))
    brightness = blurred = planes.mean(axis=0)
    for _ in range(3):
        blurred = ndimage.uniform_filter(blurred, (1, 3, 3), mode="nearest")
    assert np.allclose(match.detail(planes, 0.6).mean(axis=0), brightness - 0.6 * blurred)


@pytest.mark.parametrize("round_number", range(4))
def test_references_cover_every_hole_and_nothing_else(rng, round_number):
    missing, extent = rng.random((1, 3, 30, 41)) < 0.01, (2, 6, 6)
    holed = geometry.missing_shares(missing, extent) > 0
    covered = np.zeros(missing.shape[1:], bool)
    for first in geometry.references(holed, extent, (2, 5, 7), round_number):
        corner = np.unravel_index(first, covered.shape)
        patch = tuple(slice(at, at + length) for at, length in zip(corner, extent, strict=True))
        assert missing[0][patch].any()
        covered[patch] = True
    assert covered[missing[0]].all()


def test_a_wide_scratch_has_known_surroundings_and_sparse_samples_have_none(rng):
    scratch = np.zeros((1, 1, 100, 130), bool)
    scratch[..., 40:52] = True
    assert has_known_surroundings(scratch, 0.6)
    assert not has_known_surroundings(rng.random(scratch.shape) > 0.4, 0.6)


@pytest.mark.parametrize("rate", [1, 0.2, 0.02])
def test_a_box_is_a_deep_hole_and_the_gaps_between_samples_are_not(rng, rate):
    blank = rng.random((200, 200)) >= rate
    blank[:, 20:24] = True
    assert find_deep_holes(blank, 5) == []
    blank[70:140, 80:150] = True
    (holes,) = find_deep_holes(blank, 5)
    inside = holes.inside
    assert inside[80:130, 90:140].all()
    assert not inside[:, :40].any()


def test_distant_deep_holes_get_windows_of_their_own_and_a_shallow_neighbour_is_left_out():
    blank = np.zeros((300, 700), bool)
    blank[40:60, 40:60] = blank[200:220, 600:620] = blank[90:100, 40:50] = True
    marked = np.zeros_like(blank)
    for holes in find_deep_holes(blank, 7):
        assert holes.inside.size < blank.size / 4
        marked[holes.window] |= holes.inside
    blank[90:100] = False
    assert np.array_equal(marked, blank)


def test_roughness_is_a_ninth_for_a_slope_and_one_for_white_noise(rng):
    observed, slope = rng.random((200, 200)) < 0.3, np.indices((1, 200, 200)).sum(axis=0) * 0.7
    assert roughness(slope * observed, observed) == pytest.approx(1 / 9)
    assert roughness(rng.normal(size=(3, 200, 200)), observed) == pytest.approx(1, abs=0.05)
    assert roughness(slope, np.eye(200, dtype=bool)) == 0  # no two lie in a row or a column
