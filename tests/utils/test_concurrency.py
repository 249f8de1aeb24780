import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
import sklearn
from helpers import make
from threadpoolctl import threadpool_info, threadpool_limits

import psnp_fast as pf
from psnp_fast._utils import threads
from psnp_fast._utils.threads import machine, thread_scope
from psnp_fast._utils.threads.jobs import run_jobs

# Large enough for the kernels to use threads.
CASE = make("logistic", m=3000, n=600, k=100, density=0.3)


def solved(loss=None):
    return pf.solve(loss or CASE.loss(sp.csr_array(CASE.A)), CASE.lam, 0.5, n_threads=2).x


def test_solves_at_once_repeat_exactly_and_restore_blas():
    loss, before = CASE.loss(sp.csr_array(CASE.A)), threadpool_info()
    expected = solved(loss)
    with ThreadPoolExecutor(3) as pool:
        for x in pool.map(solved, [loss] * 3):
            np.testing.assert_array_equal(x, expected)
    assert threadpool_info() == before


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_gives_the_same_answer():
    expected = solved()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(solved).get(timeout=120), expected)


@pytest.fixture
def ctrl_c_raises():
    # A shell's background job inherits an ignored SIGINT, and Python then installs no handler.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_an_interrupt_ends_a_solve_and_leaves_the_loss_usable(ctrl_c_raises):
    loss, before = CASE.loss(), threadpool_info()

    def interrupt_once(state):
        if state.iteration == 1:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        pf.solve(loss, CASE.lam, 0.5, search="thorough", callback=interrupt_once)
    assert threadpool_info() == before
    assert pf.solve(loss, CASE.lam, 0.5).converged


def test_the_team_shrinks_while_the_machine_is_crowded(monkeypatch):
    clock = SimpleNamespace(now=0.0, used=0.0, waited=0.0)
    monkeypatch.setattr(machine, "_seconds_waited", lambda: clock.waited)
    fake_time = SimpleNamespace(perf_counter=lambda: clock.now, process_time=lambda: clock.used)
    monkeypatch.setattr(machine, "time", fake_time)
    contention = machine.Contention()

    def team_after_a_second(used, waited):
        clock.now, clock.used, clock.waited = clock.now + 1, clock.used + used, clock.waited + waited
        return contention.team(2)

    free, own_threads, crowded, alone = (2, 0), (2, 1), (1.4, 0.6), (1, 0)
    assert [team_after_a_second(*second) for second in (free, own_threads, crowded, alone)] == [2, 2, 1, 2]


HAS_OPENMP = machine.openmp_counts()[1] > 0


@pytest.mark.skipif(not HAS_OPENMP, reason="needs OpenMP")
def test_threadpoolctl_limits_the_threads():
    with threadpool_limits(1):
        assert threads.thread_count() == 1


@pytest.mark.skipif(not HAS_OPENMP, reason="needs OpenMP")
@pytest.mark.parametrize(("variables", "most"), [({"OMP_PROC_BIND": "true"}, 10**6), ({"OMP_NUM_THREADS": "1"}, 1)])
def test_the_count_comes_from_openmp(variables, most):
    script = "from psnp_fast._utils import threads; print(threads.thread_count())"
    environment = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"} | variables
    printed = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True).stdout
    assert int(printed) == min(most, machine.available_cores())


def test_joblib_s_count_of_processors_is_a_limit():
    """It holds a container's quota, and this variable."""
    script = "from psnp_fast._utils import threads; print(threads.thread_count())"
    environment = os.environ | {"LOKY_MAX_CPU_COUNT": "1", "OMP_NUM_THREADS": "2"}
    assert int(subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True).stdout) == 1


def test_n_threads_reaches_the_constructor(monkeypatch):
    seen, parts = [], threads.parts
    monkeypatch.setattr(threads, "parts", lambda work: seen.append(parts(work)) or seen[-1])
    CASE.loss(sp.csr_array(CASE.A), n_threads=1)
    assert set(seen) == {1}


def test_blas_recovers_when_another_threads_limit_overlaps_a_solve():
    def counts():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    entered, solved_ = threading.Event(), threading.Event()

    def limit():
        with threadpool_limits(1, "blas"):
            entered.set()
            solved_.wait(60)

    def start_the_other(state):
        if state.iteration == 1:
            other.start()
            entered.wait(60)

    with threadpool_limits(2, "blas"):
        before, other = counts(), threading.Thread(target=limit)
        pf.solve(CASE.loss(), CASE.lam, 0.5, callback=start_the_other)
        solved_.set()
        other.join()
        for _ in range(500):
            if counts() == before:
                break
            time.sleep(0.01)
        assert counts() == before


def test_memory_does_not_grow_with_the_number_of_parts(monkeypatch):
    rng, (m, n) = np.random.default_rng(0), (20_000, 400_000)
    columns = (n ** rng.random(m * 200)).astype(np.int32) - 1
    A = sp.csr_array((rng.random(m * 200), columns, np.arange(m + 1, dtype=np.int32) * 200), (m, n))
    A.sum_duplicates()
    z = A[:, 5:300:5] @ rng.standard_normal(59)

    def solved_in(parts):
        monkeypatch.setattr(machine, "default_threads", lambda: parts)
        tracemalloc.start()
        try:
            result = pf.solve(pf.Logistic(A, z > np.median(z), ridge=1e-4, intercept=True), 1e-4, 0.5)
            return result.objective, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    (objective, peak), (objective_64, peak_64) = solved_in(1), solved_in(64)
    assert objective_64 == pytest.approx(objective, rel=1e-6)
    assert peak_64 < 1.5 * peak


def test_jobs_on_threads_have_the_callers_settings(monkeypatch):
    monkeypatch.setattr(machine, "available_cores", lambda: 2)
    both = threading.Barrier(2, timeout=20)

    def settings():
        both.wait()
        return np.geterr()["over"], sklearn.get_config()["enable_metadata_routing"]

    with thread_scope(2), np.errstate(over="raise"), sklearn.config_context(enable_metadata_routing=True):
        assert run_jobs([settings, settings]) == [("raise", True)] * 2
