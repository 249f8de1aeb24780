"""Matrices that are read where they lie, against NumPy on a copy in floats."""

import pickle
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
import zarr
from helpers import GAP, chosen, filled, genotypes, noise, write_bed
from numpy.testing import assert_allclose

import psnp_fast as pf
from psnp_fast._matrix import tiles
from psnp_fast._matrix.convert import as_matrix
from psnp_fast._matrix.missing import MissingValues
from psnp_fast._matrix.view import as_dense
from psnp_fast._solver.search import opening
from psnp_fast._utils.threads import thread_scope


def mapped(G, folder):
    np.save(folder / "G.npy", np.asfortranarray(G))
    return np.load(folder / "G.npy", mmap_mode="r")


def in_hdf5(G, folder, **options):
    h5py = pytest.importorskip("h5py")  # Wine runs the other tests, but cannot load this.
    file = h5py.File(folder / "G.h5", "w")
    return file.create_dataset("G", data=G, **options)


def in_zarr(G, folder):
    array = zarr.open_array(str(folder / "G.zarr"), mode="w", shape=G.shape, chunks=(700, 16), dtype=G.dtype)
    array[:] = G
    return array


def picked_from_bed(G, folder):
    """Out of more samples and SNPs, in another order."""
    rng = np.random.default_rng(1)
    rows, columns = rng.permutation(len(G) + 5)[: len(G)], rng.permutation(G.shape[1] + 3)[: G.shape[1]]
    larger = np.ones((len(G) + 5, G.shape[1] + 3), np.int8)
    larger[np.ix_(rows, columns)] = G
    return pf.load_bed(write_bed(folder / "G.bed", larger))[rows, columns]


STORAGES = {
    "by rows": lambda G, folder: G,
    "mapped by columns": mapped,
    "strided": lambda G, folder: np.repeat(G, 2, axis=1)[:, ::2],
    "int16": lambda G, folder: G.astype(np.int16),
    "float32": lambda G, folder: G.astype(np.float32),
    "sparse": lambda G, folder: sp.csr_array(G),
    "hdf5": in_hdf5,
    "hdf5 of int16 in chunks": lambda G, folder: in_hdf5(G.astype(np.int16), folder, chunks=(min(len(G), 100), 7)),
    "zarr": in_zarr,
    "bed": lambda G, folder: pf.load_bed(write_bed(folder / "G.bed", G)),
    "picked from a bed": picked_from_bed,
    "side by side": lambda G, folder: pf.hstack(
        [np.asfortranarray(G[:, :20]), sp.csc_array(G[:, 20:25]), G[:, 25:40] * 1.0, G[:, 40:]]
    ),
}


@pytest.fixture(params=STORAGES)
def store(request, tmp_path, monkeypatch):
    """Small inputs then take the ways of large ones."""
    monkeypatch.setattr(tiles, "TILE_ENTRIES", 1 << 13)
    monkeypatch.setattr(tiles, "LEAST_HEIGHT", 512)
    for module in ("convert.TILE_ENTRIES", "tiles.FEW_ENTRIES", "joined.FEW_ENTRIES"):
        monkeypatch.setattr(f"psnp_fast._matrix.{module}", 100)
    return lambda G: STORAGES[request.param](G, tmp_path)


@pytest.mark.parametrize("m", [3, 2051])
def test_products_are_those_of_the_imputed_matrix(store, m):
    G = genotypes(m)
    X, u, h, v = filled(G), noise(m), noise(m, seed=1) ** 2, noise(5, 2)
    columns = np.array([0, 7, 22, 30, 59])
    with thread_scope(None):
        matrix = as_matrix("X", store(G), missing=MissingValues(GAP)).caching()
        assert_allclose(matrix.column_sums(u, h, 3), [u @ X, h @ X**2, h @ X], atol=1e-9)
        even = 1.0 * (u > u.min())
        assert_allclose(matrix.column_sums(even, even, 2), [even @ X, even @ X**2], atol=1e-9)
        assert_allclose(matrix.nonzero_weights(even), even @ (X != 0))
        assert_allclose(matrix.nonzero_weights(h), h @ (X != 0))
        assert_allclose(matrix.approximate_transpose_times(u), u @ X, atol=0.04 * np.linalg.norm(u))
        assert_allclose(matrix.transpose_times(np.c_[u, h].ravel()), (X.T @ np.c_[u, h]).ravel(), atol=1e-9)
        assert_allclose(matrix.product(columns, v), X[:, columns] @ v, atol=1e-12)
        block = X[:, columns]
        assert_allclose(matrix.take(columns).gram(h, np.arange(2)), (block.T * h) @ block[:, :2], atol=1e-9)
        assert_allclose(as_dense(matrix.some_rows(np.array([0, 2]))), X[[0, 2]])


@pytest.mark.parametrize("m", [8, 1027, 4102])
@pytest.mark.parametrize("n_threads", [1, 2])
def test_products_with_one_vector_are_those_of_the_imputed_matrix(store, m, n_threads):
    G = genotypes(m, 61)
    X, u, v = filled(G), noise(m), noise(61, 1)
    with thread_scope(n_threads):
        matrix = as_matrix("X", store(G), missing=MissingValues(GAP)).caching()
        assert_allclose(matrix.transpose_times(u), u @ X, atol=1e-9)
        assert_allclose(matrix.product(np.arange(61), v), X @ v, atol=1e-12)


@pytest.mark.parametrize(
    "model", [pf.LqRegression(alpha=0.02), pf.LqRegression(), pf.LqLogisticRegression(n_nonzero=2)], ids=repr
)
def test_fits_and_predictions_are_those_of_the_imputed_matrix(store, model):
    G, weight = genotypes(603), np.random.default_rng(0).integers(3, size=603)
    X = filled(G, weight=weight)
    y = X[:, 5] - X[:, 44] + 0.5 * noise(603)
    y = y > np.median(y) if hasattr(model, "predict_proba") else y
    expected = pickle.loads(pickle.dumps(model.set_params(missing="auto").fit(X, y, weight)))
    stored = store(G)
    model.set_params(missing=GAP).fit(stored, y, weight)
    assert model.get_support(indices=True).tolist() == [5, 44]
    assert_allclose(model.coef_, expected.coef_, atol=1e-5)
    assert_allclose(model.predict(stored), expected.predict(X), atol=1e-5)


def test_cross_validation_finds_the_features(store):
    G = genotypes(603)
    y = filled(G)[:, [5, 44]] @ [1, -1] + 0.3 * noise(603)
    model = pf.LqRegressionCV(missing=GAP, cv=3, scoring=lambda model, X, y: model.score(X, y))
    assert {5, 44} <= set(chosen(model, store(G), y))
    assert model.best_score_ > 0.8


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, bool])
@pytest.mark.parametrize("order", "CF")
def test_every_value_of_a_byte_is_read(dtype, order):
    A = np.random.default_rng(0).integers(256, size=(1030, 9), dtype=np.uint8)
    A = np.asarray(A > 100 if dtype is bool else A.view(dtype), order=order)
    u, even = noise(1030), np.ones(1030)
    with thread_scope(None):
        matrix = as_matrix("A", A)
        assert_allclose(matrix.transpose_times(u), u @ A)
        assert_allclose(matrix.column_sums(even, even, 2), [A.sum(axis=0), (A**2.0).sum(axis=0, dtype=float)], 1e-3)
        assert_allclose(matrix.approximate_transpose_times(u), u @ A, atol=0.01 * A.std() * np.linalg.norm(u))


def test_rough_passes_lead_to_the_exact_minimum(monkeypatch):
    monkeypatch.setattr(opening, "MANY_ENTRIES", 1000)
    G = np.asfortranarray(genotypes(300, 5000, gap_share=0))
    y = G[:, [5, 900, 4000]] @ [1.0, -1, 1] + 0.3 * noise(300)
    for estimator in (pf.LqRegression(alpha=0.02), pf.LqRegression()):
        expected = estimator.fit(G * 1.0, y).coef_
        assert np.flatnonzero(expected).tolist() == [5, 900, 4000]
        assert_allclose(estimator.fit(G, y).coef_, expected, atol=1e-7)


def test_bytes_far_from_zero_keep_their_precision():
    A = np.asfortranarray(250 + genotypes(300, 20, gap_share=0).astype(np.uint8))
    y = 3.0 * A[:, 4] + 0.1 * noise(300)
    model, expected = pf.LqRegression(n_nonzero=1, q=0).fit(A, y), np.polyfit(A[:, 4] * 1.0, y, 1)
    assert_allclose([model.coef_[4], model.intercept_], expected, atol=1e-7)


@pytest.mark.parametrize("order", "CF")
def test_a_matrix_of_bytes_is_never_copied(order):
    G = np.asarray(np.random.default_rng(0).integers(3, size=(2000, 30_000), dtype=np.int8), order=order)
    y, weight = G[:, 5] + noise(2000), np.arange(2000) % 10 > 0
    model = pf.LqRegression().fit(G[:100, :100], y[:100])
    tracemalloc.start()
    model.fit(G, y, weight).predict(G)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < G.nbytes
    assert model.get_support(indices=True).tolist() == [5]


def test_predicting_reads_only_the_chosen_columns(tmp_path):
    G = genotypes(300, 64, gap_share=0)
    model = pf.LqRegression(n_nonzero=1).fit(G, G[:, 3] + 0.1 * noise(300))
    stored = in_zarr(G, tmp_path)
    chunks = sorted(path for path in (tmp_path / "G.zarr").rglob("*") if path.is_file() and path.name[-1].isdigit())
    assert len(chunks) == 4
    for path in chunks[1:]:
        path.write_bytes(b"damaged")
    assert_allclose(model.predict(stored), model.predict(G))


def test_nan_on_disk_is_refused_or_imputed(tmp_path, monkeypatch):
    monkeypatch.setattr("psnp_fast._matrix.convert.TILE_ENTRIES", 100)
    G = genotypes()
    stored, y = in_hdf5(np.where(G == GAP, np.nan, G), tmp_path), filled(G)[:, 5] + 0.1 * noise(len(G))
    with pytest.raises(ValueError, match="X contains NaN"):
        pf.LqRegression().fit(stored, y)
    expected = pf.LqRegression().fit(filled(G), y).predict(filled(G))
    assert_allclose(pf.LqRegression(missing="fill").fit(stored, y).predict(stored), expected, atol=1e-8)


def test_a_few_columns_are_taken_by_narrow_integers():
    """As NumPy 1 makes them on Windows."""
    G, columns = genotypes(50, 200, gap_share=0), np.array([3, 90, 150], np.int32)
    assert_allclose(as_matrix("X", G).take(columns).times(np.ones(3)), G[:, columns].sum(axis=1))


@pytest.mark.parametrize("order", "CF")
def test_any_true_byte_is_one(order):
    rng = np.random.default_rng(0)
    flags = np.asarray(255 * (rng.random((200, 5)) < 0.5), np.uint8, order).view(bool)
    model = pf.LqRegression().fit(flags, 2.0 * flags[:, 1])
    assert model.coef_ == pytest.approx([0, 2, 0, 0, 0])
    assert model.predict(flags) == pytest.approx(2.0 * flags[:, 1])
