"""What a user asks of cross-validation, and the values of q, the ridge and alpha that it then tries."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..._solver.path import make_batch
from ..._solver.problem import Problem
from ..._utils import tuning
from ..._utils.types import Floats
from ..training_set import Ridge, TrainingSet

# To either side of the first ridge. It only bounds the search, which ends long before.
MOST_RIDGE_STEPS = 20


class Candidate(NamedTuple):
    q: float
    ridge: Ridge


class RidgeGrid(NamedTuple):
    """Candidates in order of rising ridge."""

    candidates: list[Candidate]
    start: int = 0  # the place at which the search starts
    dense: int = 0  # that of the ridge which would suit a model in which all features matter a little
    lower_qs: Sequence[float] = ()  # to try at the best ridge


@dataclass(frozen=True)
class CVSettings:
    """The checked arguments of a CV estimator. None leaves the choice to the library."""

    qs: list[float] | None
    ridges: list[Ridge] | None
    alphas: Floats | None
    n_alphas: int
    size: int | None
    # Paths end before a larger model, or else go on with no more groups than this.
    largest: int
    caps_models: bool
    # They also end after a model with so many terms, counted over all targets.
    enough_terms: float
    one_se: bool
    n_jobs: int | None
    # That of the estimator without CV.
    default_ridge: Ridge
    # Whether to look for rows that depend on each other, which shuffled folds would split.
    checks_dependence: bool
    # Whether the paths take inexact steps. A user's own alphas are each solved as `solve_path` would.
    is_inexact: bool

    @property
    def max_groups(self) -> int:
        """The size at which no further group may enter. One more than the largest shows that a path must end."""
        return self.largest if self.caps_models else self.largest + 1


def grids_to_search(cv: CVSettings, training: TrainingSet) -> list[RidgeGrid]:
    """Return a grid for each q. A stated ridge is a grid of one candidate."""
    if cv.alphas is not None:
        # An alpha means nothing without its q and its ridge.
        stated = product(cv.qs or [0.5], cv.ridges or [cv.default_ridge])
        return [RidgeGrid([Candidate(*pair)]) for pair in stated]
    if cv.ridges is not None:
        return [RidgeGrid([Candidate(*pair)]) for pair in product(cv.qs or tuning.OTHER_QS, cv.ridges)]
    if cv.qs is not None:
        return [_ridge_grid(cv, training, q, q) for q in dict.fromkeys(cv.qs)]
    if cv.size is None:
        return [_ridge_grid(cv, training, tuning.SEARCH_Q, tuning.Q_AT_DEFAULT_RIDGE)]
    grid = _ridge_grid(cv, training, tuning.SEARCH_Q, tuning.SEARCH_Q)
    return [grid._replace(lower_qs=tuning.LOWER_QS)]


def _ridge_grid(cv: CVSettings, training: TrainingSet, q: float, q_at_default_ridge: float) -> RidgeGrid:
    """Return the default ridge of the estimator without CV, and a geometric grid of stronger ones."""
    default = training.auto_ridge if cv.default_ridge == "auto" else 0.0
    first = tuning.FIRST_RIDGE * training.curvature
    # A ridge that weighs less than one row changes nothing.
    weakest = min(training.curvature / training.evidence.n_samples, first)
    grid = first * tuning.RIDGE_FACTOR ** np.arange(-MOST_RIDGE_STEPS, MOST_RIDGE_STEPS)
    grid = grid[(grid >= weakest) & (grid > default)]
    unit = float(training.variance.mean()) if training.scales is None else 1.0
    pairs = [(q_at_default_ridge, default), *((q, ridge) for ridge in grid)]
    candidates = [Candidate(q, float(f"{ridge * unit:.3g}")) for q, ridge in pairs]
    start = 1 + int(np.count_nonzero(grid < first))
    columns_per_row = min(training.functions[0].n_features / training.evidence.n_samples, 1)
    dense = int(np.count_nonzero(grid <= tuning.DENSE_RIDGE * columns_per_row * training.curvature))
    return RidgeGrid(candidates, min(start, len(grid)), dense if cv.size is None else 0)


def alphas_to_try(cv: CVSettings, training: TrainingSet, problems: Sequence[Problem]) -> Floats:
    """Return the user's own, or else a grid from where the first feature enters these problems of the full set."""
    if cv.alphas is not None:
        return cv.alphas
    first = make_batch(problems, training.settings, inexact=True, screening=training.screening(problems[0])).entry_lam()
    stride = max(tuning.PATH_STRIDE, tuning.PATH_SPAN ** (1 / cv.n_alphas))
    # The start is a little higher, so that the folds' models are empty there too.
    return (first or 1.0) * stride ** ((2 - problems[0].penalty.q) * (np.arange(cv.n_alphas) - 0.5))
