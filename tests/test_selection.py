import numpy as np
import pytest

from psnp_fast._search.descent import strongest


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
