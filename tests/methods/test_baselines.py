"""Each baseline recovers a planted tensor of its own model, and steps as its mathematics says."""

import itertools

import numpy as np
import pytest
from pictures import scene
from samples import sample

from trbu_cli import UsageError, complete, theory
from trbu_cli.methods.baselines import fctn
from trbu_cli.methods.baselines.differences import Differences
from trbu_cli.methods.baselines.fbcp import PLAIN, VISUAL, Posterior
from trbu_cli.methods.baselines.lrtc_tnn import shrink_tubes
from trbu_cli.methods.lowrank.ring_fit import RingFit
from trbu_cli.tensor.unfold import unfold

pytestmark = pytest.mark.usefixtures("single_blas_thread")

BASELINES = ["trnnm", "tr-als", "silrtc-tt", "halrtc", "lrtc-tnn", "fbcp", "sttc"]
LATER = ["t-ctv", "fctn"]


def fold(matrix, shift, shape):
    """The tensor of this `shape` whose unfolding at `shift` is `matrix`."""
    modes = np.roll(range(len(shape)), -shift)
    return matrix.reshape(np.take(shape, modes), order="F").transpose(np.argsort(modes))


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def holes(shape, rate):
    return np.random.default_rng(1).random(shape) >= rate


def error(result, truth):
    return np.linalg.norm(result - truth) / np.linalg.norm(truth)


def ring(shape, ranks):
    return theory.synthesize(theory.random_ring(shape, ranks))


def cp(rank):
    return np.einsum("ir,jr,kr->ijk", normal(14, rank), normal(15, rank), normal(16, rank))


def tucker():
    factors = normal(20, 2), normal(21, 2), normal(22, 2)
    return np.einsum("abc,ia,jb,kc->ijk", normal(2, 2, 2), *factors, optimize=True)


def tubal():
    left, right = np.fft.fft(normal(30, 2, 5)), np.fft.fft(normal(2, 31, 5))
    return np.fft.ifft(np.einsum("irk,rjk->ijk", left, right)).real


def tree():
    left = np.einsum("ia,jb,abe->ije", normal(8, 2), normal(9, 2), normal(2, 2, 2), optimize=True)
    right = np.einsum("ia,jb,abe->ije", normal(7, 2), normal(10, 2), normal(2, 2, 2), optimize=True)
    return np.tensordot(left, right, (2, 2))


NETWORK = "iabc,ajde,bdkf,cefl->ijkl"


def network_factors(shape, rank):
    return [normal(*[rank] * k, size, *[rank] * (3 - k)) for k, size in enumerate(shape)]


def network():
    return np.einsum(NETWORK, *network_factors((7, 8, 9, 10), 2), optimize=True)


def steps():
    """Its gradients have a low tubal rank."""
    rows, columns = (np.cumsum(normal(size, 1) > 1, axis=0) for size in (20, 21))
    return (1.0 + rows * columns.T)[..., None] * [1, 2, 3]


def shrunk(matrix, threshold):
    u, s, vt = np.linalg.svd(matrix, full_matrices=False)
    return (u * np.maximum(s - threshold, 0)) @ vt


@pytest.mark.parametrize(
    ("method", "truth", "options"),
    [
        ("trnnm", ring((8, 8, 8, 8), 2), {}),
        ("tr-als", ring((6, 7, 5, 6, 4), 2), {"rank_cap": 3}),  # at 2 it may stall
        ("silrtc-tt", ring((8, 8, 8, 8), (1, 2, 3, 2)), {}),
        ("halrtc", tucker(), {}),
        ("lrtc-tnn", tubal(), {}),
        ("fbcp", cp(3), {}),
        ("sttc", tree(), {}),
        ("t-ctv", steps(), {}),
        ("fctn", network(), {"rank_cap": 2, "seed": 1}),  # some starts stall
    ],
    ids=BASELINES + LATER,
)
def test_recovers_its_own_model(method, truth, options):
    result = complete(truth, holes(truth.shape, 0.6), method=method, layout="tensor", **options)
    assert error(result.data, truth) < 1e-3


@pytest.mark.parametrize("rank", [2, 5])
def test_fbcp_finds_the_rank_in_noise(rank):
    truth = cp(rank)
    observed = ~holes(truth.shape, 0.5)
    values = 100 * (truth / truth.std() + 0.05 * normal(*truth.shape))
    posterior = Posterior(values * observed, observed, 12, PLAIN, np.random.default_rng(0))
    for _ in range(200):
        posterior.sweep()
    assert posterior.rank == rank
    assert error(posterior.mean(), 100 * truth / truth.std()) < 0.03


@pytest.mark.parametrize(
    ("method", "shape", "length", "beta"),
    [
        ("halrtc", (5, 6, 7), 1, 1.05),
        ("trnnm", (3, 4, 5, 4), 2, 1),
        ("trnnm", (3, 4, 3, 2, 3), 2, 1),
    ],
)
def test_admm_baselines_step_as_the_textbook(method, shape, length, beta):
    truth, missing, order, mu = normal(*shape), holes(shape, 0.5), len(shape), 0.1
    x, ys = truth * ~missing, np.zeros((order, *shape))
    for _ in range(8):
        matrices = (unfold(x - y / mu, k, length) for k, y in enumerate(ys))
        ms = np.array([fold(shrunk(m, 1 / order / mu), k, shape) for k, m in enumerate(matrices)])
        x = np.where(missing, (ms + ys / mu).mean(axis=0), x)
        ys, mu = ys + mu * (ms - x), beta * mu
    result = complete(truth, missing, method=method, layout="tensor", mu0=0.1, max_iter=8, tol=0)
    np.testing.assert_allclose(result.data, x, atol=1e-8)


def test_silrtc_steps_as_published():
    truth, missing = normal(4, 5, 6), holes((4, 5, 6), 0.5)
    x = np.where(missing, truth[~missing].mean(), truth)
    for _ in range(5):
        parts = (
            side * shrunk(x.reshape(rows, -1), 0.5).ravel() for rows, side in ((4, 4), (20, 6))
        )
        x = np.where(missing, sum(parts).reshape(x.shape) / 10, x)
    result = complete(truth, missing, method="silrtc-tt", mu0=2, beta=1, max_iter=5)
    np.testing.assert_allclose(result.data, x, atol=1e-9)


@pytest.mark.parametrize("shape", [(4, 3, 5), (5, 6, 3)])
def test_tubal_shrinkage_is_that_of_the_block_circulant_matrix(shape):
    slices = normal(*shape)
    circulant = np.hstack(
        [np.roll(slices, k, axis=0).reshape(-1, shape[2]) for k in range(shape[0])]
    )
    expected = shrunk(circulant, 3)[:, : shape[2]].reshape(shape)
    np.testing.assert_allclose(shrink_tubes(slices, 3), expected, atol=1e-10)


@pytest.mark.parametrize("columns", [6, 20])
def test_tubal_shrinkage_transforms_every_leading_axis(columns):
    slices = normal(3, 4, 5, columns)
    spectrum = np.fft.fft2(slices, axes=(0, 1))
    expected = np.fft.ifft2([[shrunk(m, 6) for m in row] for row in spectrum], axes=(0, 1))
    np.testing.assert_allclose(shrink_tubes(slices, 6), expected, atol=1e-10)


def test_the_differences_solve_their_least_squares():
    near, targets = normal(4, 3, 5), normal(2, 4, 3, 5)
    differences = Differences(near, [0, 2])
    units = np.eye(near.size).reshape(-1, *near.shape)
    design = np.transpose([np.append(unit, differences.of(unit)) for unit in units])
    expected = np.linalg.lstsq(design, np.append(near, targets))[0]
    np.testing.assert_allclose(differences.solve(near, targets).ravel(), expected, atol=1e-10)


@pytest.mark.parametrize("k", [0, 2])
def test_an_fctn_factor_is_a_proximal_least_squares_fit(k):
    x, factors = normal(3, 4, 5, 2), network_factors((3, 4, 5, 2), 2)
    np.testing.assert_allclose(fctn.synthesize(factors), np.einsum(NETWORK, *factors))
    units, root = np.eye(factors[k].size).reshape(-1, *factors[k].shape), np.sqrt(0.1)
    design = [
        np.append(np.einsum(NETWORK, *factors[:k], u, *factors[k + 1 :]), root * u) for u in units
    ]
    expected = np.linalg.lstsq(np.transpose(design), np.append(x, root * factors[k]))[0]
    np.testing.assert_allclose(fctn.updated_factor(factors, k, x).ravel(), expected, atol=1e-9)


def test_t_ctv_fills_a_whole_line_and_a_whole_frame():
    clip = np.full((4, 16, 16, 3), (60, 90, 30), np.uint8)
    clip[:, :, 8:] = 200, 20, 120
    missing = np.zeros(clip.shape, bool)
    missing[:, 5] = missing[2] = True
    filled = complete(clip, missing, method="t-ctv", layout="tyxc").data
    assert np.abs(filled.astype(int) - clip).max() <= 2


def test_fbcp_from_its_authors_start_prunes_more():
    picture = sample("chelsea")[::8, ::8].astype(float)
    observed, ranks = ~holes(picture.shape, 0.3), []
    for warmup in (VISUAL, None):
        posterior = Posterior(picture * observed, observed, 20, warmup, np.random.default_rng(0))
        for _ in range(20):
            posterior.sweep()
        ranks.append(posterior.rank)
    assert ranks[1] < 0.6 * ranks[0]
    result = complete(picture, ~observed, method="fbcp", vdt="none", rank_cap=20, beta=1)
    assert result.iterations == 20 and error(result.data, picture) < 0.2


def test_a_sweep_is_least_squares_core_by_core():
    shape = (4, 3, 2, 5, 3, 4)
    values, observed = normal(*shape), ~holes(shape, 0.7)
    cores = theory.random_ring(shape, (2, 3, 2, 1, 2, 3))
    expected = list(cores)
    for k, core in enumerate(cores):
        units = np.eye(core.size).reshape(-1, *core.shape)
        design = [
            theory.synthesize([*expected[:k], u, *expected[k + 1 :]])[observed] for u in units
        ]
        expected[k] = np.linalg.lstsq(np.transpose(design), values[observed])[0].reshape(core.shape)
    RingFit(values, observed).sweep(cores, [0] * 6, lambda _: None)
    np.testing.assert_allclose(theory.synthesize(cores), theory.synthesize(expected), atol=1e-7)


def test_total_variation_fills_a_line_that_no_low_rank_can():
    picture = np.full((16, 16), 60, np.uint8)
    picture[:, 8:] = 200
    missing = np.zeros(picture.shape, bool)
    missing[5] = True
    with_it, without = (
        complete(picture, missing, method="sttc", vdt="none", weights=(1, weight)).data
        for weight in (0.3, 0)
    )
    assert np.abs(with_it.astype(int) - picture).max() <= 2
    assert not without[5].any()


@pytest.mark.parametrize("method", BASELINES)
def test_does_not_stop_before_whole_pixels_are_filled(method):
    picture = scene()
    missing = holes(picture.shape[:2], 0.9)
    filled = complete(picture, missing, method=method, vdt="none", jobs=1).data
    assert error(filled[missing].astype(float), picture[missing]) < 0.1


def test_every_baseline_restores_a_picture_in_its_own_way():
    picture = scene()[:24, :20]
    missing = holes(picture.shape, 0.6)
    flat = np.where(missing, picture.mean(), picture)
    results = []
    for method, vdt in itertools.product(BASELINES, ["auto", "none"]):
        data = complete(picture, missing, method=method, vdt=vdt, jobs=1).data
        assert error(data.astype(float), picture) < 0.8 * error(flat, picture), (method, vdt)
        results.append(data.tobytes())
    assert len(set(results)) == len(results)


@pytest.mark.parametrize("method", BASELINES + LATER)
@pytest.mark.parametrize("shape", [(9,), (1, 9), (4, 1, 5)])
def test_thin_arrays_and_extreme_units(method, shape):
    truth, missing = 2 + normal(*shape), holes(shape, 0.7)
    small, large = (
        complete(truth * unit, missing, method=method, max_iter=6).data / unit
        for unit in (2.0**-600, 2.0**600)
    )
    assert np.isfinite(small).all()
    np.testing.assert_array_equal(small, large)


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("halrtc", {"weights": (1, 2)}, "3 unfoldings"),
        ("sttc", {"weights": (0, 1)}, "two weights"),
        ("tr-als", {"rank_cap": "none"}, "needs a rank"),
        ("tr-als", {"rank_cap": 5000}, "too high"),
        ("fbcp", {"rank_cap": 10**6}, "too high"),
        ("fbcp", {"mu0": 1}, "does not use mu0"),
        ("fbcp", {"beta": 1.1}, "only beta"),
        ("t-ctv", {"weights": (1, 1)}, "3 unfoldings"),
        ("fctn", {"rank_cap": 10**6}, "too high"),
    ],
)
def test_settings_that_do_not_fit_are_refused(method, options, cause):
    with pytest.raises(UsageError, match=cause):
        complete(cp(1), holes((14, 15, 16), 0.5), method=method, **options)


@pytest.mark.parametrize("method", ["sttc", *LATER])
@pytest.mark.parametrize("shape", [(2, 2), (3, 3), (1, 5)])
def test_takes_a_picture_whose_tensor_has_one_axis(method, shape):
    picture = np.arange(10, 10 + np.prod(shape), dtype=np.uint8).reshape(shape)
    result = complete(picture, picture == 11, method=method).data
    assert np.array_equal(result[picture != 11], picture[picture != 11])
    assert result.max() <= picture.max()
