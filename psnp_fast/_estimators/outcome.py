"""From the models that a chooser has found to their record."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sklearn.exceptions

from .._preprocessing.coding import Coding
from .._selection.proxies import find_proxies
from .._selection.training import Model, Training, stacked
from .._utils import tuning
from .._utils.status import EXPLANATIONS, ConvergenceWarning, Status, explain
from .._utils.types import Floats, Indices
from .model.record import Coefficients, Record
from .task import Task


class FitWarning(ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):
    """Filters on either library's ConvergenceWarning catch it."""


class Outcome(NamedTuple):
    record: Record
    warnings: list[Warning]
    is_cut_short: bool  # by max_time


def warnings_of(statuses: Collection[Status], where: str = "", gap: float | None = None) -> list[Warning]:
    return [FitWarning(where + explain(status, gap)) for status in sorted(set(statuses) - {Status.CONVERGED})]


def bare_record(task: Task, models: Sequence[Model], q: float, alpha: float | Floats) -> Record:
    """Enough to predict."""
    coefficients, intercepts = stacked(models, task.columns.coding.width)
    coefficients.eliminate_zeros()
    has_offset = task.rows.offset is not None
    return Record(task.family, task.columns, Coefficients(coefficients), intercepts, q, alpha, has_offset)


def outcome_of(
    task: Task, training: Training, models: Sequence[Model], q: float, alpha: float | Floats, size_was_chosen: bool
) -> Outcome:
    """An empty model is news only if its size was the library's choice."""
    record = bare_record(task, models, q, alpha)
    doubts = [*task.warnings, *(task.suspects[place] for place in record.support.tolist() if place in task.suspects)]
    doubts += [model.dependence.warning for model in models if model.dependence][:1]
    if task.rows.offset is not None and size_was_chosen:
        doubts += _doubts_on_offset(task, training, models)
    statuses = {_status_of(task, model) for model in models}
    if task.is_hurried:
        statuses.add(Status.MAX_TIME)
    notes = [*task.notes, *doubts]
    if Status.MAX_TIME in statuses:
        notes.append("max_time was too short to finish, so this is only the best model that had been found")
    search: dict[str, object] = {
        "n_iter_": sum(model.n_iter for model in models),
        "converged_": statuses == {Status.CONVERGED},
    }
    paths = [model.path for model in models if model.path is not None]
    if len(paths) == len(models):
        search["path_"] = paths[0] if len(models) == 1 else paths
    # A plot of the path needs the deviation of every column that was ever on it.
    on_paths = [path.coefs.indices // training.translation.outputs for path in paths]
    record = replace(
        record,
        family=task.family.after_fit(task.rows, models, training),
        encoder=replace(task.columns, coding=with_means(task, record.used)),
        stds=training.spreads(np.unique(np.concatenate([record.used, *on_paths]))),
        notes=notes,
        search=search,
        gap=max((model.gap for model in models if model.gap is not None), default=None),
    )
    record = _with_proxies(record, training, models)
    warnings = [*map(UserWarning, [*task.unstored_warnings, *doubts]), *warnings_of(statuses, gap=record.gap)]
    if size_was_chosen and not len(record.used) and Status.MAX_TIME not in statuses:
        warnings.append(UserWarning(EXPLANATIONS["empty"]))
    return Outcome(record, warnings, Status.MAX_TIME in statuses)


def _doubts_on_offset(task: Task, training: Training, models: Sequence[Model]) -> list[str]:
    loss = sum(model.loss for model in models)
    without = sum(training.loss_without_offset(target, model) for target, model in enumerate(models))
    noise = 2 * without
    if not (task.family.is_estimated or task.family.follows_loss):  # A likelihood's loss may hold a large constant.
        noise = min(noise, len(models))
    if not loss - without > noise * (tuning.BAD_OFFSET + tuning.BAD_OFFSET_ROWS / training.evidence.n_samples):
        return []
    remedy = "it is added to the prediction as it stands, so check its unit and its sign"
    if task.family.largest_offset < np.inf:
        remedy = "it is added to a logarithm, so give the logarithm of the exposure or of the odds"
    return [f"the offset fits far worse than none, with a loss of {loss:.3g} against {without:.3g}; {remedy}"]


def _with_proxies(record: Record, training: Training, models: Sequence[Model]) -> Record:
    coding = record.encoder.coding
    found = find_proxies(training, models, list(coding.categories.values()))
    if found is None:
        return record
    of_columns, of_categories = {}, {}
    for column, others in found.by_feature.items():
        is_term = coding.are_terms(np.array([column, *others]))
        kept = np.array(others)[~is_term[1:]].tolist()  # A model keeps no term that it does not use.
        if is_term[0] or not kept:
            continue
        place = int(coding.sources(np.array(column)))
        if column in coding.categories.get(place, ()):
            of_categories[place] = kept
        else:
            of_columns[column] = kept
    notes = list(record.notes)
    if found.is_cut and (of_columns or of_categories):
        notes.append("only the nearest columns were tried as stand-ins, and there may be more")
    return replace(record, proxies=of_columns, category_proxies=of_categories, notes=notes)


def _status_of(task: Task, model: Model) -> Status:
    """The intercept of a label that never varies runs away, which is the right prediction."""
    is_constant_label = task.family.is_multilabel and model.status == Status.NO_MINIMISER and not len(model.features)
    return Status.CONVERGED if is_constant_label else model.status


def with_means(task: Task, used: Indices) -> Coding:
    """New rows may have gaps where these had none."""
    coding, rows = task.columns.coding, task.rows
    measured = used[~coding.are_indicators(used) & ~coding.are_terms(used)]
    is_table = not isinstance(task.keys, range) or bool(coding.readings)
    if not len(measured) or (not is_table and task.missing in ("auto", "error")):
        return coding
    means = rows.matrix.take(measured).transpose_times(rows.weight) / float(rows.weight.sum())
    return replace(
        coding, means=dict(zip(coding.sources(measured).tolist(), means.tolist(), strict=True)) | coding.means
    )
