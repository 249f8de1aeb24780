"""Cox's model as an estimator: survival targets, the concordance, and survival curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._families.losses import Cox, LinearLoss
from .._loss import targets
from .._matrix.base import Matrix
from .._table.spelling import matched
from .._training.rows import Rows
from .._training.training import Model, Training, predictions
from .._types import Floats, Indices
from .base import LqEstimator, with_arguments

# The most steps kept of one stratum's survival curve.
MOST_STEPS = 10_000


class NoPairs(ValueError):
    """No two rows can be compared."""


@with_arguments
class CoxFamily(LqEstimator):
    """Inside a fit, y has the columns start, stop, event and stratum."""

    ties: str = "breslow"

    _loss_name, _measure_name, _default_ridge = "cox", "minus the mean log partial likelihood", "auto"

    def predict(self, X: Any, lazy: bool = False, *, offset: Any = None) -> Floats:
        """The logarithm of each row's relative hazard: higher means an earlier event."""
        return self._predictions(X, lazy, offset)[:, 0]

    def predict_survival(self, X: Any, times: Any, *, strata: Any = None, offset: Any = None) -> Floats:
        """Each row's chance of no event up to each time, if its columns stay as they are: (rows, times)."""
        z, times = self.predict(X, offset=offset), np.atleast_1d(_checks.real_array("times", times))
        if "_baselines" not in vars(self):
            raise ValueError("this model was stored without its baseline hazard, by an earlier release; fit it again")
        times, labels = _checks.vector("times", times, len(times), "time"), [label for label, _, _ in self._baselines]
        logs = np.array(
            [np.r_[-np.inf, own][np.searchsorted(known, times, "right")] for _, known, own in self._baselines]
        )
        if (strata is None) != (labels == [None]):
            raise ValueError(f"strata must be given exactly if it was in fitting, where its labels were {labels}")
        places = np.zeros(len(z), np.int64)
        if strata is not None:
            given = np.full(len(z), strata, object) if np.ndim(strata) == 0 else strata
            seen, numbers = _numbered(given, len(z))
            if -1 in (known := matched(seen, labels)):
                raise ValueError(f"strata has the label {seen[known.index(-1)]!r}, which was not seen in fitting")
            places = np.array(known)[numbers]
        return np.exp(-np.exp(np.minimum(logs[places] + z[:, None], 700)))

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None, strata: Any = None) -> float:
        """Harrell's concordance: the share of comparable pairs in which the earlier event has the higher risk."""
        risk = self.predict(X, offset=offset)
        weight = _checks.weights("sample_weight", 1.0 if sample_weight is None else sample_weight, len(risk), "row")
        return concordance(follow_up(y, len(risk))[0], _numbered(strata, len(risk))[1], risk, weight)

    def _accepted(self, X: Any, reset: bool) -> Any:
        if reset:
            targets.refuse_partitioned_survival(X)
        return super()._accepted(X, reset)

    def _read_target(self, matrix: Matrix, y: Any, weight: Any, strata: Any = None) -> Any:
        columns, is_from_r = follow_up(y, matrix.shape[0])
        if is_from_r:
            self._tell("the events are coded 1 and 2, and are read as in R: 2 is an event, and 1 a censored row")
        self._stratum_labels, numbers = _numbered(strata, len(columns))
        return np.c_[columns, numbers]

    def _losses(self, rows: Rows, weight: Any) -> list[LinearLoss]:
        start, stop, event, strata = rows.y.T
        entries, groups = start if start[0] > -np.inf else None, strata if strata.any() else None
        return [Cox(rows.matrix, stop, event, sample_weight=weight, ties=self.ties, start=entries, strata=groups)]

    def _strata(self, rows: Rows) -> Any:
        return rows.y[:, 2]

    def _store(self, models: Sequence[Model], rows: Rows, training: Training, is_chosen: bool) -> None:
        super()._store(models, rows, training, is_chosen)
        loss = training.functions[0].rows
        assert loss.follow_up is not None
        z = predictions(rows, models)[:, 0] - (0 if loss.offset is None else loss.offset)
        steps, logs = loss.follow_up.steps(loss.weight > 0), loss.at(z, np.zeros(1)).state.log_hazards()
        # For each stratum: its label, the times of its events, and the logarithm of its cumulative hazard at each.
        self._baselines: list[tuple[Any, list[float], list[float]]] = []
        numbers = rows.y[np.sort(np.unique(rows.y[:, 3], return_index=True)[1]), 3].astype(np.intp)
        for own in np.split(np.arange(len(logs)), np.flatnonzero(np.diff(steps.strata)) + 1):
            label, own = self._stratum_labels[numbers[steps.strata[own[0]]]], own[logs[own] > -np.inf][::-1]
            kept = np.unique(np.linspace(0, len(own) - 1, min(len(own), MOST_STEPS)).round().astype(np.intp))
            self._baselines.append(
                (label, steps.times[own][kept].tolist(), np.logaddexp.accumulate(logs[own])[kept].tolist())
            )


def _numbered(strata: Any, n_rows: int) -> tuple[list[Any], Indices]:
    """The distinct labels, and each row's place among them."""
    if strata is None:
        return [None], np.zeros(n_rows, np.int64)
    numbers = _checks.numbered("strata", strata, n_rows, "row")
    labels = np.asarray(strata, object).ravel()[np.unique(numbers, return_index=True)[1]]
    plain = [each.item() if isinstance(each, np.generic) else each for each in labels]
    return [each if isinstance(each, str | int | float) else str(each) for each in plain], numbers


def follow_up(y: Any, n_rows: int) -> tuple[Floats, bool]:
    """The columns start, stop and event; and whether the events were coded 1 and 2.

    They come from two or three columns, or from scikit-survival's record array, whose event field is boolean.
    """
    fields, names = getattr(getattr(y, "dtype", None), "names", None) or (), set(_checks.column_names(y) or ())
    if len(fields) == 2:
        is_event = [y.dtype[name].kind == "b" for name in fields]
        if sum(is_event) != 1:
            raise ValueError(
                f"y, a record array, must have one boolean field for the event and one for the time: {fields}"
            )
        y = np.column_stack([_checks.real_array("y", y[fields[is_event.index(role)]]) for role in (False, True)])
    for order in (["time", "event"], ["start", "stop", "event"]):
        y = y[order] if names == set(order) else y
    array = _checks.real_array("y", y)
    if array.shape not in ((n_rows, 2), (n_rows, 3)):
        raise ValueError(
            f"y must have two columns, time and event, or three, start, stop and event, for each of {n_rows} rows, "
            f"got shape {array.shape}"
        )
    columns = np.c_[np.full(n_rows, -np.inf), _checks.vector("y", array, n_rows, "row", outputs=array.shape[1])][:, -3:]
    is_from_r = np.unique(columns[:, 2]).tolist() == [1, 2]
    columns[:, 2] -= is_from_r
    if not np.isin(columns[:, 2], (0, 1)).all():
        raise ValueError("y's last column must be 1 for an event and 0 for a censored row; is time first?")
    return columns, is_from_r


def concordance(columns: Floats, strata: Indices, risk: Floats, weight: Floats) -> float:
    """An event is compared with the rows of its stratum that are still at risk after it. Equal risks count a half."""
    # A row that enters late is taken back, by a censored copy of negative weight, from the events before its start.
    (start, stop, event), late = columns.T, np.flatnonzero(columns[:, 0] > -np.inf)
    time, event, weight = np.r_[stop, start[late]], np.r_[event, 0 * late], np.r_[weight, -weight[late]]
    stage = np.unique(2 * np.unique(time, return_inverse=True)[1] + (event == 0), return_inverse=True)[1]
    rank, strata = np.unique(np.r_[risk, risk[late]], return_inverse=True)[1], np.r_[strata, strata[late]]
    bits, events = int(rank.max()).bit_length(), weight * event
    pairs = _later_pairs(strata, stage, events, weight)
    if pairs <= 1e-12 * events.sum() * weight.max():
        raise NoPairs("y has no event that is earlier than another row's time, so there is no concordance")
    rank = rank + (strata << bits)
    agreeing = _later_pairs(rank, stage, events, weight) / 2
    # Two ranks first differ in exactly one bit, so each ordered pair is met once.
    for bit in range(bits):
        is_high = rank >> bit & 1
        agreeing += _later_pairs(rank >> bit + 1, stage, events * is_high, weight * (1 - is_high))
    return agreeing / pairs


def _later_pairs(group: Indices, stage: Indices, first: Floats, second: Floats) -> float:
    """The sum of first[i] * second[j] over pairs in one group in which j has the later stage."""
    width = int(stage.max()) + 1
    keys = group.astype(np.int64) * width + stage
    order = np.argsort(keys, kind="stable")
    keys, totals = keys[order], np.r_[0, np.cumsum(second[order])]
    later = totals[np.searchsorted(keys, (keys // width + 1) * width)] - totals[np.searchsorted(keys, keys, "right")]
    return float(first[order] @ later)
