"""The regularisation path with warm starts, as in glmnet (Friedman, Hastie and Tibshirani, 2010).

`solve_path`, selection by extended BIC, fixed sizes and cross-validation all follow it. They differ in where the lams
come from, in how hard each step searches, and in when they stop.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence

from .._loss.base import Function
from .._loss.rowwise import RowSum
from .._utils.status import Status
from .._utils.threads.jobs import LEAST_JOB_WORK, checkpoint, map_jobs
from .._utils.types import Indices, PerRow
from .minimise import finish, run_psnp_alone
from .monitor import Monitor
from .problem import Problem
from .search.batch import Screening, SharedPasses, can_share_passes
from .search.best_subset import add_collinear_pairs
from .search.local_search import LocalSearch, interpolates_noise
from .search.opening import next_lam, null_model, open_working_set, steps_on_gram
from .search.working_set import INEXACT, WorkingSet
from .settings import Settings
from .solution import Solution, predict_folds

# A step moves a working set to a minimum at its lam: `inexact_step` or `converged_step` below,
# `LocalSearch.solve_inexactly` for extended BIC, or `_descend_in_core` in fixed_size.py.
PathStep = Callable[[WorkingSet], Solution]


class SeparateSolves:
    """A batch in which each problem has a working set of its own."""

    def __init__(
        self, working_sets: Sequence[WorkingSet], step: PathStep, test_rows: Sequence[Indices | None] = ()
    ) -> None:
        self.working_sets = working_sets
        self.step = step
        self.test_rows = test_rows
        self.in_parallel = len(working_sets) > 1 and suits_threads(
            working_sets[0].problem.function, step is inexact_step
        )

    def solve(self, lam: float) -> list[Solution]:
        self.solutions = list(map_jobs(self.step, self._at(lam), self.in_parallel))
        return self.solutions

    def _at(self, lam: float) -> Iterator[WorkingSet]:
        for number, working_set in enumerate(self.working_sets):
            if number:
                checkpoint()  # Small problems never reach one of their own, but may be thousands.
            working_set.set_lam(lam)
            yield working_set

    def entry_lam(self) -> float:
        return max(map(next_lam, self.working_sets))

    def predictions(self) -> list[PerRow]:
        return predict_folds(self.solutions, self.test_rows)


Batch = SeparateSolves | SharedPasses


def path(batch: Batch, lams: Iterable[float]) -> Iterator[list[Solution]]:
    """Yield a solution of each problem at each lam. The next lam may be computed from the last solutions."""
    for lam in lams:
        yield batch.solve(float(lam))
        checkpoint()


def make_batch(
    problems: Sequence[Problem],
    settings: Settings,
    inexact: bool,
    max_groups: int = WorkingSet.max_groups,
    screening: Screening | None = None,
    test_rows: Sequence[Indices | None] = (),
) -> Batch:
    """Start problems on one matrix at their null models. No group enters a support of `max_groups`.

    For cross-validation they come fold after fold, and `test_rows` says which rows each fold is to predict.
    """
    n_targets = len(problems) // max(len(test_rows), 1)
    if inexact and can_share_passes(problems[0], n_targets):
        return SharedPasses(problems, settings, max_groups, screening or Screening.of(problems[0]), test_rows)
    working_sets = []
    for given in problems:
        problem, zero = given.with_scale()
        working_set = open_working_set(
            problem, null_model(problem, zero), settings, follows_path=True, many_solves=True
        )
        working_set.limit_groups(max_groups)
        working_sets.append(working_set)
    return SeparateSolves(working_sets, inexact_step if inexact else converged_step, test_rows)


def suits_threads(function: Function, inexact: bool = False) -> bool:
    """Say whether problems with such a function gain from being solved side by side."""
    # An inexact step on a Gram matrix is over before another thread could start on it.
    if not isinstance(function, RowSum) or (inexact and steps_on_gram(function)):
        return False
    # A user's operator, which has no entries, may not be safe on threads, and a cluster is busy already.
    return function.matrix.n_entries > LEAST_JOB_WORK


def current_solution(working_set: WorkingSet, status: Status = Status.CONVERGED) -> Solution:
    return Solution.at(working_set.problem, working_set.point(), status)


def inexact_step(working_set: WorkingSet) -> Solution:
    """Take the cheapest step. It is enough for predicting, since a harder search would only fit the noise better."""
    has_converged = working_set.descend(INEXACT)
    return current_solution(working_set, Status.CONVERGED if has_converged else Status.MAX_ITER)


def converged_step(working_set: WorkingSet) -> Solution:
    """Take a step that converges to the tolerance, by the search that the settings name."""
    monitor = Monitor(working_set.problem, working_set.settings, working_set.point())
    has_start = len(monitor.best.support) > 0
    is_psnp_alone = working_set.settings.search == "local"
    with monitor:
        monitor.check_gradient()
        if is_psnp_alone:
            run_psnp_alone(monitor, has_start)
        else:
            was_in_noise = interpolates_noise(working_set)
            LocalSearch(working_set, monitor).run_on_path(has_start)
            if not was_in_noise and interpolates_noise(working_set):
                add_collinear_pairs(working_set)  # What looks like noise may be theirs, and no later search will come.
    solution = finish(monitor, None if is_psnp_alone else working_set)
    if solution.status != Status.MAX_TIME and (is_psnp_alone or solution.status != Status.CONVERGED):
        working_set.move_to(monitor.best)
    return solution
