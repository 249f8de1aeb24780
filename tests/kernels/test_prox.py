import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import psnp_fast as pf

QS = [0, 1e-6, 0.1, 0.3, 0.5, 2 / 3, 0.9, 0.99, 0.999]


def exact_threshold(lam, q):
    lam, q = mpmath.mpf(lam), mpmath.mpf(q)
    return (2 - q) * lam ** (1 / (2 - q)) * (2 * (1 - q)) ** ((1 - q) / (q - 2))


def exact_prox(a, lam, q):
    a, lam, q = map(mpmath.mpf, (a, lam, q))
    z = a
    for _ in range(40):
        z -= (z - a + lam * q * z ** (q - 1)) / (1 - lam * q * (1 - q) * z ** (q - 2))
    return float(z)


@pytest.mark.parametrize("q", QS)
@pytest.mark.parametrize("lam", [1e-120, 1e-3, 1.0, 37.0, 1e100])
def test_matches_a_high_precision_oracle(q, lam):
    with mpmath.workdps(50):
        kappa = float(exact_threshold(lam, q))
        sizes = [*(kappa * factor for factor in (1 + 1e-15, 1 + 1e-9, 1.01, 1.2, 2, 1e6)), 1e200, 1e300]
        expected = [exact_prox(size, lam, q) for size in sizes]
    # Where long double is only a double, the cancellation near the threshold costs 1 / (1 - q).
    rtol = 2e-14 if np.finfo(np.longdouble).eps < 1e-17 else 2e-14 / (1 - q)
    np.testing.assert_allclose(pf.prox_lq(sizes, lam, q), expected, rtol=rtol)
    np.testing.assert_array_equal(pf.prox_lq(np.negative(sizes), lam, q), -pf.prox_lq(sizes, lam, q))
    assert not pf.prox_lq([0, kappa / 2, kappa * (1 - 1e-15), -kappa], lam, q).any()


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(st.floats(-20, 20), st.floats(1e-3, 10), st.floats(0, 0.999))
def test_no_grid_point_is_lower(a, lam, q):
    def cost(z):
        return (z - a) ** 2 / 2 + lam * np.where(z != 0, np.abs(z) ** q, 0)

    assert cost(pf.prox_lq(a, lam, q)) <= cost(np.linspace(0, a, 2001)).min() + 1e-12


def test_ties_give_zero_and_shapes_are_kept():
    assert pf.prox_lq(1, 0.5, 0) == 0
    assert pf.prox_lq(1.5, 1, 0.5) == 0
    a = np.arange(24).reshape(2, 3, 4).T
    np.testing.assert_array_equal(pf.prox_lq(a, 8, 0), np.where(a > 4, a, 0))
    assert pf.prox_lq([], 1, 0.5).shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((np.nan, 1, 0), "a contains NaN"), ((1j, 1, 0), "complex"), ((1, 0, 0), "lam"), ((1, 1, 1), "q must")],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        pf.prox_lq(*arguments)
