import os

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import MODELS, STORAGES, make

import psnp_fast as pf
from psnp_fast._kernels import columns as columns_kernels
from psnp_fast._loss.rowwise import Kind, RowLoss
from psnp_fast._matrix.base import EntryRule
from psnp_fast._matrix.convert import as_matrix
from psnp_fast._matrix.sampling import sampled_sums
from psnp_fast._utils.threads import thread_scope


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("index_type", [np.int32, np.int64])
@pytest.mark.parametrize("shape", [(7, 5), (301, 2100), (66_000, 9)])
def test_products_match_numpy(storage, dtype, index_type, shape):
    rng = np.random.default_rng(0)
    stored = STORAGES[storage]((rng.standard_normal(shape) * (rng.random(shape) < 0.4)).astype(dtype))
    if sp.issparse(stored):
        stored.indices, stored.indptr = stored.indices.astype(index_type), stored.indptr.astype(index_type)
    A = (stored.toarray() if sp.issparse(stored) else stored).astype(float)
    u, h = rng.standard_normal(shape[0]), rng.random(shape[0])
    columns = np.flatnonzero(np.arange(shape[1]) % 3 != 1)
    B, v = A[:, columns], rng.standard_normal(len(columns))

    def check(found, expected):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-12 * np.abs(expected).max())

    with thread_scope(2):
        matrix = as_matrix("A", stored)
        check(matrix.transpose_times(u), A.T @ u)
        check(matrix.moments(u, h, centred=False)[1], h @ A**2)
        check(matrix.moments(u, h, centred=True)[1], h @ (A - h @ A / h.sum()) ** 2)
        block = matrix.take(columns)
        check(block.times(v), B @ v)
        check(block.transpose_times(u), B.T @ u)
        check(block.gram(h, np.array([0, 2])), B.T @ (h[:, None] * B[:, [0, 2]]))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_wide_csr_is_read_in_bands(dtype):
    rng, (m, n) = np.random.default_rng(0), (401, 1_000_000)
    columns = (rng.random(200_000) ** 3 * n).astype(int)
    A = sp.csr_array((rng.random(200_000).astype(dtype), (rng.integers(m - 1, size=200_000), columns)), (m, n))
    u, h, chosen = rng.standard_normal(m), rng.random(m), np.unique(columns)[::2]
    rule = EntryRule(rng.random(n), 0.1, rng.choice([0.5, 2.0, np.inf], n), 0.5, np.zeros(n), np.full(n, np.inf))
    with thread_scope(2):
        matrix = as_matrix("A", A)
        data, _, starts, _ = matrix.pieces
        assert len(starts) > 10 and np.shares_memory(data, A.data)
        np.testing.assert_allclose(matrix.transpose_times(u), A.T @ u, atol=1e-12)
        np.testing.assert_allclose(matrix.take(chosen).transpose_times(u), (A.T @ u)[chosen], atol=1e-12)
        for centred in (False, True):
            expected = as_matrix("A", A.tocsc()).entry_scores(u, h, centred, rule)
            np.testing.assert_allclose(matrix.entry_scores(u, h, centred, rule), expected, atol=1e-4)


@pytest.mark.parametrize("storage", ["c", "csr"])
def test_blocks_stay_valid_while_the_cache_moves(storage):
    rng = np.random.default_rng(0)
    A, u = rng.standard_normal((1000, 1500)), rng.standard_normal(1000)
    matrix = as_matrix("A", STORAGES[storage](A)).caching()
    choices = [np.sort(rng.choice(1500, size, replace=False)) for size in (5, 200, 3, 400, 700, 1500, 2)]
    blocks = [matrix.take(columns) for columns in choices]
    for block, columns in zip(blocks, choices, strict=True):
        np.testing.assert_allclose(block.transpose_times(u), u @ A[:, columns], atol=1e-10)


@pytest.mark.parametrize("model", MODELS)
def test_losses_match_numpy_without_overflow(model):
    z = np.r_[np.linspace(-25, 25, 995), -1e4, -700, 700, 1e4, 1e100]
    case = make(model, m=len(z))
    weight = np.full(len(z), 1.0 if model == "squared" else 1 / len(z))
    fit = RowLoss(Kind[model.upper()], case.y, weight, False).fit(z, None)
    values, derivatives, curvatures = case.rows(z)
    np.testing.assert_allclose(fit.state.values, values, rtol=2e-15, atol=1e-300)
    np.testing.assert_allclose(fit.derivative, derivatives, rtol=2e-15, atol=1e-300)
    np.testing.assert_allclose(fit.curvature[:995], curvatures[:995], rtol=3e-15)
    assert np.isfinite(fit.curvature).all()


@pytest.mark.parametrize("kind", [Kind.SQUARED, Kind.LOGISTIC, Kind.HINGE, Kind.QUARTIC, Kind.POISSON, Kind.HUBER])
def test_derivatives_match_differences(kind):
    rng = np.random.default_rng(0)
    z, loss = rng.standard_normal(50), RowLoss(kind, rng.choice([-1.0, 1.0], 50), rng.random(50), False, 1, 0.7)
    behind, here, ahead = (loss.fit(z + shift, None) for shift in (-1e-6, 0, 1e-6))
    np.testing.assert_allclose(np.subtract(ahead.state.values, behind.state.values) / 2e-6, here.derivative, atol=1e-7)
    np.testing.assert_allclose((ahead.derivative - behind.derivative) / 2e-6, here.state.hessian_diagonal(), atol=1e-7)


@pytest.mark.skipif("PSNP_EXPECT_BOUNDSCHECK" not in os.environ, reason="needs the bounds-checked build")
def test_the_build_checks_bounds():
    with pytest.raises(IndexError):
        columns_kernels.centre_squares(np.ones(4), np.ones(4)[:3], np.ones(1))


@pytest.mark.parametrize("storage", ["c", "fortran"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_samples_sums_survive_single_precision(storage, dtype):
    rng = np.random.default_rng(0)
    A = STORAGES[storage](((rng.standard_normal((9000, 6)) + 20) * np.geomspace(1e-30, 1e30, 6)).astype(dtype))
    rows, columns = np.arange(0, 9000, 2), np.array([0, 2, 5])
    u, h = 1e50 * rng.random(len(rows)), 1e-60 * rng.random(len(rows))
    B = np.c_[A[rows][:, columns].astype(float), np.ones(len(rows))]
    np.testing.assert_allclose(sampled_sums(as_matrix("A", A), rows, columns, u, h), [*(B.T * h @ B), u @ B], rtol=1e-5)


def test_a_hinge_s_intercept_is_found_between_two_equal_values():
    """From 0, Newton's step leads to where the other row is just as wrong."""
    loss = pf.SquaredHinge(np.array([[1.0], [-1.0]]), [1, -1], intercept=True)
    fit = loss._function.rows.fit(np.array([0.5, -1.0]), None)
    assert fit.intercept == pytest.approx(0.25)
