"""From the solutions of a fit to its record, with the notes and warnings that they call for."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp
import sklearn.exceptions

from .._loss.rowwise import RowSum
from .._preprocessing.coding import Coding
from .._preprocessing.encoder import Encoder
from .._selection.dataset import Dataset, estimate
from .._selection.proxies import find_proxies
from .._selection.training_set import TrainingSet
from .._solver.solution import Solution
from .._utils import tuning
from .._utils.status import EXPLANATIONS, ConvergenceWarning, Status, explain
from .._utils.types import Indices, public
from .record import Coefficients, Record


@public
class FitWarning(ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):
    """Filters on either library's ConvergenceWarning catch it."""


def warnings_of(statuses: Collection[Status], where: str = "", gap: float | None = None) -> list[Warning]:
    return [FitWarning(where + explain(status, gap)) for status in sorted(set(statuses) - {Status.CONVERGED})]


def bare_record(data: Dataset, encoder: Encoder, solutions: Sequence[Solution], q: float) -> Record:
    """Record only what is needed to predict."""
    estimates = [estimate(solution) for solution in solutions]
    rows = [(used, output) for used, values, _ in estimates for output in values.T]
    pointers = np.cumsum([0, *(len(used) for used, _ in rows)])
    columns, values = (np.concatenate(each) for each in zip(*rows, strict=True))
    coefficients = sp.csr_array((values, columns, pointers), (len(rows), data.matrix.shape[1]))
    coefficients.eliminate_zeros()
    intercepts = np.concatenate([intercept for _, _, intercept in estimates])
    alpha = solutions[0].lam if len(solutions) == 1 else np.array([solution.lam for solution in solutions])
    has_offset = data.offset is not None
    return Record(data.family, encoder, Coefficients(coefficients), intercepts, q, alpha, has_offset)


def record_for_new_rows(data: Dataset, encoder: Encoder, solutions: Sequence[Solution], q: float) -> Record:
    """Add what only new rows need: the means to impute, and Cox's baseline hazard."""
    record = bare_record(data, encoder, solutions, q)
    function = solutions[0].problem.function
    assert isinstance(function, RowSum)
    family = data.family.after_fit(function.rows, data.y, partial(data.predict, solutions))
    return replace(record, family=family, encoder=replace(encoder, coding=_with_means(data, encoder, record.used)))


def make_record(
    data: Dataset,
    encoder: Encoder,
    training: TrainingSet,
    solutions: Sequence[Solution],
    q: float,
    size_was_chosen: bool,
) -> Record:
    """Return the whole record of a fit. An empty model is warned of only if the library chose its size."""
    record = record_for_new_rows(data, encoder, solutions, q)
    suspects = encoder.warnings_if_selected
    messages = [*data.warnings, *(suspects[place] for place in record.support.tolist() if place in suspects)]
    messages += [warning for solution in solutions for warning in solution.warnings][:1]  # One class speaks for all.
    if data.offset is not None and size_was_chosen:
        messages += _warnings_on_offset(data, training, solutions)
    statuses = {_status_of(data, solution) for solution in solutions}
    if data.ran_out_of_time:
        statuses.add(Status.MAX_TIME)
    notes = [*data.notes, *messages]
    if Status.MAX_TIME in statuses:
        notes.append("max_time was too short to finish, so this is only the best model that had been found")
    gap = max((solution.gap for solution in solutions if solution.gap is not None), default=None)
    warnings = [*map(UserWarning, messages), *warnings_of(statuses, gap=gap)]
    if size_was_chosen and not len(record.used) and Status.MAX_TIME not in statuses:
        warnings.append(UserWarning(EXPLANATIONS["empty"]))

    search: dict[str, object] = {
        "n_iter_": sum(max(solution.n_iter, 1) for solution in solutions),
        "converged_": statuses == {Status.CONVERGED},
    }
    paths = [solution.path for solution in solutions if solution.path is not None]
    if len(paths) == len(solutions):
        search["path_"] = paths[0] if len(paths) == 1 else paths
    # A plot of the path needs the deviation of every column that was ever on it.
    on_paths = [path.coefs.indices // training.layout.translation.outputs for path in paths]
    record = replace(
        record,
        stds=training.deviations(np.unique(np.concatenate([record.used, *on_paths]))),
        notes=notes,
        search=search,
        gap=gap,
        warnings=warnings,
        is_cut_short=Status.MAX_TIME in statuses,
    )
    return _with_proxies(record, data, training, solutions)


def _status_of(data: Dataset, solution: Solution) -> Status:
    """Return the status to report. For a label that never varies, a runaway intercept is right."""
    if data.family.is_multilabel and solution.status == Status.NO_MINIMISER and not len(solution.support):
        return Status.CONVERGED
    return solution.status


def _warnings_on_offset(data: Dataset, training: TrainingSet, solutions: Sequence[Solution]) -> list[str]:
    loss = sum(solution.fit.value for solution in solutions)
    without = 0.0
    for function, solution in zip(training.functions, solutions, strict=True):
        problem = replace(solution.problem, function=function.with_rows(replace(function.rows, offset=None)))
        without += problem.evaluate(solution.support, solution.values).fit.value
    noise = 2 * without
    if not (data.family.is_estimated or data.family.follows_loss):  # A likelihood's loss may hold a large constant.
        noise = min(noise, len(solutions))
    if not loss - without > noise * (tuning.BAD_OFFSET + tuning.BAD_OFFSET_ROWS / training.evidence.n_samples):
        return []
    remedy = "it is added to the prediction as it stands, so check its unit and its sign"
    if data.family.largest_offset < np.inf:
        remedy = "it is added to a logarithm, so give the logarithm of the exposure or of the odds"
    return [f"the offset fits far worse than none, with a loss of {loss:.3g} against {without:.3g}; {remedy}"]


def _with_proxies(record: Record, data: Dataset, training: TrainingSet, solutions: Sequence[Solution]) -> Record:
    coding = record.encoder.coding
    # A model keeps no term that it does not use, so terms have no proxies and are none.
    is_eligible = ~coding.are_terms(np.arange(coding.width)) if coding.vocabularies else None
    found = find_proxies(data, training, solutions, is_eligible)
    if found is None:
        return record
    of_columns, of_categories = {}, {}
    for column, others in found.by_feature.items():
        place = int(coding.sources(np.array(column)))
        if column in coding.categories.get(place, ()):
            of_categories[place] = others
        else:
            of_columns[column] = others
    notes = list(record.notes)
    if found.is_cut and found.by_feature:
        notes.append("only the nearest columns were tried as proxies, and there may be more")
    return replace(record, proxies=of_columns, category_proxies=of_categories, notes=notes)


def _with_means(data: Dataset, encoder: Encoder, used: Indices) -> Coding:
    """Return the coding with the means of the selected columns, for imputing in new rows."""
    coding = encoder.coding
    is_table = not isinstance(encoder.keys, range) or bool(coding.readings)
    if not is_table and encoder.missing in ("auto", "error"):
        return coding
    measured = used[~coding.are_indicators(used) & ~coding.are_terms(used)]
    if not len(measured):
        return coding
    means = data.matrix.take(measured).transpose_times(data.weight) / float(data.weight.sum())
    return replace(
        coding, means=dict(zip(coding.sources(measured).tolist(), means.tolist(), strict=True)) | coding.means
    )
