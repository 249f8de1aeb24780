import gc
import pickle
import subprocess
import sys
import time
import tracemalloc

import dask
import dask.array as da
import dask.dataframe as dd
import fsspec
import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster
from helpers import fold_scores, make
from sklearn.datasets import dump_svmlight_file
from sklearn.model_selection import KFold

import psnp_fast as pf
from psnp_fast._cli import main
from psnp_fast._dask import matrix as partitioning
from psnp_fast._solver.search import subsampled

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning:distributed")
CASE = make("logistic", m=200, n=300, density=0.2)
LAM, Z = 0.015, CASE.A @ CASE.truth


@pytest.fixture(autouse=True)
def nothing_is_small_enough_to_gather(monkeypatch):
    monkeypatch.setattr(partitioning, "FEW_BYTES", 0)
    monkeypatch.setattr(subsampled, "HESSIAN_COPIES", 0)


def partitioned(A, sparse, rows=(70, 0, 1, 129)):
    blocks = da.from_array(A, chunks=(rows, -1))
    return blocks.map_blocks(sp.csr_array, meta=sp.csr_array((0, 0))) if sparse else blocks


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as local:
        yield local


@pytest.fixture
def client(cluster):
    with Client(cluster) as active:
        active.wait_for_workers(2, timeout=60)
        yield active


@pytest.fixture(params=["local scheduler", "cluster"])
def scheduler(request):
    return request.getfixturevalue("client") if request.param == "cluster" else None


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("search", ["local", "fast"])
def test_the_answer_is_the_in_memory_one(scheduler, sparse, search):
    loss = CASE.loss(partitioned(CASE.A, sparse), intercept=True)
    result = pf.solve(loss, LAM, 0.5, search=search)
    expected = pf.solve(CASE.loss(intercept=True), LAM, 0.5, search=search)
    assert result.objective == pytest.approx(expected.objective, rel=1e-10)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)
    assert pf.certify(loss, result).strict_local_minimiser


@pytest.mark.parametrize(
    ("module", "name", "value"),
    [(partitioning, "FEW_BYTES", 1e7), (subsampled, "HESSIAN_COPIES", 99), (subsampled, "LARGEST_QUADRATIC", 3)],
)
def test_gathering_and_working_without_a_model_give_the_same(monkeypatch, module, name, value):
    monkeypatch.setattr(module, name, value)
    result, expected = (pf.solve(CASE.loss(A, intercept=True), LAM, 0.5) for A in (partitioned(CASE.A, True), CASE.A))
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)


def unknown_chunks(values):
    padded = da.from_array(np.concatenate([values, values[:9]]), chunks=64)
    return padded[da.arange(209, chunks=64) < 200]


@pytest.mark.parametrize(
    "build",
    [
        lambda A, rows: pf.LeastSquares(
            A, rows(np.c_[Z, 9 - Z]), sample_weight=rows(np.full(200, 0.005)), intercept=True
        ),
        lambda A, rows: pf.SquaredHinge(A, rows(CASE.y), ridge=0.01, intercept=True),
        lambda A, rows: pf.Huber(A, rows(Z + 100), 0.5, intercept=True),
        lambda A, rows: pf.Poisson(A, rows(np.round(np.exp(Z / 2 + 1))), rows(np.ones(200)), intercept=True),
        lambda A, rows: pf.Multinomial(A, rows(np.digitize(Z, [-0.5, 0.5])), ridge=0.01, intercept=True),
    ],
)
@pytest.mark.parametrize("groups", [None, np.arange(300) % 150])
def test_every_loss_with_labels_in_chunks_of_unknown_size(build, groups):
    shifted = CASE.A + 1e9 * (np.arange(300) == np.flatnonzero(CASE.truth)[0])
    result = pf.solve(build(partitioned(shifted, True), unknown_chunks), LAM, 0.5, feature_groups=groups)
    in_memory = build(CASE.A, np.asarray)
    assert result.objective <= 1.01 * pf.solve(in_memory, LAM, 0.5, feature_groups=groups).objective
    assert len(result.support) and pf.certify(in_memory, result, feature_groups=groups, tol=1e-5).stationary


def test_nothing_on_the_driver_grows_with_the_rows(client):
    def measured(m):
        A = da.random.default_rng(0).standard_normal((m, 20), chunks=(m // 4, -1))
        y = A[:, :3].sum(axis=1) + da.random.default_rng(1).logistic(size=m, chunks=m // 4) > 0
        tracemalloc.start()
        try:
            loss = pf.Logistic(A, y, intercept=True)
            assert pf.solve(loss, 1e-3, 0.5).support.tolist() == [0, 1, 2]
            return tracemalloc.get_traced_memory()[1], loss._function.matrix.traffic
        finally:
            tracemalloc.stop()

    peak, traffic = measured(1_000_000)
    assert peak < 8 * 1_000_000  # Less than one vector over the rows, with this process's scheduler.
    assert traffic.rounds <= 45 and traffic.bytes < 1e6


def test_nan_in_a_block(scheduler):
    A = CASE.A.copy()
    A[150, 3] = np.nan
    with pytest.raises(ValueError, match="A contains NaN"):
        CASE.loss(partitioned(A, True))


def test_paths_and_estimators():
    X, y = partitioned(CASE.A, True), da.from_array(CASE.y)
    paths = [pf.solve_path(CASE.loss(A), 0.5, [0.03, 0.02, LAM]) for A in (X, CASE.A)]
    np.testing.assert_allclose(paths[0].objectives, paths[1].objectives, rtol=1e-3)
    for model in (
        pf.LqSVC(n_nonzero=5),
        pf.LqLogisticRegression(0),
        pf.LqLogisticRegressionCV(cv=KFold(2), alphas=[0.1, 0.05], scoring="roc_auc"),
    ):
        expected = model.fit(CASE.A, CASE.y).get_support()
        np.testing.assert_array_equal(model.fit(X, y).get_support(), expected)
    lazy = model.predict_proba(X, lazy=True)
    assert isinstance(lazy, da.Array) and isinstance(model.predict(X), np.ndarray)
    np.testing.assert_allclose(lazy.compute(), model.predict_proba(CASE.A))
    with pytest.raises(TypeError, match="Cox's loss compares rows"):
        pf.LqCoxRegression().fit(X, np.ones((200, 2)))


def test_a_frame_keeps_its_names_and_its_folds_stay_on_the_workers():
    table = pd.DataFrame(CASE.A[:, :9], columns=list("abcdefghi"))
    frame = dd.from_pandas(table.assign(y=np.where(table.c + table.e / 2 > 0, "yes", "no")), npartitions=3)
    model = pf.LqLogisticRegressionCV(cv=2, n_nonzero=2, q=0.5, ridge=0.01).fit(frame.drop(columns="y"), frame.y)
    assert list(model.selected_features_) == ["c", "e"]
    np.testing.assert_array_equal(model.predict(frame.drop(columns="y")), model.predict(table))
    with pytest.raises(TypeError, match="column 'y' holds text"):
        model.fit(frame, frame.y)


def test_cross_validation_through_joblib(client):
    model = pf.LqSVCCV(cv=3, n_alphas=4, max_features=8, n_jobs=-1)
    with joblib.parallel_config(backend="threading"):
        expected = fold_scores(model.fit(CASE.A, CASE.y))
    before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    with joblib.parallel_config(backend="dask"):
        np.testing.assert_allclose(fold_scores(model.fit(CASE.A, CASE.y)), expected)
    assert client.run(lambda dask_worker: dask_worker.state.executed_count) != before


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_one_file_is_read_in_blocks(scheduler, tmp_path, end):
    path = tmp_path / "data.svm"
    dump_svmlight_file(CASE.A, CASE.y, str(path), zero_based=False)
    path.write_bytes(path.read_bytes().replace(b"\n", end.encode()))
    X, y = pf.load_libsvm_partitioned(path, block_bytes=50_000)
    assert X.numblocks[0] > 3
    np.testing.assert_array_equal(y, CASE.y)
    np.testing.assert_allclose(sp.vstack(dask.compute(*X.to_delayed().ravel())).toarray(), CASE.A)
    assert pf.solve(CASE.loss(X), LAM, 0).objective == pytest.approx(pf.solve(CASE.loss(), LAM, 0).objective)
    path.write_bytes(path.read_bytes() + b"1 2:x")
    with pytest.raises(ValueError, match=r"data\.svm, line 201"):
        pf.load_libsvm_partitioned(path, block_bytes=50_000)


def test_many_files_share_one_base_and_width(tmp_path):
    for name, content in {"a.svm": "1 1:2\n", "b.svm": "", "c.svm": "-1 0:3 2:4\n"}.items():
        (tmp_path / name).write_text(content)
    X, y = pf.load_libsvm_partitioned(str(tmp_path / "*.svm"))
    assert sp.vstack(dask.compute(*X.to_delayed().ravel())).toarray().tolist() == [[0, 2, 0], [3, 0, 4]]
    assert y.tolist() == [1, -1]


def test_a_url_with_lazy_labels_and_true_sizes():
    for name in "ab":
        with fsspec.open(f"memory://parts/{name}.svm", "wb") as file:
            dump_svmlight_file(CASE.A, CASE.y, file)
    X, y = pf.load_libsvm_partitioned("memory://parts/*.svm", lazy_labels=True)
    assert isinstance(y, da.Array) and X.shape == (400, 300)
    np.testing.assert_array_equal(y, np.tile(CASE.y, 2))
    assert max(map(dask.sizeof.sizeof, dict(X.dask).values())) > 8 * np.count_nonzero(CASE.A)


def test_the_command_line_takes_a_scheduler_and_a_pattern(cluster, tmp_path, capsys):
    for part in range(2):
        dump_svmlight_file(CASE.A[part::2], CASE.y[part::2], str(tmp_path / f"{part}.svm"), zero_based=False)
    pattern, model, where = str(tmp_path / "*.svm"), str(tmp_path / "model"), ["--scheduler", cluster.scheduler_address]
    assert main(["fit", pattern, "-o", model, "--features", "4", *where]) == 0
    expected = pf.LqLogisticRegression(n_nonzero=4).fit(*pf.load_libsvm_partitioned(pattern))
    np.testing.assert_allclose(pf.load_model(model).coef_, expected.coef_, rtol=1e-6)
    capsys.readouterr()
    assert main(["predict", model, pattern, *where]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 200


def is_left_empty(client):
    for _ in range(500):
        if not client.who_has():
            return True
        time.sleep(0.01)
    return False


def test_failures_leave_nothing_on_the_cluster(client, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    gc.collect()
    broken = np.where(np.arange(200)[:, None] == 150, np.nan, CASE.A)
    for A, y in ((broken, CASE.y), (CASE.A, unknown_chunks(3 * CASE.y))):
        with pytest.raises(ValueError, match=r"NaN|labels") as held:
            pf.Logistic(partitioned(A, True), y)
        assert held.tb and is_left_empty(client)
    monkeypatch.setattr(subsampled.SubsampledWorkingSet, "_reselect", interrupt)
    with pytest.raises(KeyboardInterrupt) as held:
        pf.LqLogisticRegressionCV().fit(partitioned(CASE.A, True), CASE.y)
    assert held.tb and is_left_empty(client)


@pytest.mark.parametrize("sparse", [False, True])
def test_a_pickled_loss_stays_partitioned_and_solves_alike(scheduler, sparse):
    loss = CASE.loss(partitioned(CASE.A, sparse), intercept=True)
    stored = pickle.dumps(loss)
    opened = pickle.loads(stored)
    assert b"psnp_fast." not in stored and not opened._function.matrix.is_local
    np.testing.assert_array_equal(pf.solve(opened, LAM, 0.5).x, pf.solve(loss, LAM, 0.5).x)


def test_without_dask_the_reader_names_the_extra():
    code = "import sys; sys.modules['dask'] = None; import psnp_fast as pf; pf.load_libsvm_partitioned('a')"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "in read_partitioned" in error and "its 'dask' extra" in error


def test_a_worker_is_ended_mid_solve(client):
    loss, ended = CASE.loss(partitioned(CASE.A, True), intercept=True), []
    expected, block = pf.solve(loss, LAM, 0.5), loss._function.matrix.blocks[0]

    def end_a_worker(state):
        if state.iteration == 1:
            ended.append(client.who_has(block)[block.key][0])
            client.restart_workers(ended, timeout=120)

    result = pf.solve(loss, LAM, 0.5, callback=end_a_worker)
    assert ended[0] not in client.nthreads()
    np.testing.assert_array_equal(result.x, expected.x)


def test_rows_that_a_shuffle_could_pair_wrongly_are_refused():
    import dask.dataframe as dd
    import pandas as pd

    table = pd.DataFrame({"key": np.arange(200) * 7 % 50, "x": np.arange(200.0)})
    shuffled = dd.from_pandas(table, 4).shuffle("key", shuffle_method="disk")
    with pytest.raises(ValueError, match="same shuffle"):
        pf.LqRegression().fit(shuffled[["x"]], table.x.to_numpy())
