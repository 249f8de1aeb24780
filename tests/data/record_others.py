"""Run under release 0.4.0, for what users get without making it: python record_others.py FILE."""

import pickle
import sys
import warnings
from pathlib import Path

import dask.array as da
import numpy as np

import psnp_fast as pf

X = np.random.default_rng(0).standard_normal((40, 5))
y = 2 * X[:, 0] - X[:, 1]
model = pf.LqRegressionCV().fit(X, y)
steps = []
pf.solve(pf.LeastSquares(X, y), 1.0, 0, callback=steps.append)
with warnings.catch_warnings(record=True) as caught:
    pf.LqRegression(max_time=1e-9).fit(X, y)
pf.LeastSquares(da.from_array(X), y)  # It imports the module whose limit is lowered here.
sys.modules["psnp_fast._dask.matrix"].FEW_BYTES = 0
partitioned = pf.LeastSquares(da.from_array(X, chunks=(15, -1)), y)
others = model.summary(), str(model.summary()), model.cv_results_, steps[-1], caught[0].message, partitioned
Path(sys.argv[1]).write_bytes(pickle.dumps(others))
