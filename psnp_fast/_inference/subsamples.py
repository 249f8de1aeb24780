"""Fitting an estimator to random halves of the rows, which come in complementary pairs."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel, delayed

from .._estimators.base import LqEstimator
from .._estimators.model.record import Record
from .._estimators.outcome import FitWarning
from .._estimators.read_task import read_task
from .._estimators.task import Given, Task
from .._loss.targets import NothingToFit
from .._selection.cv.splits import Dealer
from .._solver.layout import working
from .._utils import checks, tuning
from .._utils.progress import progress_bar
from .._utils.threads.jobs import run_jobs
from .._utils.types import PerRow
from .._utils.warning import warn_user

Finding = TypeVar("Finding")
# What is wanted of a half, given the share of each row that it has and the model that it gave.
Work = Callable[[Task, PerRow, Record], Finding]
# If a smaller share of the halves can be used, a warning says so.
MOSTLY_USABLE = 0.9


class Subsamples:
    """The table is read once. What that did is said, but the fits' warnings are not: an empty model is no news here."""

    def __init__(self, estimator: object, given: Given, random_state: object) -> None:
        if not isinstance(estimator, LqEstimator):
            raise TypeError(f"estimator must be one of psnp_fast's, such as LqRegression(), got {estimator!r}")
        self.estimator = estimator
        with working(estimator.n_threads):
            task = read_task(estimator, given, weighs_evidence=True)
            self.task = replace(task, rows=task.rows.with_capped_weights())
            with working(None, estimator.max_time):
                self.whole = self.task.ready_to_fit().prepare(shares_columns=True)
                doubts = self._doubts_on_rows()
        for warning in [*self.task.unstored_warnings, *self.task.warnings, *doubts]:
            warn_user(warning)
        rows = self.task.rows
        self.dealer = Dealer(rows, self.task.family.kinds_of_row(rows.y), _kept_together(self.task))
        self.seed = int(check_random_state(random_state).randint(1 << 30))

    def _doubts_on_rows(self) -> list[str]:
        """Those of the default rule. Rows that depend on each other make the two halves agree."""
        if self.task.groups is not None:
            return []
        found = self.whole.by_rule(0, 0.0, self.task.family.default_ridge).dependence
        return [f"{found.warning}. Here, pass `groups`"] if found else []

    def each(self, work: Work[Finding], count: int, n_jobs: int | None, verbose: bool) -> list[Finding]:
        """The findings of the halves that can be used.

        They run side by side on threads, or with `n_jobs` through joblib. An operator and a cluster take them in turn.
        """
        is_shareable = self.task.rows.can_be_picked
        with working(self.estimator.n_threads), progress_bar("subsamples", count, verbose) as bar:

            def on_thread(number: int) -> tuple[Finding, bool] | None:
                found = self._run(work, number)
                bar.advance()
                return found

            if n_jobs is None or not is_shareable:
                ends = run_jobs([partial(on_thread, number) for number in range(count)], is_shareable)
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
        """And whether max_time cut this half's fit short. None if a half has nothing to fit."""
        with working(None), suppress(NothingToFit):
            share = self.dealer.part(2, self.seed + number // 2, number % 2)
            with working(None, self.estimator.max_time):
                outcome = self.estimator._choose(self.task.subsample(share))
            return work(self.task, share, outcome.record), outcome.is_cut_short
        return None


def _kept_together(task: Task) -> ArrayLike | None:
    """The groups, or else small strata. Rows are compared only within one, so a pair that is split says nothing."""
    strata = task.given.strata
    if task.groups is not None or strata is None:
        return task.groups
    numbers = checks.numbered("strata", strata, task.rows.matrix.shape[0], "row")
    sizes = np.bincount(numbers)
    return numbers if len(sizes) > 1 and np.median(sizes[numbers]) <= tuning.SMALL_STRATUM else None
