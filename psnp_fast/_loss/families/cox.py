"""Cox's proportional hazards, scored by concordance. Inside a fit, y has the columns start, stop, event and stratum."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._utils import checks
from ..._utils.status import warn_user
from ..._utils.types import Floats, Indices, Label, PerRow, as_label
from ..risk_sets import LAST_DIGITS, FollowUp, with_ties_joined
from ..rowwise import Kind, RowFit, RowLoss
from ..targets import NothingToFit
from .base import Family, LearnedTarget, Observed, option

# The most steps kept of one stratum's survival curve.
MOST_STEPS = 10_000
# A time that is asked for may be off by this share of its size and of the times' span, as single precision is.
ASKED_ROUNDING = 1e-7

# A stratum's label, the times of its events, and the logarithm of its cumulative hazard at each.
Baseline = tuple[Label | None, list[float], list[float]]
# It returns the place of each new label among the known ones, or -1.
MatchLabels = Callable[[Sequence[Label | None], Sequence[Label | None]], list[int]]


@dataclass(frozen=True, eq=False)
class CoxFamily(Family):
    """
    Parameters
    ----------
    ties : {"breslow", "efron"}
        How events at one time are treated. R's `coxph` uses Efron's rule.
    """

    ties: str = option("breslow", flag="breslow or efron")
    stratum_labels: Sequence[Label | None] = (None,)
    baselines: list[Baseline] | None = None
    last_times: list[float] | None = None  # up to which any row was followed, for each baseline
    has_codes_of_r: bool = False  # whether an event was 2, and a censored row 1

    name = "cox"
    measure = "minus the mean log partial likelihood"
    measure_has_zero = False
    default_ridge = "auto"
    largest_offset = 250.0
    is_survival = True

    def read_target(self, matrix: Matrix, y: ArrayLike, weight: PerRow, strata: ArrayLike | None) -> LearnedTarget:
        columns, is_from_r = _start_stop_and_event(y, matrix.shape[0], expects_codes_of_r=False)
        labels, numbers = _numbered(strata, len(columns))
        y = np.c_[columns, numbers]
        self.row_loss(matrix, y, weight, False)  # A fault must be found while the rows still have their positions.
        warning = "the events are coded 1 and 2, and are read as in R: 2 is an event, and 1 a censored row"
        learned = replace(self, stratum_labels=labels, has_codes_of_r=is_from_r)
        return LearnedTarget(learned, y, [warning] if is_from_r else [])

    def kinds_of_row(self, y: PerRow) -> PerRow:
        return y[:, 2]

    def row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, has_intercept: bool) -> RowLoss:
        start, stop, event, strata = np.asarray(y).T
        has_late_entries = start[0] > -np.inf
        return self.loss_of(
            matrix, start if has_late_entries else None, stop, event, strata if strata.any() else None, weight
        )

    def loss_of(
        self,
        matrix: Matrix,
        start: ArrayLike | None,
        stop: ArrayLike,
        event: ArrayLike,
        strata: ArrayLike | None,
        weight: Floats,
    ) -> RowLoss:
        times, events = matrix.row_vector("time", stop), matrix.row_vector("event", event)
        if not np.isin(events, (0, 1)).all():
            found = events[~np.isin(events, (0, 1))][0]
            raise ValueError(f"event must be 1 for an event and 0 for a censored row, got {found:g}; is time first?")
        if times.min() < 0 and start is None:
            raise checks.RowError(f"time must not be negative, got {times.min():g}", int(times.argmin()))
        if not events @ weight:
            raise NothingToFit("event is 0 in every row of positive weight: with no events there is nothing to fit")
        starts = None
        if start is None:
            times = with_ties_joined(times)
        else:
            starts, times = with_ties_joined(np.array([matrix.row_vector("start", start), times]))
        if starts is not None and (is_empty := (starts >= times) & (weight > 0)).any():
            row = int(np.argmax(is_empty))
            raise checks.RowError(f"start must be before the stop time, got {starts[row]:g} and {times[row]:g}", row)
        numbers = None if strata is None else checks.numbered("strata", strata, len(times), "row")
        is_efron = checks.choice("ties", self.ties, ["breslow", "efron"]) == "efron"
        return RowLoss(Kind.COX, events, weight, False, follow_up=FollowUp(times, starts, numbers, is_efron))

    def influence(self, rows: RowLoss, fit: RowFit, column: Floats) -> Floats:
        """A row acts through how far it is from the mean of each risk set that it is in (Lin and Wei)."""
        return fit.state.hessian_times(column, False) - rows.weight * rows.target * (column - fit.state.risk_means())

    def fault_of(self, rows: RowLoss) -> str | None:
        return None if rows.target @ rows.weight else "its training rows have no events"

    def held_out(self, train: PerRow, test: PerRow) -> list[tuple[float, PerRow]]:
        # A few test rows make poor risk sets, so they join the training rows' (Verweij and van Houwelingen).
        return [(1.0, np.maximum(train, np.minimum(train + test, 1))), (-1.0, train)]

    def after_fit(self, loss: RowLoss, y: PerRow, predict: Callable[[], PerRow]) -> Self:
        """Estimate the baseline hazard of each stratum."""
        assert loss.follow_up is not None
        z = predict()[:, 0] - (0 if loss.offset is None else loss.offset)
        steps = loss.follow_up.steps(loss.weight > 0)
        log_hazards = loss.at(z, np.zeros(1)).state.log_hazards()
        # The loss has numbered the strata of these rows afresh, in the order of their first rows.
        first_rows = np.sort(np.unique(y[:, 3], return_index=True)[1])
        labels = [self.stratum_labels[int(number)] for number in y[first_rows, 3]]
        baselines, last_times = [], []
        for own in np.split(np.arange(len(log_hazards)), np.flatnonzero(np.diff(steps.strata)) + 1):
            label = labels[steps.strata[own[0]]]
            with_events = own[log_hazards[own] > -np.inf][::-1]
            cumulative = np.logaddexp.accumulate(log_hazards[with_events])
            count = len(with_events)
            kept = np.unique(np.linspace(0, count - 1, min(count, MOST_STEPS)).round().astype(np.intp))
            baselines.append((label, steps.times[with_events][kept].tolist(), cumulative[kept].tolist()))
            last_times.append(float(steps.times[own[0]]))
        return replace(self, baselines=baselines, last_times=last_times)

    def survival(self, z: Floats, times: ArrayLike, strata: ArrayLike | None, match: MatchLabels) -> Floats:
        """Return each row's probability of no event up to each time, or NaN past the end of its stratum's follow-up."""
        if self.baselines is None:
            raise ValueError("this model was stored without its baseline hazard, by an earlier release; fit it again")
        times = np.atleast_1d(checks.real_array("times", times))
        times = checks.vector("times", times, len(times), "time")
        places = _places_of_strata(strata, [label for label, _, _ in self.baselines], len(z), match)
        needed, places = np.unique(places, return_inverse=True)
        by_stratum = np.empty((len(needed), len(times)))
        for row, place in enumerate(needed):
            _, known, logs = self.baselines[place]
            span = known[-1] - known[0] if known else 0.0
            rounding = ASKED_ROUNDING * np.minimum(np.abs(times), span) + LAST_DIGITS * np.abs(times)
            by_stratum[row] = np.r_[-np.inf, logs][np.searchsorted(known, times + rounding, "right")]
        if self.last_times is not None:
            ends = np.array(self.last_times)[needed]
            is_unknown = times - ASKED_ROUNDING * np.abs(times) > ends[:, None]
            by_stratum[is_unknown] = np.nan
            if is_unknown.any():
                stratum = self.baselines[needed[ends.argmin()]][0]
                where = "" if stratum is None else f" in the stratum {stratum!r}"
                warn_user(
                    f"times go up to {times.max():g}, but follow-up{where} ended at {ends.min():g}; nothing is known "
                    "of later events, so the curve is NaN from there. Are the times in the unit of the fit?"
                )
        return np.exp(-np.exp(np.minimum(by_stratum[places] + z, 700)))

    def score(self, seen: Observed) -> float:
        n_rows = len(seen.z)
        weight = checks.weights("sample_weight", 1.0 if seen.weight is None else seen.weight, n_rows, "row")
        columns, _ = _start_stop_and_event(seen.y, n_rows, self.has_codes_of_r)
        _, strata = _numbered(seen.strata, n_rows)
        return concordance(columns, strata, seen.z[:, 0], weight)

    def _figures(self, seen: Observed) -> str:
        try:
            return f"concordance {self.score(seen):.4f}"
        except NoPairs:
            return "no pairs to score"


def _numbered(strata: ArrayLike | None, n_rows: int) -> tuple[list[Label | None], Indices]:
    """Return the distinct labels, and each row's place among them."""
    if strata is None:
        return [None], np.zeros(n_rows, np.int64)
    numbers = checks.numbered("strata", strata, n_rows, "row")
    first_rows = np.unique(numbers, return_index=True)[1]
    return [as_label(label) for label in np.asarray(strata, object).ravel()[first_rows]], numbers


def _places_of_strata(strata: ArrayLike | None, labels: list[Label | None], n_rows: int, match: MatchLabels) -> Indices:
    if (strata is None) != (labels == [None]):
        raise ValueError(f"strata must be given exactly if it was in fitting, where its labels were {labels}")
    if strata is not None and np.ndim(strata) == 0:
        strata = np.full(n_rows, strata, object)
    seen, numbers = _numbered(strata, n_rows)
    places = match(seen, labels)
    if -1 in places:
        raise ValueError(f"strata has the label {seen[places.index(-1)]!r}, which was not seen in fitting")
    return np.array(places)[numbers]


def _start_stop_and_event(y: ArrayLike, n_rows: int, expects_codes_of_r: bool) -> tuple[Floats, bool]:
    """Return y as three columns, and whether the events were coded 1 and 2, which one code alone cannot show."""
    array = _in_order(y)
    if array.shape not in ((n_rows, 2), (n_rows, 3)):
        raise ValueError(
            f"y must have two columns, time and event, or three, start, stop and event, for each of {n_rows} rows, "
            f"got shape {array.shape}"
        )
    columns = checks.vector("y", array, n_rows, "row", outputs=array.shape[1])
    if columns.shape[1] == 2:
        columns = np.c_[np.full(n_rows, -np.inf), columns]
    codes = set(np.unique(columns[:, 2]).tolist())
    is_from_r = codes <= {1, 2} if expects_codes_of_r else codes == {1, 2}
    if is_from_r:
        columns[:, 2] -= 1
    if not np.isin(columns[:, 2], (0, 1)).all():
        raise ValueError("y's last column must be 1 for an event and 0 for a censored row; is time first?")
    return columns, is_from_r


def _in_order(y: ArrayLike) -> Floats:
    """Order named columns, or the fields of scikit-survival's record array, whose event is boolean."""
    if isinstance(y, np.ndarray) and y.dtype.names and len(y.dtype.names) == 2:
        time, event = sorted(y.dtype.names, key=lambda name: y[name].dtype == bool)
        if y[time].dtype == bool or y[event].dtype != bool:
            raise ValueError(
                f"y, a record array, must have one boolean field for the event and one for the time: {y.dtype.names}"
            )
        return np.column_stack([checks.real_array("y", y[time]), y[event]])
    array, names = checks.real_array("y", y), checks.column_names(y) or []
    for order in (["time", "event"], ["start", "stop", "event"]):
        if set(names) == set(order):
            return array[:, [names.index(name) for name in order]]
    return array


class NoPairs(ValueError):
    """No two rows can be compared."""


def concordance(columns: Floats, strata: Indices, risk: Floats, weight: Floats) -> float:
    """Return Harrell's concordance: the share of comparable pairs in which the earlier event has the higher risk.

    An event is compared with the rows of its stratum that are still at risk after it. Equal risks count a half.
    """
    start, time, event = columns.T
    # A row that enters late is taken back, by a censored copy of negative weight, from the events before its start.
    late = np.flatnonzero(start > -np.inf)
    time = with_ties_joined(np.r_[time, start[late]])
    event = np.r_[event, np.zeros(len(late))]
    weight = np.r_[weight, -weight[late]]
    strata = np.r_[strata, strata[late]]
    rank = _ranks(np.r_[risk, risk[late]])
    # At one time, the events come before the censored rows.
    stage = _ranks(2 * _ranks(time) + (event == 0))
    events = weight * event
    pairs = _later_pairs(strata, stage, events, weight)
    if pairs <= 1e-12 * events.sum() * weight.max():
        raise NoPairs("y has no event that is earlier than another row's time, so there is no concordance")
    bits = int(rank.max()).bit_length()
    rank = rank + (strata << bits)
    agreeing = _later_pairs(rank, stage, events, weight) / 2
    # Two ranks first differ in exactly one bit, so each ordered pair is met once.
    for bit in range(bits):
        is_high = rank >> bit & 1
        agreeing += _later_pairs(rank >> bit + 1, stage, events * is_high, weight * (1 - is_high))
    return agreeing / pairs


def _later_pairs(group: Indices, stage: Indices, first: Floats, second: Floats) -> float:
    """Return the sum of first[i] * second[j] over pairs in one group in which j has the later stage."""
    width = int(stage.max()) + 1
    keys = group.astype(np.int64) * width + stage
    order = np.argsort(keys, kind="stable")
    keys, totals = keys[order], np.r_[0, np.cumsum(second[order])]
    later = totals[np.searchsorted(keys, (keys // width + 1) * width)] - totals[np.searchsorted(keys, keys, "right")]
    return float(first[order] @ later)


def _ranks(values: Floats | Indices) -> Indices:
    return np.unique(values, return_inverse=True)[1]
