"""Fitting an estimator to random halves of the rows, which come in complementary pairs."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel, delayed

from .._cross_validation.splits import Dealer
from .._estimators.base import LqEstimator
from .._estimators.read_task import read_task
from .._estimators.task import Given
from .._model.record import Record
from .._progress import progress_bar
from .._solvers.session import working
from .._threads.jobs import run_jobs
from .._types import PerRow
from .._warning import warn_user

Finding = TypeVar("Finding")


class Subsamples:
    """The table is read once. What that did is said, but the fits' warnings are not: an empty model is no news here."""

    def __init__(self, estimator: object, given: Given, random_state: object) -> None:
        if not isinstance(estimator, LqEstimator):
            raise TypeError(f"estimator must be one of psnp_fast's, such as LqRegression(), got {estimator!r}")
        self.estimator = estimator
        with working(estimator.n_threads):
            self.task = read_task(estimator, given)
        for warning in self.task.warnings:
            warn_user(warning)
        rows = self.task.rows
        self.dealer = Dealer(rows, self.task.family.kinds_of_row(rows.y), self.task.groups)
        self.seed = int(check_random_state(random_state).randint(1 << 30))

    def share(self, number: int) -> PerRow:
        """Of each row, in this half."""
        return self.dealer.part(2, self.seed + number // 2, number % 2)

    def fit(self, share: PerRow) -> Record:
        with working(None, self.estimator.max_time):
            return self.estimator._choose(self.task.subsample(share)).record

    def each(
        self, work: Callable[["Subsamples", int], Finding], count: int, n_jobs: int | None, verbose: bool
    ) -> list[Finding]:
        """Side by side on threads, or with `n_jobs` through joblib. An operator and a cluster take them in turn."""
        is_shareable = self.task.rows.can_be_picked
        with working(self.estimator.n_threads), progress_bar("subsamples", count, verbose) as bar:

            def on_thread(number: int) -> Finding:
                found = _run(work, self, number)
                bar.advance()
                return found

            if n_jobs is None or not is_shareable:
                return run_jobs([partial(on_thread, number) for number in range(count)], is_shareable)
            return list(Parallel(n_jobs)(delayed(_run)(work, self, number) for number in range(count)))


def _run(work: Callable[[Subsamples, int], Finding], halves: Subsamples, number: int) -> Finding:
    with working(None):
        return work(halves, number)
