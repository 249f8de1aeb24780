"""solve_signal, on signals that are exactly and only nearly sparse."""

import dask.array as da
import numpy as np
import pylops
import pytest
import pywt
import spgl1
from helpers import STORAGES, noise
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import psnp_fast as pf
from psnp_fast._dask import matrix as partitioned

A = noise(120, 300) / np.sqrt(120)
TRUTH = np.where(np.random.default_rng(1).permutation(300) < 15, 1 + np.abs(noise(300, seed=2)), 0)
B = A @ TRUTH + 0.02 * noise(120, seed=3)


def error(x, truth=TRUTH):
    return np.linalg.norm(x - truth) / np.linalg.norm(truth)


def test_on_dask(monkeypatch):
    monkeypatch.setattr(partitioned, "FEW_BYTES", 0)
    assert error(pf.solve_signal(pf.LeastSquares(da.from_array(A, (60, -1)), B)).x) < 0.03


@pytest.mark.parametrize("store", [*STORAGES.values(), aslinearoperator])
def test_an_exactly_sparse_signal_is_recovered_exactly(store):
    result = pf.solve_signal(pf.LeastSquares(store(A), A @ TRUTH))
    assert result.converged and error(result.x) < 1e-9 and result.noise < 1e-9


@pytest.mark.filterwarnings("ignore:noise=")
@pytest.mark.parametrize("stated", [None, 0.01, 0.02, 0.04])
def test_a_wrong_noise_does_little_harm(stated):
    on_support = np.linalg.lstsq(A[:, TRUTH > 0], B, rcond=None)[0]
    result = pf.solve_signal(pf.LeastSquares(A, B), stated)
    assert error(result.x) < 2.5 * error(on_support, TRUTH[TRUTH > 0]) and result.noise == pytest.approx(0.02, rel=0.5)


def test_a_noise_that_cannot_be_met_is_reported():
    with pytest.warns(UserWarning, match="noise=0.002 is not met.*assumes 0.0[12]"):
        pf.solve_signal(pf.LeastSquares(A[:, :60], A[:, :60] @ TRUTH[:60] + 0.02 * noise(120, seed=3)), 0.002)


def test_complex_numbers_several_signals_and_an_intercept():
    angles = np.arange(300)  # Wine has no complex exp.
    Z, truth = A + 1j * noise(120, 300, seed=5) / np.sqrt(120), TRUTH * (np.cos(angles) + 1j * np.sin(angles))
    assert error(pf.solve_signal(pf.LeastSquares(Z, Z @ truth)).x, truth) < 1e-8
    assert error(pf.solve_signal(pf.LeastSquares(Z, Z @ TRUTH, real=True)).x) < 1e-8
    several = TRUTH[:, None] * noise(300, 3, seed=6)
    result = pf.solve_signal(pf.LeastSquares(A, A @ several + [1, 2, 3], intercept=True))
    assert error(result.x, several) < 1e-8 and result.intercept == pytest.approx([1, 2, 3])


def test_options(capsys):
    loss, barred = pf.LeastSquares(A, B), np.flatnonzero(TRUTH)[0]
    assert pf.solve_signal(loss, positive=True).x.min() == 0 > pf.solve_signal(loss).x.min()
    weighted = pf.solve_signal(loss, penalty_weight={barred: np.inf, np.argmin(TRUTH): 0}).x
    assert weighted[barred] == 0 != weighted[np.argmin(TRUTH)]
    pairs = pf.solve_signal(loss, feature_groups=np.arange(300) % 150, verbose=True).x.reshape(2, 150)
    assert ((pairs[0] == 0) == (pairs[1] == 0)).all() and error(pairs.ravel()) < 0.05
    assert "residual" in capsys.readouterr().out
    with pytest.warns(pf.ConvergenceWarning, match="max_time"):
        assert not pf.solve_signal(loss, max_time=1e-9).converged
    assert not pf.solve_signal(pf.LeastSquares(A, 0 * B)).x.any()
    with pytest.raises(TypeError, match="loss must be a LeastSquares"):
        pf.solve_signal(pf.Logistic(A, B > 0))
    with pytest.raises(ValueError, match="noise must"):
        pf.solve_signal(loss, -1)


def test_a_picture_through_pylops_in_few_products():
    picture, rng = pywt.data.ascent().reshape(64, 8, 64, 8).mean(axis=(1, 3)) / 255, np.random.default_rng(0)
    wavelets = pylops.signalprocessing.DWT2D(picture.shape, wavelet="db2", level=3)
    camera = pylops.signalprocessing.DCT(picture.size) @ pylops.Diagonal(rng.choice([-1.0, 1], picture.size))
    sensing = pylops.Restriction(picture.size, np.sort(rng.choice(picture.size, 1400, replace=False))) @ camera
    whole, products = sensing @ wavelets.H, []
    counted = LinearOperator(
        whole.shape,
        lambda x: products.append(1) or whole.matvec(x),
        lambda u: products.append(1) or whole.rmatvec(u),
        dtype=float,
    )
    b, truth = sensing @ picture.ravel() + 0.004 * noise(1400), wavelets @ picture.ravel()
    result = pf.solve_signal(pf.LeastSquares(counted, b), 0.004)
    assert len(products) < 250 and {1, 64} <= set(result.neighbours)
    products.clear()
    selected = pf.solve(pf.LeastSquares(counted, b), 1e-3, 0.5)
    assert len(products) < 3000 and error(result.x, truth) < 0.9 * error(selected.x, truth)


def test_echoes_of_a_narrow_band_are_resolved_before_the_weights_follow_them():
    rng, lags = np.random.default_rng(0), np.minimum(np.arange(4096), 4096 - np.arange(4096))
    spectrum = np.fft.rfft(np.cos(lags / 1.2) * np.exp(-((lags / 6) ** 2)))

    def echoes(x):
        return np.fft.irfft(spectrum * np.fft.rfft(x.ravel()))

    truth = rng.choice([-1, 1], 4096) * rng.uniform(0.3, 1, 4096) * (rng.random(4096) < 0.02)
    operator, b = LinearOperator((4096, 4096), echoes, echoes, dtype=float), echoes(truth) + 0.005 * noise(4096)
    operator.imag = np.zeros(1)  # SPGL1 0.0.3 fails under NumPy 2.5 on an operator without this.
    by_l1 = spgl1.spg_bpdn(operator, b, 0.005 * 64, iter_lim=2000)[0]
    assert error(pf.solve_signal(pf.LeastSquares(operator, b)).x, truth) < 0.9 * error(by_l1, truth)


UNITS = 10 ** np.random.default_rng(4).uniform(-1, 1, 300)
AWKWARD = {
    "unlike lengths": A * UNITS,
    "a mean": A + 10,
    "a mean and unlike lengths": (A + 1) * UNITS,
    "two patterns": A + noise(120, 2, seed=7) @ noise(2, 300, seed=8),
    "a complex mean": A + 1j * noise(120, 300, seed=5) / 11 + 5j,
}


@pytest.mark.parametrize("store", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_matrices_still_give_the_exact_signal(name, store):
    result = pf.solve_signal(pf.LeastSquares(store(AWKWARD[name]), AWKWARD[name] @ TRUTH))
    assert result.converged and error(result.x) < 1e-6


@pytest.mark.parametrize("matrix", [A, np.eye(300), noise(400, 300)])
def test_common_factors_change_only_the_units(matrix):
    b = matrix @ TRUTH + 0.02 * noise(len(matrix), seed=3)
    plain = pf.solve_signal(pf.LeastSquares(matrix, b)).x
    scaled = pf.solve_signal(pf.LeastSquares(2.0**-20 * matrix, 2.0**30 * b), penalty_weight=np.full(300, 4.0)).x
    assert error(scaled / 2.0**50, plain) < 1e-6


@pytest.mark.parametrize("stated", [None, 1])
def test_denoising_is_near_a_threshold(stated):
    truth = np.where(np.arange(1000) % 50 == 0, 8.0, 0)
    b = truth + noise(1000, seed=2)
    result = pf.solve_signal(pf.LeastSquares(np.eye(1000), b), stated)
    assert error(result.x, truth) < 1.5 * error(b * (np.abs(b) > 3.7), truth)
    assert result.noise == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("store", [np.asarray, aslinearoperator])
@pytest.mark.parametrize("n_rows", [200, 205, 260])
def test_a_full_signal_is_near_least_squares(n_rows, store):
    matrix, truth = noise(n_rows, 200), noise(200, seed=4)
    b = matrix @ truth + 0.01 * noise(n_rows, seed=5)
    found = pf.solve_signal(pf.LeastSquares(store(matrix), b)).x
    assert error(found, truth) < 1.2 * error(np.linalg.lstsq(matrix, b, rcond=None)[0], truth)


def test_a_signal_that_is_too_full_for_its_rows_is_reported():
    with pytest.warns(UserWarning, match="not sparse enough"):
        pf.solve_signal(pf.LeastSquares(A[:60], A[:60] @ noise(300, seed=4)))


@pytest.mark.parametrize("rows", [np.tile(np.eye(120), (4, 1)), np.eye(400, 120), noise(400, 120)])
def test_many_rows_of_a_low_rank_determine_nothing(rows):
    assert error(pf.solve_signal(pf.LeastSquares(rows @ A, rows @ B)).x) < 0.1


def test_columns_of_zeros_are_no_unknowns():
    matrix, truth = np.c_[noise(120, 100), np.zeros((120, 40))], np.r_[noise(100, seed=1), np.zeros(40)]
    assert error(pf.solve_signal(pf.LeastSquares(matrix, matrix @ truth)).x, truth) < 1e-8


def test_denoising_does_not_depend_on_the_type_or_on_even_weights():
    truth = 1.0 * (np.arange(256) % 25 == 0)
    b = truth + 0.05 * noise(256)
    assert error(pf.solve_signal(pf.LeastSquares(np.eye(256) + 0j, b)).x, truth) < 0.08
    weighted = pf.solve_signal(pf.LeastSquares(np.eye(256), b, sample_weight=np.full(256, 100)), 0.05)
    assert error(weighted.x, truth) < 0.08 and weighted.noise == pytest.approx(0.05)
