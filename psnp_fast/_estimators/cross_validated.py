"""Estimators that choose alpha, and q from a list, by cross-validation along paths."""

import copy
import warnings
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from sklearn.metrics import check_scoring
from sklearn.utils.parallel import Parallel, delayed

from .. import _checks
from .._matrix.base import Matrix
from .._path import checked_grid
from .._progress import ProgressBar
from .._solve import MAX_ITER
from .._threads import default_threads
from .._types import Floats, public
from .base import LqEstimator, Rows, warn_of
from .families import HingeFamily, LogisticFamily, SquaredFamily
from .folds import FoldScores, score_fold, split
from .training import Training

# Without max_features, paths end at a quarter of the rows, within these bounds.
DEFAULT_SIZES = (10, 1000)
# Points of the path that finds where the grid should end.
SCOUTING_POINTS = 30


class CrossValidated(LqEstimator):
    """Chooses alpha and q by cross-validation, then fits all rows with them.

    q             a number, or a list to choose from
    alphas        a grid, in any order; or None for `n_alphas` from the first feature's entry down
    max_features  where paths end; None is a quarter of the rows, within 10 to 1,000
    cv, scoring   as in scikit-learn; the default score is minus the estimator's own mean loss
    one_se        take the sparsest model within one standard error of the best score
    n_jobs        folds run at once through joblib, which share the cores out among their threads
    The other arguments are those of the estimator without CV.

    Fitted, beyond that estimator's: q_, best_score_, and cv_results_, a dict of arrays with an entry for
    each (q, alpha): "q", "alpha", "mean_score", "std_error", "mean_n_nonzero", and "fold_scores", with a
    column for each fold. Cells that a path did not reach are NaN, and their alpha is never chosen.
    """

    def __init__(
        self,
        q: Any = 0.5,
        *,
        alphas: Any = None,
        n_alphas: int = 40,
        max_features: int | None = None,
        cv: Any = 5,
        scoring: Any = None,
        one_se: bool = False,
        n_jobs: int | None = None,
        ridge: Any = 0.0,
        fit_intercept: bool = True,
        standardize: bool = True,
        penalty_weight: Any = None,
        positive: bool = False,
        search: str = "fast",
        tol: float | None = None,
        max_iter: int = MAX_ITER,
        n_threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.q, self.alphas, self.n_alphas, self.max_features = q, alphas, n_alphas, max_features
        self.cv, self.scoring, self.one_se, self.n_jobs = cv, scoring, one_se, n_jobs
        self.ridge, self.fit_intercept, self.standardize = ridge, fit_intercept, standardize
        self.penalty_weight, self.positive, self.search = penalty_weight, positive, search
        self.tol, self.max_iter, self.n_threads, self.verbose = tol, max_iter, n_threads, verbose

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None) -> Self:
        qs = [_checks.exponent(q) for q in (self.q if np.ndim(self.q) == 1 else [self.q])]
        if not qs:
            raise ValueError("q must not be an empty list")
        rows = self._read(X, y, sample_weight)
        counted = rows.counted()
        training, targets = self._training(counted, self.n_threads), self._targets(counted.y)
        if self.max_features is None:
            largest = int(np.clip(training.n_samples // 4, *DEFAULT_SIZES))
        else:
            largest = _checks.integer("max_features", self.max_features)
        folds = split(self, self.cv, rows, groups)
        grids = [self._grid(training, targets, q, largest) for q in qs]
        # A user's own grid is solved to its end unless the user also set a limit.
        limit = self.n_features_in_ if self.alphas is not None and self.max_features is None else largest
        self._summarise(qs, grids, self._score_all(rows, folds, qs, grids, limit))

        chosen = self._choose()
        self.q_, self.alpha_ = float(self.cv_results_["q"][chosen]), float(self.cv_results_["alpha"][chosen])
        self.best_score_ = float(self.cv_results_["mean_score"][chosen])
        # The folds' models came along a path, so the last one does too.
        grid = grids[qs.index(self.q_)]
        models = [training.path(t, self.q_, grid[grid >= self.alpha_], self.n_features_in_)[0] for t in targets]
        self._store([path[-1] for path in models])
        self.n_iter_ = sum(model.n_iter for path in models for model in path)
        warn_of([path[-1].status for path in models])
        return self

    def _grid(self, training: Training, targets: list[Floats], q: float, largest: int) -> Floats:
        if self.alphas is not None:
            return checked_grid("alphas", self.alphas)
        count = _checks.integer("n_alphas", self.n_alphas)
        paths = [training.path(target, q, None, largest, n_lams=SCOUTING_POINTS) for target in targets]
        first = max(models[0].lam for models, _ in paths)
        # Go on past the last model that was kept: to the size limit, or well into its own range of alpha.
        limited = [models[-1].lam / 1.5 for models, reason in paths if reason == "max_features"]
        return np.geomspace(first, max(limited, default=min(models[-1].lam for models, _ in paths) / 10), count)

    def _score_all(
        self, rows: Rows, folds: list[Any], qs: list[float], grids: list[Floats], largest: int
    ) -> list[list[FoldScores]]:
        scorer = None if self.scoring is None else check_scoring(self, self.scoring)
        # Blocks on a cluster are already worked on in parallel, and cannot be shipped to other jobs.
        n_jobs = 1 if isinstance(rows.X, Matrix) else self.n_jobs
        n_threads = self.n_threads or max(1, default_threads() // effective_n_jobs(n_jobs))
        template = copy.copy(self)
        template.cv, template.n_threads = None, n_threads
        for name in ("feature_names_in_", "coef_", "cv_results_"):
            if hasattr(template, name):
                delattr(template, name)
        jobs = [
            delayed(score_fold)(template, rows, fold, q, grid, largest, scorer, n_threads)
            for q, grid in zip(qs, grids, strict=True)
            for fold in folds
        ]
        results: list[FoldScores] = []
        with ProgressBar("folds", len(jobs), bool(self.verbose)) as bar:
            for result in Parallel(n_jobs, return_as="generator" if self.verbose else "list")(jobs):
                results.append(result)
                bar.update(len(results))
        warn_of([status for result in results for status in result.statuses], "in a cross-validation fold: ")
        return [results[first : first + len(folds)] for first in range(0, len(results), len(folds))]

    def _summarise(self, qs: list[float], grids: list[Floats], results: list[list[FoldScores]]) -> None:
        problems = {number: fold.problem for each in results for number, fold in enumerate(each) if fold.problem}
        usable = [number for number in range(len(results[0])) if number not in problems]
        if not usable:
            raise ValueError(f"cv gave no fold that can be used: {next(iter(problems.values()), 'it gave none')}")
        for number, problem in problems.items():
            warnings.warn(f"cross-validation fold {number} is left out: {problem}", stacklevel=3)
        scores = np.hstack([[fold.scores for fold in each] for each in results]).T
        sizes = np.hstack([[fold.sizes for fold in each] for each in results]).T
        self.cv_results_ = {
            "q": np.repeat(qs, [len(grid) for grid in grids]),
            "alpha": np.concatenate(grids),
            "mean_score": scores[:, usable].mean(axis=1),
            "std_error": scores[:, usable].std(axis=1) / np.sqrt(max(len(usable) - 1, 1)),
            "mean_n_nonzero": sizes[:, usable].mean(axis=1),
            "fold_scores": scores,
        }

    def _choose(self) -> int:
        means = self.cv_results_["mean_score"]
        if np.isnan(means).all():
            raise ValueError("no alpha was reached in every fold; raise max_features or the alphas")
        best = int(np.nanargmax(means))
        # Scores that differ by rounding tie, and a tie goes to the sparser model.
        slack = 1e-9 * abs(means[best]) + (self.cv_results_["std_error"][best] if self.one_se else 0)
        close = np.flatnonzero(means >= means[best] - slack)
        sizes = self.cv_results_["mean_n_nonzero"][close]
        sparsest = close[sizes == sizes.min()]
        # Among equals, the middle of the run is the least likely to give another model on all rows.
        equals = sparsest[means[sparsest] >= means[sparsest].max() - 1e-9 * abs(means[best])]
        return int(equals[len(equals) // 2])


class CrossValidatedClassifier(CrossValidated):
    def __init__(
        self,
        q: Any = 0.5,
        *,
        alphas: Any = None,
        n_alphas: int = 40,
        max_features: int | None = None,
        cv: Any = 5,
        scoring: Any = None,
        one_se: bool = False,
        n_jobs: int | None = None,
        ridge: Any = "auto",
        fit_intercept: bool = True,
        standardize: bool = True,
        class_weight: Any = None,
        penalty_weight: Any = None,
        positive: bool = False,
        search: str = "fast",
        tol: float | None = None,
        max_iter: int = MAX_ITER,
        n_threads: int | None = None,
        verbose: bool = False,
    ) -> None:
        self.class_weight = class_weight
        super().__init__(
            q, alphas=alphas, n_alphas=n_alphas, max_features=max_features, cv=cv, scoring=scoring,
            one_se=one_se, n_jobs=n_jobs, ridge=ridge, fit_intercept=fit_intercept, standardize=standardize,
            penalty_weight=penalty_weight, positive=positive, search=search, tol=tol, max_iter=max_iter,
            n_threads=n_threads, verbose=verbose,
        )  # fmt: skip


@public
class LqRegressionCV(SquaredFamily, CrossValidated):
    __doc__ = f"LqRegression with cross-validation.\n\n    {CrossValidated.__doc__}"


@public
class LqLogisticRegressionCV(LogisticFamily, CrossValidatedClassifier):
    __doc__ = f"LqLogisticRegression with cross-validation.\n\n    {CrossValidated.__doc__}"


@public
class LqSVCCV(HingeFamily, CrossValidatedClassifier):
    __doc__ = f"LqSVC with cross-validation.\n\n    {CrossValidated.__doc__}"
