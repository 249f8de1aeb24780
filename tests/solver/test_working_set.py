import numpy as np
import pytest

from psnp_fast._kernels.working_set import has_violators, working_set_of
from psnp_fast._loss.bounds import checked_box
from psnp_fast._loss.penalty import Penalty


@pytest.mark.parametrize("size", [50, 33_000, 300_000])
@pytest.mark.parametrize("pattern", ["distinct", "tied", "periodic", "mostly barred"])
def test_the_working_set_is_the_support_and_what_a_full_sort_gives(size, pattern):
    rng = np.random.default_rng(0)
    scores = rng.standard_normal(size).astype(np.float32)
    if pattern == "tied":
        scores = scores.round()
    if pattern == "periodic":
        scores[::37] += 10  # The stride of the sample at the largest size, which misleads it.
    if pattern == "mostly barred":
        scores[rng.random(size) < 0.999] = -np.inf
    order = np.argsort(-scores, kind="stable")
    for margin, support in [(np.inf, order[:0]), (-2.0, np.arange(0, size, 7))]:
        for count in (0, 1, 64, size // 64, size // 5, size // 2, size + 1):
            expected = np.union1d(support, order[scores[order] > -margin][:count])
            np.testing.assert_array_equal(working_set_of(scores, support, margin, count), expected)


def test_only_groups_outside_that_gain_enough_violate_the_kkt_conditions():
    scores = np.array([3, 3, 1, -0.1, -np.inf, 3], np.float32)
    # Group 2 gains one group's penalty, which is half of the support's.
    assert has_violators(scores, [0, 5], [1], 0.49)
    assert not has_violators(scores, [0, 5], [1], 0.51)
    assert not has_violators(scores, [0, 5], [1, 2], 0)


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
