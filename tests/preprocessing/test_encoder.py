"""The encoder alone, without an estimator."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from psnp_fast._matrix.stack import Stack
from psnp_fast._matrix.view import as_dense
from psnp_fast._preprocessing.encoder import Encoder
from psnp_fast._preprocessing.frames import FrameTable

FRAME = pd.DataFrame({"size": [1.0, np.nan, 2.0, 6.0], "colour": ["red", "blue", "red", "green"]})
# size, colour=blue, colour=green, size=(missing)
CODED = np.array([[1, 0, 0, 0], [3, 1, 0, 1], [2, 0, 0, 0], [6, 0, 1, 0]])
Y = np.array([0.5, 1.0, 0.25, 2.0])


def test_transform_gives_the_columns_of_fit_transform():
    encoder = Encoder()
    assert_allclose(as_dense(encoder.fit_transform(FrameTable(FRAME), Y).matrix), CODED)
    for coded in map(np.array, ([0, 1, 2, 3], [2], [0, 3])):
        assert_allclose(encoder.transform(FrameTable(FRAME), coded).toarray(), CODED[:, coded])


def test_parts_side_by_side_have_their_missing_indicators_last():
    extra = sp.csr_array(np.eye(4))
    X, encoder = Stack([FrameTable(FRAME), extra]), Encoder()
    expected = np.c_[CODED[:, :3], extra.toarray(), CODED[:, 3]]
    encoded = encoder.fit_transform(X, Y)
    assert_allclose(encoded.matrix.product(np.arange(8), np.eye(8)), expected)
    coefficients = np.arange(16.0).reshape(8, 2)
    assert_allclose(encoder.transform(X, np.arange(8)).times(sp.csr_array(coefficients)), expected @ coefficients)


def test_an_unseen_level_is_the_average_of_the_known_ones():
    encoder = Encoder()
    encoder.fit_transform(FrameTable(FRAME), Y)
    with pytest.warns(UserWarning, match="not seen in fitting"):
        rows = encoder.transform(FrameTable(FRAME[:1].assign(colour="pink")), np.arange(4))
    assert_allclose(rows.toarray(), [[1, 1 / 3, 1 / 3, 0]])
