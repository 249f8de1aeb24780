"""The three losses as estimators, before it is said how alpha is chosen."""

import math
from typing import Any

import numpy as np
from scipy.special import log_expit, log_softmax

from .._loss.linear import LeastSquares, Logistic, SquaredHinge
from .._types import Floats
from .base import Classifier, Regressor
from .training import Family


class SquaredFamily(Regressor):
    _family = Family(
        LeastSquares,
        row_losses=lambda y, z: (z - y) ** 2 / 2,
        # The floor makes all exact fits equally good, so the smallest wins.
        deviance=lambda loss, null: math.log(max(loss / null, 1e-10)),
        multiplicity=1.0,
    )


class LogisticFamily(Classifier):
    _family = Family(
        Logistic,
        row_losses=lambda y, z: -log_expit(y * z),
        deviance=lambda loss, _: 2 * loss,
        multiplicity=0.5,
    )

    def predict_log_proba(self, X: Any) -> Floats:
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return log_expit(np.column_stack([-scores, scores]))
        return log_softmax(log_expit(scores), axis=1)

    def predict_proba(self, X: Any) -> Floats:
        """One column for each of classes_. With more than two, each against the rest, scaled to sum to 1."""
        return np.exp(self.predict_log_proba(X))


class HingeFamily(Classifier):
    _family = Family(
        SquaredHinge,
        row_losses=lambda y, z: np.maximum(1 - y * z, 0) ** 2 / 2,
        # The hinge is no likelihood. Over the null loss, a useless feature gains a chi-square, as if it were.
        deviance=lambda loss, null: loss / null,
        multiplicity=0.5,
    )
