"""Cross-validation from the top: score every candidate on the folds, take the best, and fit it to all rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from ..._progress import Bar
from ..._solvers.session import working
from ..._status import Status
from ..._threads import thread_count
from ..._threads.jobs import run_jobs
from ..._types import Floats
from ..training import Model, Training
from .candidates import Request, Setting, heats_to_run
from .folds import Fold, FoldMaker
from .merit import Curve, Pricing, best, smoothed
from .refit import refit_along, refit_at_size
from .results import tabulate
from .splits import Scheme
from .traces import Trace, trace_paths, trace_sizes

Heat = Callable[[Bar], list[Trace]]


@dataclass(frozen=True)
class Choice:
    setting: Setting
    models: list[Model]  # of each target, fitted to all rows
    table: dict[str, Floats]
    place: int  # of the chosen candidate in the table
    folds: list[Fold]  # those that counted
    accuracy: float  # of the chosen candidate on their test rows, for a classifier
    left_out: dict[int, str]  # by a fold's number, why it did not count
    statuses: set[Status]  # of the solves in the folds


def cross_validate(request: Request, make_fold: FoldMaker, scheme: Scheme, n_samples: float, bar: Bar) -> Choice:
    """`n_samples` counts independent rows, or groups."""
    whole = make_fold.whole
    made = run_jobs([partial(make_fold, *each) for each in enumerate(scheme.splits)], whole.is_shareable)
    folds = [fold for fold in made if isinstance(fold, Fold)]
    left_out = {number: why for number, why in enumerate(made) if isinstance(why, str)}
    _require_a_fold(folds, left_out)

    heats = heats_to_run(request, whole)
    pricing = Pricing(n_samples, len(whole.functions), whole.functions[0].width)
    if request.size is None:
        jobs = [partial(trace_paths, request, whole, folds, pricing, heat) for heat in heats]
        n_steps = request.n_alphas if request.alphas is None else len(request.alphas)
    else:
        jobs = [partial(trace_sizes, request, whole, folds, heat) for heat in heats]
        n_steps = len(folds) * len(whole.functions)
    bar.expect(n_steps * sum(map(len, heats)))
    traces = [trace for own in _run_heats(jobs, whole, request.n_jobs, bar) for trace in own]

    for trace in traces:
        left_out |= trace.problems
    usable = [place for place, fold in enumerate(folds) if fold.number not in left_out]
    folds = [folds[place] for place in usable]
    _require_a_fold(folds, left_out)
    table = tabulate(traces, usable, [fold.number % scheme.n_folds for fold in folds], scheme.n_folds)
    place = _best_place(request, pricing, table, traces, usable)
    trace, row = [(trace, row) for trace in traces for row in range(len(trace.alphas))][place]

    if request.size is None:
        models = refit_along(request, whole, trace.setting, trace.alphas[: row + 1], bar)
    else:
        models = refit_at_size(whole, trace.setting, request.size, bar)
    accuracy = _accuracy(folds, [trace.hits[row][each] for each in usable])
    statuses = {status for each in traces for status in each.statuses}
    return Choice(trace.setting, models, table, place, folds, accuracy, left_out, statuses)


def _require_a_fold(folds: Sequence[Fold], left_out: dict[int, str]) -> None:
    if not folds:
        raise ValueError(f"cv gave no fold that can be used: {next(iter(left_out.values()), 'it gave none')}")


def _run_heats(jobs: Sequence[Heat], whole: Training, n_jobs: int | None, bar: Bar) -> list[list[Trace]]:
    # Blocks on a cluster are already worked on in parallel, and cannot be shipped to other jobs.
    if n_jobs is not None and whole.functions[0].matrix.n_entries:
        n_threads = max(1, thread_count() // min(effective_n_jobs(n_jobs), len(jobs)))
        return list(Parallel(n_jobs, prefer="threads")(delayed(_run_elsewhere)(job, n_threads, bar) for job in jobs))
    # Several classes keep the threads busy within one heat, and more evenly.
    in_parallel = whole.is_shareable and len(whole.functions) == 1
    return run_jobs([partial(job, bar) for job in jobs], in_parallel)


def _run_elsewhere(job: Heat, n_threads: int, bar: Bar) -> list[Trace]:
    with working(n_threads):
        return job(bar)


def _best_place(
    request: Request, pricing: Pricing, table: dict[str, Floats], traces: Sequence[Trace], usable: list[int]
) -> int:
    means, errors, sizes = table["mean_score"], table["std_error"], table["mean_n_nonzero"]
    if np.isnan(means).all():
        raise ValueError("no alpha was reached in every fold; raise max_features or the alphas")
    top = int(np.nanargmax(means))
    if request.alphas is not None:  # Among a user's own alphas the score alone decides.
        return best(means, sizes, errors[top] if request.one_se else 0.0)
    only_ranks = any(trace.only_ranks for trace in traces)
    if request.one_se and not only_ranks:
        return best(means, sizes, errors[top])
    # Among a user's own values of q none is favoured.
    qs = table["q"] if request.qs is None else 0.0
    scores = [smoothed((-trace.losses if only_ranks else trace.scores)[:, usable].mean(axis=1)) for trace in traces]
    terms = [trace.terms[:, usable].mean(axis=1) for trace in traces]
    merits = pricing.merits(Curve(np.concatenate(scores), sizes, np.concatenate(terms)), qs)
    if only_ranks:  # Such a score says which features to take, and the loss how far to shrink them.
        is_close = means >= means[top] - errors[top]
        if request.one_se:
            is_close &= sizes < sizes[is_close].min() + 1
        merits = np.where(is_close, np.nan_to_num(merits, nan=-1e300, neginf=-1e300), np.nan)
    return best(merits, sizes, 0.0)


def _accuracy(folds: Sequence[Fold], hits: Sequence[float]) -> float:
    matrix = folds[0].held_out.matrix
    right, tested = matrix.computed(sum(hits), sum(fold.held_out.plain_weight.sum() for fold in folds))
    return float(right / tested)
