"""Run under release 0.4.0, the last whose fitted models could be edited: python record_edited.py FILE."""

import pickle
import sys
from pathlib import Path

import numpy as np

import psnp_fast as pf

X = np.random.default_rng(0).standard_normal((40, 5))
y = 2 * X[:, 0] - X[:, 1]
written, shifted, cut = (pf.LqRegression(n_nonzero=2).fit(X, y) for _ in range(3))
written.coef_[:] = [0, 0, 3, 0, 0]
shifted.intercept_ = 7.0
cut.coef_, cut.n_features_in_ = cut.coef_[:1], 1
renamed = pf.LqSVC(n_nonzero=2).fit(X, y > 0)
renamed.classes_ = np.array([5, 8])
cases = [(written, X[:8]), (shifted, X[:8]), (cut, X[:8, :1]), (renamed, X[:8])]
Path(sys.argv[1]).write_bytes(pickle.dumps([(model, rows, model.predict(rows)) for model, rows in cases]))
