import numpy as np
import pytest
import scipy.sparse as sp

import psnp_fast as pf
from psnp_fast._iteration.linear_system import NewtonSystem, conjugate_gradients


@pytest.mark.parametrize("storage", [np.asfortranarray, sp.csc_array])
def test_large_column_means_do_not_slow_conjugate_gradients(storage):
    rng = np.random.default_rng(0)
    noise, gradient, zeros = rng.standard_normal((600, 60)), rng.standard_normal(60), np.zeros(60)

    def products_needed(A):
        loss = pf.LeastSquares(storage(A), np.ones(600))
        _, diagonal, hessian = loss._second_order(loss._evaluate(zeros, None))
        times, calls = hessian.times, []
        hessian.times = lambda v: calls.append(v) or times(v)
        direction, _ = conjugate_gradients(NewtonSystem(hessian, zeros, zeros, diagonal, gradient), 1e-8, 0.0)
        np.testing.assert_allclose(A.T @ (A @ direction), gradient, atol=1e-5)
        return len(calls)

    assert products_needed(noise + rng.uniform(0, 8, 60)) <= products_needed(noise) + 2
