"""Fitting an estimator to random halves of the rows, which come in complementary pairs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel, delayed

from .._cross_validation.splits import Dealer
from .._dask.pairing import together
from .._estimators.base import LqEstimator
from .._estimators.cross_validated import CrossValidated
from .._estimators.scoring import Given
from .._progress import progress_bar
from .._solvers.session import working
from .._threads.jobs import run_jobs

Outcome = TypeVar("Outcome")


class Subsamples:
    """The table is read once. The fits' warnings are left unsaid: an empty model is no news here."""

    def __init__(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        sample_weight: Any,
        offset: Any,
        groups: Any,
        strata: Any,
        random_state: Any,
    ) -> None:
        if not isinstance(estimator, LqEstimator):
            raise TypeError(f"estimator must be one of psnp_fast's, such as LqRegression(), got {estimator!r}")
        if strata is not None and estimator._loss_name != "cox":
            raise ValueError("strata is only for Cox regression")
        self.reader, more = estimator._blank(), {} if strata is None else {"strata": strata}
        with working(estimator.n_threads):
            X, y, sample_weight, offset, groups = together(X, y, sample_weight, offset, groups)
            self.rows = self.reader._read(X, y, sample_weight, offset, **more)
        self.given = Given(X, y, {"sample_weight": sample_weight, "offset": offset, "groups": groups}, None)
        self.dealer = Dealer(self.rows, self.reader._strata(self.rows), groups)
        self.seed = int(check_random_state(random_state).randint(1 << 30))

    def share(self, number: int) -> Any:
        return self.dealer.part(2, self.seed + number // 2, number % 2)

    def fitted(self, share: Any) -> Any:
        model, rows = self.reader._subsample(self.rows, share)
        if not isinstance(model, CrossValidated):
            model._choose(rows)
            return model
        kept, groups = None if rows.X is None else np.flatnonzero(self.rows.weight * share), self.dealer.groups
        groups = groups if groups is None or kept is None else np.asarray(groups)[kept]
        model._choose(rows, groups, replace(self.given, counted=kept))
        return model

    def each(
        self, task: Callable[["Subsamples", int], Outcome], count: int, n_jobs: int | None, verbose: bool
    ) -> list[Outcome]:
        """Side by side on threads, or with `n_jobs` through joblib."""
        with working(self.reader.n_threads), progress_bar("subsamples", count, verbose) as bar:

            def on_thread(number: int) -> Outcome:
                found = _run(task, self, number)
                bar.advance()
                return found

            if n_jobs is None or self.rows.X is None:
                return run_jobs([partial(on_thread, number) for number in range(count)], self.rows.X is not None)
            return list(Parallel(n_jobs)(delayed(_run)(task, self, number) for number in range(count)))


def _run(task: Callable[[Subsamples, int], Outcome], halves: Subsamples, number: int) -> Outcome:
    with working(None):
        return task(halves, number)
