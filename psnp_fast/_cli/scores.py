"""The line that says how well a model predicts some rows."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier

from .._estimators.fitted import Predicted
from .._estimators.survival import NoPairs
from .._matrix.convert import is_partitioned


def scored(model: Any, y: Any, z: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None) -> str:
    """`z` holds the linear predictions, with the offset. A class is given by its place in classes_, or -1."""
    weight = 1.0 + 0 * z[:, 0] if sample_weight is None else np.asarray(sample_weight, np.float64)
    weighted = "weighted " * (sample_weight is not None)
    if is_classifier(model):
        right = float((weight * ((z[:, 0] > 0 if z.shape[1] == 1 else z.argmax(axis=1)) == y)).sum())
        return f"{weighted}accuracy {right / float(weight.sum()):.4f} ({right:,.10g} of {float(weight.sum()):,.10g})"
    if is_partitioned(z):
        return f"mean squared error {float(((model.predict(Predicted(z)) - y) ** 2).mean()):.6g}"
    y = np.asarray(y, np.float64).reshape(len(z), -1)
    y, offset = y[:, 0] if y.shape[1] == 1 else y, None if offset is None else np.asarray(offset)
    if model._loss_name == "cox":
        try:
            return f"{weighted}concordance {model.score(Predicted(z), y, weight, strata=strata):.4f}"
        except NoPairs:
            return "no pairs to score"
    error = f"{weighted}mean squared error {np.average((model.predict(Predicted(z)) - y) ** 2, 0, weight).mean():.6g}"
    if not np.ptp(y) or (model._score_title != "R^2" and y.min() < 0):
        return error
    return f"{error}, {model._score_title} {model.score(Predicted(z), y, weight, offset):.4f}"
