"""The losses by which cross-validation judges one-vs-rest models, on the prediction that they make together.

Each takes a row of scores for each sample, the number of its class or its row of labels, and its weight. No row's loss
counts for more than `cap`.
"""

import numpy as np
from scipy.special import expit

from ..._utils import tuning
from ..._utils.types import Floats


def log_loss(cap: float, scores: Floats, classes: Floats, weight: Floats) -> Floats:
    """Return the log loss of one-vs-rest probabilities that are scaled to sum to 1, as in `predict_proba`."""
    probabilities = expit(np.maximum(scores, -700))
    own = probabilities[np.arange(len(classes)), classes.astype(np.intp)]
    losses = np.log(probabilities.sum(axis=1)) - np.log(own)
    return np.array([weight @ np.minimum(losses, cap)])


def scaled_log_losses(cap: float, scores: Floats, classes: Floats, weight: Floats) -> Floats:
    """Return the log loss of the softmax of the scores, times each of the SCORE_FACTORS.

    An SVM's scores only rank the classes. Its own loss would blame a model for being flat, which changes no
    prediction, and so would prefer too weak a ridge. The loss at the best factor does not.
    """
    factors = tuning.SCORE_FACTORS.astype(np.float32)  # Single precision makes the exponentials several times faster.
    if scores.shape[1] == 1:  # The other class's score is minus this one.
        leads = np.clip(scores[:, 0] * (2 - 4 * classes), -1e30, 1e30).astype(np.float32)
        losses = np.log(1 + np.exp(np.minimum(np.outer(factors, leads), np.float32(cap))))
    else:
        shifted = scores - scores.max(axis=1, keepdims=True)
        own = shifted[np.arange(len(classes)), classes.astype(np.intp)]
        by_class = np.ascontiguousarray(shifted.T, np.float32)
        totals = np.array([np.exp(factor * by_class).sum(axis=0) for factor in factors])
        losses = np.log(totals) - np.outer(tuning.SCORE_FACTORS, own)
    return np.minimum(losses, cap, dtype=np.float64) @ weight


def label_log_losses(cap: float, scores: Floats, labels: Floats, weight: Floats) -> Floats:
    """Return the log loss, summed over the labels."""
    margins = np.where(labels > 0, scores, -scores)
    return np.array([weight @ np.minimum(np.logaddexp(0, -margins), cap).sum(axis=1)])


def label_sums(cap: float, scores: Floats, labels: Floats, weight: Floats) -> Floats:
    """Sum an SVM's squared hinge, its wrong answers, and the labels that are true plus those that it gives."""
    margins, is_given = np.where(labels > 0, scores, -scores), scores > 0
    hinges = np.minimum(np.maximum(1 - margins, 0) ** 2 / 2, cap)
    return np.array([weight @ each.sum(axis=1) for each in (hinges, is_given != labels, is_given + labels)])


def label_error(sums: Floats) -> Floats:
    """Return the geometric mean of the squared hinge and of 1 less micro-F1, from the `label_sums` of all rows.

    The hinge alone would choose too flat a model, which gives a rare label to too few rows. F1 alone is noisy, and
    stays at 0 until a score passes the threshold. One more wrong answer in a thousand keeps a perfect F1 from hiding
    the hinge.
    """
    hinge, n_wrong, n_labels = sums
    miss = n_wrong / n_labels if n_labels else 0.0
    return np.array([np.sqrt(hinge * (miss + 1e-3))])


def at_best_factor(losses: list[Floats]) -> Floats:
    """Return each fold's loss at the one factor that suits the folds best. Only an SVM has several factors."""
    table = np.array(losses)
    return table[:, np.argmin(table.sum(axis=0))]
