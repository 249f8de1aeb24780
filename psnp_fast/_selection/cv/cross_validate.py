"""Cross-validation from the top: score every candidate on the folds, take the best, and fit it to all rows."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from joblib import effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.utils.parallel import Parallel, delayed

from ..._solver.layout import working
from ..._utils.progress import Bar
from ..._utils.status import Status
from ..._utils.threads import thread_count
from ..._utils.threads.deadline import seconds_left, time_limit, time_share
from ..._utils.threads.jobs import run_jobs
from ..._utils.types import Floats
from ..training import Model, Training
from .candidates import QAndRidge, Request, heats_to_run, spare_heats
from .choice import Curve, Pricing, best, smoothed
from .curves import Trace, has_weaker_ridge_lost, trace_paths, trace_sizes
from .folds import Fold, FoldMaker, Unusable
from .refit import refit_along, refit_at_size
from .results import tabulate
from .splits import Scheme

HeatJob = Callable[[Bar], list[Trace]]

# The share of max_time that the folds get. The rest is for fitting their choice to all rows.
FOLDS_TIME = 0.8


@dataclass(frozen=True)
class Winner:
    pair: QAndRidge
    models: list[Model]  # of each target, fitted to all rows
    table: dict[str, Floats]
    place: int  # of the chosen candidate in the table
    folds: list[Fold]  # those that counted
    accuracy: float  # of the chosen candidate on their test rows, for a classifier
    left_out: dict[int, str]  # by a fold's number, why it did not count
    statuses: set[Status]  # of the solves in the folds


def cross_validate(request: Request, make_fold: FoldMaker, scheme: Scheme, n_samples: float, bar: Bar) -> Winner:
    """`n_samples` counts independent rows, or groups."""
    whole = make_fold.whole
    folds, left_out = _make_folds(make_fold, scheme)
    _require_a_fold(folds, left_out)

    # N rows cannot tell a classifier's loss from 0 once it is under about 1 / N.
    least_loss = 0.0 if make_fold.classes is None else 0.5 / n_samples
    pricing = Pricing(n_samples, len(whole.functions), whole.functions[0].width, least_loss)
    with time_share(FOLDS_TIME):
        traces = _trace(request, whole, folds, pricing, heats_to_run(request, whole), [], bar)
        spares = spare_heats(request, whole, [trace.pair for trace in traces])
        # A ridge pulls a rare label's scores under the threshold, so labels always try the weakest.
        has_labels = folds[0].held_out.has_labels
        if spares and not _ran_out_of_time(traces) and (has_labels or not has_weaker_ridge_lost(traces)):
            traces += _trace(request, whole, folds, pricing, spares, traces, bar)

    # A fold that could not be scored for one candidate counts for none.
    for trace in traces:
        left_out |= trace.problems
    usable = [place for place, fold in enumerate(folds) if fold.number not in left_out]
    counted = [folds[place] for place in usable]
    _require_a_fold(counted, left_out)
    traces = [trace.on_folds(usable) for trace in traces]

    table = tabulate(traces, [fold.number % scheme.n_folds for fold in counted], scheme.n_folds)
    place = _best_place(request, pricing, table, traces, has_scorer=make_fold.make_scorer is not None)
    trace, row = [(trace, row) for trace in traces for row in range(len(trace.alphas))][place]

    if request.size is None:
        models = refit_along(request, whole, trace, row, _ran_out_of_time(traces), bar)
    else:
        models = refit_at_size(whole, trace, request.size, bar)
    statuses = {status for each in traces for status in each.statuses}
    accuracy = _accuracy(counted, trace.hits[row]) if row < trace.n_reached else np.nan
    return Winner(trace.pair, models, table, place, counted, accuracy, left_out, statuses)


def _ran_out_of_time(traces: Sequence[Trace]) -> bool:
    return any(Status.MAX_TIME in trace.statuses for trace in traces)


def _make_folds(make_fold: FoldMaker, scheme: Scheme) -> tuple[list[Fold], dict[int, str]]:
    """Those that can be used, and by their numbers why the others cannot."""
    left_out: dict[int, str] = {}

    def attempt(number: int) -> Fold | None:
        try:
            return make_fold(number, scheme.splits[number])
        except Unusable as problem:
            left_out[number] = str(problem)
            return None

    made = run_jobs([partial(attempt, number) for number in range(len(scheme.splits))], make_fold.whole.is_shareable)
    return [fold for fold in made if fold is not None], dict(sorted(left_out.items()))


def _require_a_fold(folds: Sequence[Fold], left_out: dict[int, str]) -> None:
    if not folds:
        raise ValueError(f"cv gave no fold that can be used: {next(iter(left_out.values()), 'it gave none')}")


def _trace(
    request: Request,
    whole: Training,
    folds: list[Fold],
    pricing: Pricing,
    heats: list[list[QAndRidge]],
    rivals: list[Trace],
    bar: Bar,
) -> list[Trace]:
    """A trace for each pair of the heats. The rivals are earlier traces, with stronger ridges."""
    if request.size is None:
        jobs = [partial(trace_paths, request, whole, folds, pricing, heat, rivals) for heat in heats]
        n_steps = request.n_alphas if request.alphas is None else len(request.alphas)
    else:
        jobs = [partial(trace_sizes, request, whole, folds, heat) for heat in heats]
        n_steps = len(folds) * len(whole.functions)
    bar.expect(n_steps * sum(map(len, heats)))
    return [trace for own in _run_heats(jobs, whole, request.n_jobs, bar) for trace in own]


def _run_heats(jobs: Sequence[HeatJob], whole: Training, n_jobs: int | None, bar: Bar) -> list[list[Trace]]:
    # A user's operator, or blocks on a cluster, cannot be shipped to other processes.
    if n_jobs is not None and whole.functions[0].matrix.has_entries and _has_chosen_other_processes():
        n_threads = max(1, thread_count() // min(effective_n_jobs(n_jobs), len(jobs)))
        end = time.time() + seconds_left()  # The one clock that processes share.
        return list(Parallel(n_jobs)(delayed(_run_elsewhere)(job, n_threads, end) for job in jobs))
    # Several classes keep the threads busy within one heat, and more evenly.
    in_parallel = whole.is_shareable and len(whole.functions) == 1
    return run_jobs([partial(job, bar) for job in jobs], in_parallel)


def _has_chosen_other_processes() -> bool:
    """As joblib's backend. Otherwise our own threads are better: they copy nothing, and stop at Ctrl-C."""
    backend, _ = get_active_backend(prefer="threads")
    return not getattr(backend, "uses_threads", False)


def _run_elsewhere(job: HeatJob, n_threads: int, end: float) -> list[Trace]:
    with working(n_threads), time_limit(end - time.time()):
        return job(Bar())


def _best_place(
    request: Request, pricing: Pricing, table: dict[str, Floats], traces: Sequence[Trace], has_scorer: bool
) -> int:
    means, sizes = table["mean_score"], table["mean_n_nonzero"]
    if np.isnan(means).all() and _ran_out_of_time(traces):
        return 0
    if np.isnan(means).all():
        raise ValueError("no alpha was reached in every fold; raise max_features or the alphas")
    top = int(np.nanargmax(means))
    error = table["std_error"][top]
    if request.alphas is not None:  # Among a user's own alphas the score alone decides.
        return best(means, sizes, error if request.one_se else 0.0)
    if has_scorer and not any(trace.has_seen_shrinkage for trace in traces):
        # A score that only ranks says which models are good enough, and the loss chooses among them.
        is_close = means >= means[top] - error
        if request.one_se:
            is_close &= sizes < sizes[is_close].min() + 1
        merits = _merits(request, pricing, table, traces, [-trace.losses for trace in traces])
        return best(np.where(is_close, np.nan_to_num(merits, nan=-1e300, neginf=-1e300), np.nan), sizes, 0.0)
    if request.one_se:
        return best(means, sizes, error)
    return best(_merits(request, pricing, table, traces, [trace.scores for trace in traces]), sizes, 0.0)


def _merits(
    request: Request, pricing: Pricing, table: dict[str, Floats], traces: Sequence[Trace], scores: list[Floats]
) -> Floats:
    """`scores` has a table for each trace."""
    means = np.concatenate([smoothed(each.mean(axis=1)) for each in scores])
    units = table["mean_n_nonzero"]
    terms = np.concatenate([trace.terms.mean(axis=1) for trace in traces])
    if request.size is not None:  # The user has chosen the size, so it has no price.
        units = terms = np.zeros(len(means))
    # Among a user's own values of q none is favoured.
    qs = table["q"] if request.qs is None else 0.0
    return pricing.merits(Curve(means, units, terms), qs)


def _accuracy(folds: Sequence[Fold], hits: Sequence[float]) -> float:
    matrix = folds[0].held_out.matrix
    right, tested = matrix.computed(sum(hits), sum(fold.held_out.plain_weight.sum() for fold in folds))
    return float(right / tested)
