import dask
import dask.array as da
import joblib
import numpy as np
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster
from helpers import make
from sklearn.datasets import dump_svmlight_file

import psnp_fast as pf

pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning:distributed")
CASE = make("logistic", m=200, n=300, density=0.2)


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
    result = pf.solve(loss, CASE.lam, 0.5, search=search)
    expected = pf.solve(CASE.loss(intercept=True), CASE.lam, 0.5, search=search)
    assert result.objective == pytest.approx(expected.objective, rel=1e-10)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-6)


def test_only_a_small_part_of_the_matrix_travels():
    case = make(m=2000, n=5000, density=0.1)
    loss = case.loss(partitioned(case.A, False, rows=500))
    np.testing.assert_array_equal(pf.solve(loss, case.lam, 0).support, np.flatnonzero(case.truth))
    assert loss._matrix.traffic.rounds <= 40
    assert loss._matrix.traffic.bytes < case.A.nbytes / 5


def test_nan_in_a_block(scheduler):
    A = CASE.A.copy()
    A[150, 3] = np.nan
    with pytest.raises(ValueError, match="A contains NaN"):
        CASE.loss(partitioned(A, True))


def test_paths_and_estimators():
    X, y = partitioned(CASE.A, True), da.from_array(CASE.y)
    paths = [pf.solve_path(CASE.loss(A), 0, max_features=6) for A in (X, CASE.A)]
    np.testing.assert_allclose(paths[0].objectives, paths[1].objectives)
    for model in (
        pf.LqSVC(n_nonzero=5),
        pf.LqLogisticRegressionCV(cv=2, n_alphas=4, max_features=8, scoring="roc_auc"),
    ):
        expected = model.fit(CASE.A, CASE.y).decision_function(CASE.A)
        np.testing.assert_allclose(model.fit(X, y).decision_function(X), expected, atol=1e-6)


def test_cross_validation_through_joblib(client):
    model = pf.LqSVCCV(cv=3, n_alphas=4, max_features=8, n_jobs=-1)
    with joblib.parallel_config(backend="threading"):
        expected = model.fit(CASE.A, CASE.y).cv_results_["fold_scores"]
    before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    with joblib.parallel_config(backend="dask"):
        np.testing.assert_allclose(model.fit(CASE.A, CASE.y).cv_results_["fold_scores"], expected)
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
    assert pf.solve(CASE.loss(X), CASE.lam, 0).objective == pytest.approx(pf.solve(CASE.loss(), CASE.lam, 0).objective)
    path.write_bytes(path.read_bytes() + b"1 2:x")
    with pytest.raises(ValueError, match=r"data\.svm, line 201"):
        pf.load_libsvm_partitioned(path, block_bytes=50_000)


def test_many_files_share_one_base_and_width(tmp_path):
    for name, content in {"a.svm": "1 1:2\n", "b.svm": "", "c.svm": "-1 0:3 2:4\n"}.items():
        (tmp_path / name).write_text(content)
    X, y = pf.load_libsvm_partitioned(str(tmp_path / "*.svm"))
    assert sp.vstack(dask.compute(*X.to_delayed().ravel())).toarray().tolist() == [[0, 2, 0], [3, 0, 4]]
    assert y.tolist() == [1, -1]


def test_a_worker_is_ended_mid_solve(client):
    loss, ended = CASE.loss(partitioned(CASE.A, True)), []

    def end_a_worker(state):
        if state.iteration == 2:
            ended.append(client.who_has(loss._matrix.blocks[0])[loss._matrix.blocks[0].key][0])
            client.restart_workers(ended, timeout=120)

    result = pf.solve(loss, CASE.lam, 0.5, callback=end_a_worker)
    assert ended[0] not in client.nthreads()
    np.testing.assert_allclose(result.x, pf.solve(CASE.loss(), CASE.lam, 0.5).x, atol=1e-6)
