"""Fitting an estimator to random halves of the rows, which come in complementary pairs."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel, delayed

from .._estimators.base import LqEstimator, read_data
from .._estimators.record import Record
from .._estimators.recording import FitWarning
from .._loss.targets import NothingToFit
from .._selection.cv.splits import Splitter
from .._selection.dataset import Dataset
from .._selection.ebic import select_by_ebic
from .._selection.outliers import handle_outliers
from .._selection.training_set import TrainingSet
from .._solver.settings import solver_scope
from .._utils import checks, tuning
from .._utils.progress import progress_bar
from .._utils.status import warn_user
from .._utils.threads.jobs import map_jobs
from .._utils.types import PerRow

Finding = TypeVar("Finding")
# What is wanted of a half, given the share of each row that it has and the model that it gave.
Work = Callable[[PerRow, Record], Finding]
# If a smaller share of the halves can be used, a warning says so.
MOSTLY_USABLE = 0.9


class Subsamples:
    """X is encoded once. The warnings of that are passed on, but not those of the fits to the halves."""

    def __init__(self, estimator: object, given: Mapping[str, object], random_state: object) -> None:
        """`given` has the arguments of `fit` by name."""
        if not isinstance(estimator, LqEstimator):
            raise TypeError(f"estimator must be one of psnp_fast's, such as LqRegression(), got {estimator!r}")
        # It is quiet, and has no earlier model to start from.
        self.estimator = type(estimator)(**estimator.get_params(deep=False) | {"verbose": False})
        with solver_scope(estimator.n_threads):
            data, self.encoder = read_data(estimator, given, finds_copies=True)
            self.data = data.with_capped_weights()
            with solver_scope(None, estimator.max_time):
                settings = self.estimator._settings()
                robust = handle_outliers(self.data.without_zero_weights(), settings)
                self.training = TrainingSet(robust, settings, many_passes=True)
                on_rows = self._warnings_on_rows()
        for warning in [*data.warnings, *on_rows]:
            warn_user(warning)
        self.splitter = Splitter(replace(self.data, groups=_kept_together(self.data)))
        self.seed = int(check_random_state(random_state).randint(1 << 30))

    def _warnings_on_rows(self) -> list[str]:
        """Look for rows that depend on each other, which would make the two halves agree."""
        if self.data.groups is not None:
            return []
        problem = self.training.problems(0.0, self.data.family.default_ridge)[0]
        return [f"{each}. Here, pass `groups`" for each in select_by_ebic(problem, problem, self.training).warnings]

    def each(self, work: Work[Finding], count: int, n_jobs: int | None, verbose: bool) -> list[Finding]:
        """Return the findings of the halves that can be used.

        They run side by side on threads, or with `n_jobs` through joblib. An operator and a cluster take them in turn.
        """
        is_shareable = self.data.can_be_picked
        with solver_scope(self.estimator.n_threads), progress_bar("subsamples", count, verbose) as bar:

            def on_thread(number: int) -> tuple[Finding, bool] | None:
                found = self._run(work, number)
                bar.advance()
                return found

            if n_jobs is None or not is_shareable:
                ends = list(map_jobs(on_thread, range(count), is_shareable))
            else:
                ends = list(Parallel(n_jobs)(delayed(self._run)(work, number) for number in range(count)))
        usable = [end for end in ends if end is not None]
        if len(usable) < MOSTLY_USABLE * count:
            warn_user(
                f"{count - len(usable)} of {count} subsamples, or their other halves, had no events or only zeros"
            )
        if n_cut := sum(is_cut_short for _, is_cut_short in usable):
            warn_user(
                FitWarning(f"max_time cut the fit short in {n_cut} of {count} subsamples, which may miss features")
            )
        return [finding for finding, _ in usable]

    def _run(self, work: Work[Finding], number: int) -> tuple[Finding, bool] | None:
        """Return a half's finding and whether max_time cut its fit short, or None if it has nothing to fit."""
        with solver_scope(None), suppress(NothingToFit):
            share = self.splitter.part(2, self.seed + number // 2, number % 2)
            with solver_scope(None, self.estimator.max_time):
                record = self.estimator._select(self.data.subsample(share), self.encoder)
            return work(share, record), record.is_cut_short
        return None


def _kept_together(data: Dataset) -> ArrayLike | None:
    """Return the groups, or else small strata. Rows are compared within one, so a split pair says nothing."""
    strata = data.given["strata"]
    if data.groups is not None or strata is None:
        return data.groups
    numbers = checks.numbered("strata", strata, data.matrix.shape[0], "row")
    sizes = np.bincount(numbers)
    return numbers if len(sizes) > 1 and np.median(sizes[numbers]) <= tuning.SMALL_STRATUM else None
