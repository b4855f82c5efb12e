"""Rings, unfoldings, VDT and shrinkage, against worked examples and a few lines of NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from trbu_cli import UsageError
from trbu_cli.tensor import tridiagonal
from trbu_cli.tensor.regroup import Split, gather, scatter
from trbu_cli.tensor.ring import random_cores, synthesize
from trbu_cli.tensor.shrink import Scratch, Shrinker
from trbu_cli.tensor.unfold import unfold
from trbu_cli.tensor.vdt import Tensorization

shapes = st.lists(st.integers(1, 4), min_size=2, max_size=6).map(tuple)


def numbered(shape):
    return np.arange(np.prod(shape), dtype=float).reshape(shape)


def test_an_entry_of_a_ring_is_the_trace_of_its_slices():
    rng = np.random.default_rng(0)
    a, b, c = (rng.normal(size=shape) for shape in [(2, 3, 4), (4, 5, 3), (3, 2, 2)])
    tensor = synthesize([a, b, c])
    for i, j, k in np.ndindex(3, 5, 2):
        assert tensor[i, j, k] == pytest.approx(np.trace(a[:, i] @ b[:, j] @ c[:, k]))


def test_unfolding_indices_worked_by_hand():
    tensor = numbered((2, 3, 4, 5))
    entry = tensor[1, 2, 3, 4]
    assert unfold(tensor, 0, 2).shape == (6, 20)
    assert unfold(tensor, 0, 2)[1 + 2 * 2, 3 + 4 * 4] == entry
    assert unfold(tensor, 1, 2)[1 + 3 * 2, 3 + 5 * 0] == tensor[0, 1, 2, 3]
    assert unfold(tensor, 3, 2)[2 + 5 * 1, 0 + 3 * 3] == tensor[1, 0, 3, 2]


@given(shapes, st.data())
def test_an_unfolding_is_the_transpose_of_its_complement(shape, data):
    shift = data.draw(st.integers(0, len(shape) - 1))
    length = data.draw(st.integers(1, len(shape) - 1))
    tensor = numbered(shape)
    complement = unfold(tensor, shift + length, len(shape) - length)
    assert np.array_equal(unfold(tensor, shift, length), complement.T)


@given(shapes, st.data())
def test_the_kernels_store_the_same_unfolding_and_add_it_back(shape, data):
    shift = data.draw(st.integers(0, len(shape) - 1))
    length = data.draw(st.integers(1, len(shape) - 1))
    tensor = np.random.default_rng(0).normal(size=shape)
    flat, split = tensor.ravel("F"), Split.of(shape, shift, length)
    matrix = np.ones(split.matrix_shape)
    total, cut = np.ones(flat.size), data.draw(st.integers(0, flat.size))
    gather(flat[:cut], 0, matrix.reshape(-1), 2.0, split.loops)
    gather(flat[cut:], cut, matrix.reshape(-1), 2.0, split.loops)
    expected = np.linalg.svdvals(unfold(tensor, shift, length) + 2)
    assert np.allclose(np.linalg.svdvals(matrix), expected)
    scatter(matrix.reshape(-1), total[:cut], 0, split.loops)
    scatter(matrix.reshape(-1), total[cut:], cut, split.loops)
    assert np.allclose(total, flat + 3)


def test_the_unfoldings_of_a_planted_ring_have_the_product_of_two_ranks():
    ranks, rng = [2, 3, 2, 4, 3], np.random.default_rng(1)
    tensor = synthesize([rng.normal(size=(ranks[i], 6, ranks[(i + 1) % 5])) for i in range(5)])
    for shift in range(5):
        rank = np.linalg.matrix_rank(unfold(tensor, shift, 3))
        assert rank == ranks[shift] * ranks[(shift + 3) % 5]


def test_planted_cores_have_the_papers_variance():
    cores = random_cores((16, 100), 12, np.random.default_rng(0))
    assert [core.var() for core in cores] == pytest.approx([1 / 4, 1 / 10], rel=0.1)


def test_vdt_indices_worked_by_hand():
    clip = numbered((6, 6, 8, 3))
    tensor = Tensorization.plan(clip.shape, "2,3/4,2/2,3").forward(clip)
    assert tensor.shape == (8, 6, 3, 2, 3)
    # Row 5 = 1 + 2·2, column 6 = 2 + 4·1, frame 3 = 1 + 2·1.
    assert tensor[1 + 2 * 2, 2 + 3 * 1, 2, 1, 1] == clip[3, 5, 6, 2]


@pytest.mark.parametrize(
    ("shape", "vdt", "expected"),
    [
        ((1, 256, 256, 3), "auto", (4,) * 8 + (3,)),
        ((1, 768, 512, 3), "auto", (4,) * 8 + (6, 3)),
        ((100, 80, 128, 3), "auto", (8, 8, 4, 4, 10, 3, 4, 5, 5)),
        ((100, 72, 128, 3), "auto", (8, 8, 4, 6, 6, 3, 4, 5, 5)),
        ((1, 600, 600, 3), "2,2,2,3,5,5/5,5,3,2,2,2", (10, 10, 6, 6, 10, 10, 3)),
        ((7, 5, 6, 3), "none", (5, 6, 3, 7)),
    ],
)
def test_vdt_gives_the_papers_shapes(shape, vdt, expected):
    assert Tensorization.plan(shape, vdt).shape == expected


sizes = st.one_of(st.integers(1, 40), st.sampled_from([97, 257, 383]))


@given(st.integers(1, 7), sizes, sizes, st.integers(1, 3), st.sampled_from(["auto", "none"]))
def test_vdt_has_an_exact_inverse_at_every_size(frames, rows, columns, channels, vdt):
    data = numbered((frames, rows, columns, channels))
    plan = Tensorization.plan(data.shape, vdt)
    tensor = plan.forward(data)
    assert tensor.shape == plan.shape
    assert not np.shares_memory(tensor, data)
    assert np.array_equal(plan.inverse(tensor), data)
    assert all(to <= 1.2 * size for size, to in zip(data.shape, plan.padded_shape, strict=True))


def test_factors_that_do_not_fit_are_named():
    with pytest.raises(UsageError, match=r"columns multiply to 8.*has 6 columns"):
        Tensorization.plan((1, 4, 6, 1), "2,2/2,4")


def shrunk_by_svd(matrix, threshold, cap):
    u, s, vt = np.linalg.svd(matrix.astype(float), full_matrices=False)
    return (u[:, :cap] * np.maximum(s[:cap] - threshold, 0)) @ vt[:cap]


@pytest.mark.parametrize("shape", [(12, 30), (30, 12), (9, 9), (1, 7), (7, 1), (33, 50), (90, 64)])
@pytest.mark.parametrize(("threshold", "cap"), [(0.0, None), (2.0, None), (1.0, 3), (99.0, None)])
@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-3), (np.float64, 1e-10)])
def test_shrinkage_is_that_of_the_svd(shape, threshold, cap, dtype, error):
    matrix = np.random.default_rng(0).normal(size=shape).astype(dtype)
    expected = shrunk_by_svd(matrix, threshold, cap)
    remainder, scratch = matrix.copy(), Scratch(matrix.dtype, [matrix.shape])
    Shrinker().subtract(remainder, lambda values: values - threshold, cap, scratch)
    assert np.allclose(matrix - remainder, expected, atol=error)


def tridiagonal_form(gram):
    upper = np.full((len(gram), tridiagonal.padded(len(gram))), np.nan, np.float32)
    upper[np.triu_indices_from(gram)] = gram[np.triu_indices_from(gram)]
    return tridiagonal.Tridiagonal(upper, lambda *shape: np.full(shape, np.nan, np.float32))


@pytest.mark.parametrize(("size", "count"), [(32, 32), (45, 1), (45, 33), (130, 70)])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_tridiagonal_form_gives_the_leading_eigenpairs(size, count, scale):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]
    values = scale / np.arange(1, size + 1) ** 2
    form = tridiagonal_form(basis.T * values @ basis)
    np.testing.assert_allclose(form.values(count), values[:count], rtol=1e-4)
    vectors = np.empty((count, size), np.float32)
    assert form.write_vectors(vectors)
    np.testing.assert_allclose(abs(vectors[::-1] @ basis[:count].T), np.eye(count), atol=1e-3)


def test_the_tridiagonal_form_declines_equal_eigenvalues():
    form = tridiagonal_form(np.diag([5.0, 3, 3, *[1] * 37]))
    np.testing.assert_allclose(form.values(3), [5, 3, 3], rtol=1e-5)
    assert not form.write_vectors(np.empty((3, 40), np.float32))


@pytest.mark.parametrize(
    "matrix",
    [
        np.zeros((40, 50)),
        np.ones((40, 50)),
        3 * np.eye(40, 50),
        np.diag(np.arange(40.0)),
        np.kron(np.eye(2), np.random.default_rng(0).normal(size=(20, 30))),
        np.kron(np.ones((2, 1)), np.random.default_rng(0).normal(size=(20, 60))),
    ],
    ids=["zero", "constant", "identity", "diagonal", "double values", "half the rank"],
)
@pytest.mark.parametrize("threshold", [0, 0.5])
def test_degenerate_matrices_shrink_as_by_the_svd(matrix, threshold):
    remainder = matrix.astype(np.float32)
    scratch = Scratch(remainder.dtype, [matrix.shape])
    Shrinker().subtract(remainder, lambda values: values - threshold, None, scratch)
    assert np.allclose(matrix - remainder, shrunk_by_svd(matrix, threshold, None), atol=1e-3)


@pytest.mark.parametrize(
    ("shape", "dtype", "error"),
    [((90, 120), float, 1e-6), ((420, 400), float, 1e-6), ((420, 400), np.float32, 1e-3)],
)
def test_a_tracked_subspace_follows_a_drift_and_notices_a_jump(shape, dtype, error):
    rng, counts = np.random.default_rng(0), []

    def rule(values):
        counts.append(len(values))
        return values - 5

    def of_rank(rank):
        return rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1]))

    matrix, shrinker, scratch = of_rank(4), Shrinker(), Scratch(np.dtype(dtype), [shape])
    for step in range(9):
        matrix = matrix + (of_rank(30) if step == 8 else 0.01 * rng.normal(size=shape))
        remainder = matrix.astype(dtype)
        shrinker.subtract(remainder, rule, None, scratch)
        assert np.allclose(matrix - remainder, shrunk_by_svd(matrix, 5, None), atol=error)
        if 0 < step < 8:  # while it drifts, only the leading singular values are computed
            assert counts[-1] < min(shape) / 2
