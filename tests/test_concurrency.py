import multiprocessing
import signal
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import make
from threadpoolctl import threadpool_info

import psnp_fast as pf
from psnp_fast import _contention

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
    monkeypatch.setattr(_contention, "_seconds_waited", lambda: clock.waited)
    fake_time = SimpleNamespace(perf_counter=lambda: clock.now, process_time=lambda: clock.used)
    monkeypatch.setattr(_contention, "time", fake_time)
    contention = _contention.Contention()

    def team_after_a_second(used, waited):
        clock.now, clock.used, clock.waited = clock.now + 1, clock.used + used, clock.waited + waited
        return contention.team(2)

    free, own_threads, crowded, alone = (2, 0), (2, 1), (1.4, 0.6), (1, 0)
    assert [team_after_a_second(*second) for second in (free, own_threads, crowded, alone)] == [2, 2, 1, 2]
