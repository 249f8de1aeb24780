import numpy as np
import pytest

from psnp_fast._loss.bounds import checked_box
from psnp_fast._loss.penalty import Penalty
from psnp_fast._solver.search.working_set import strongest


@pytest.mark.parametrize("size", [50, 33_000, 300_000])
@pytest.mark.parametrize("pattern", ["distinct", "tied", "periodic", "mostly barred"])
def test_the_strongest_columns_are_those_a_full_sort_gives(size, pattern):
    rng = np.random.default_rng(0)
    levels = rng.standard_normal(size).astype(np.float32)
    if pattern == "tied":
        levels = levels.round()
    if pattern == "periodic":
        levels[::37] += 10  # The stride of the sample at the largest size, which misleads it.
    if pattern == "mostly barred":
        levels[rng.random(size) < 0.999] = -np.inf
    order = np.argsort(-levels, kind="stable")
    for floor in (-np.inf, 2.0):
        for count in (1, 64, size // 5, size // 2, size + 1):
            expected = np.sort(order[levels[order] > floor][:count])
            np.testing.assert_array_equal(strongest(levels, floor, count), expected)


@pytest.mark.parametrize("size", [1, 4097, 500_000])
@pytest.mark.parametrize("q", [0, 0.5])
@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_shortlist_is_the_support_and_what_a_proximal_step_admits(size, q, positive, weighted):
    rng = np.random.default_rng(0)
    weights = rng.choice([0, 0.5, 2, np.inf], size) if weighted else np.broadcast_to(1.0, size)
    penalty, gradient = (
        Penalty(0.7, q, weights, np.zeros(size), checked_box(None, positive, range(size))),
        rng.standard_normal(size),
    )
    support = np.arange(0, size, 100)
    admitted = penalty.prox(-0.8 * gradient, 0.8)[0]
    np.testing.assert_array_equal(penalty.shortlist(support, gradient, 0.8), np.union1d(support, admitted))
