"""A task is everything that one fit works on, once the data and the arguments have been checked."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._dask.pairing import together
from .._loss.families import Family
from .._loss.families.base import Screened
from .._matrix.missing import Missing
from .._preprocessing.encoder import Encoder
from .._selection.criterion import Evidence
from .._selection.rows import Rows
from .._selection.training import Rules, Targets, Training
from .._selection.weights import class_factors, worth_of
from .._utils.threads.deadline import time_share
from .._utils.types import PerRow
from .model.record import Record

# The share of max_time that a family may spend on screening the rows, as for outliers.
SCREENING_TIME = 0.5


@dataclass(frozen=True)
class Given:
    """The arguments of `fit`, untouched."""

    X: Any
    y: Any
    sample_weight: ArrayLike | None = None
    offset: ArrayLike | None = None
    groups: ArrayLike | None = None
    strata: ArrayLike | None = None
    requested: Mapping[str, object] = field(default_factory=dict)  # by a scorer

    def in_step(self) -> "Given":
        """With the Dask collections among them computed in one run, so that their rows are paired."""
        X, y, weight, offset, groups, *requested = together(
            self.X, self.y, self.sample_weight, self.offset, self.groups, *self.requested.values()
        )
        return Given(X, y, weight, offset, groups, self.strata, dict(zip(self.requested, requested, strict=True)))

    @property
    def metadata(self) -> dict[str, object]:
        """What a scorer may ask for."""
        own = {"sample_weight": self.sample_weight, "offset": self.offset, "groups": self.groups, "strata": self.strata}
        return dict(self.requested) | own


class Statement(NamedTuple):
    """How much of the objective the user has fixed. What is fixed must not be rescaled, reweighted or left out."""

    has_alpha: bool
    has_size: bool = False

    @property
    def states_objective(self) -> bool:
        return self.has_alpha or self.has_size


@dataclass(frozen=True)
class Task:
    family: Family
    rows: Rows
    groups: ArrayLike | None  # a label for each of the rows, as the user gave them; or None
    columns: Encoder
    keys: Sequence[Hashable]  # by which arguments name the columns of X
    rules: Rules
    statement: Statement
    has_intercept: bool
    weighting: str
    class_weight: object
    missing: Missing
    given: Given
    is_verbose: bool = False
    earlier: Record | None = None  # a model to start from
    notes: Sequence[str] = ()  # for the summary
    warnings: Sequence[str] = ()  # for the summary too
    unstored_warnings: Sequence[str] = ()  # warnings that quote cells, and so must stay out of the model
    suspects: Mapping[int, str] = field(default_factory=dict)  # columns that get a warning if they are selected
    is_hurried: bool = False  # whether max_time cut short the work that led to these rows, or to their candidates

    def with_screened(self, screened: Screened) -> "Task":
        return replace(self, family=screened.family, rows=screened.rows, notes=[*self.notes, *screened.notes])

    def ready_to_fit(self) -> "Task":
        """Without the rows of weight 0, and with the others as the family wants them fitted."""
        return replace(self, rows=self.rows.without_weightless())._screened()

    def _screened(self) -> "Task":
        with time_share(SCREENING_TIME) as limit:
            screened = self.family.screen(self.rows, self.has_intercept, self.statement.has_alpha, self._prepare_rows)
        return replace(self.with_screened(screened), is_hurried=limit.has_interrupted)

    def subsample(self, share: PerRow) -> "Task":
        """A quiet task on a share of each row."""
        weight = self.rows.weight * share
        rows = replace(self.rows, weight=np.round(weight) if self.rows.meaning == "cases" else weight)
        rows = rows.without_weightless()
        groups = self.groups
        if groups is not None and rows.positions is not None:
            groups = np.asarray(groups)[rows.positions]
        quiet = replace(self, groups=groups, is_verbose=False, earlier=None)
        return quiet.with_screened(self.family.on_subsample(rows))

    def prepare(self, shares_columns: bool = False) -> Training:
        return self._prepare_rows(self.family, self.rows, self._class_factors(), shares_columns)

    def prepare_part(self, whole: Training, factor: PerRow) -> Training:
        """`whole` on some of its rows, which are screened anew. This task must not have been made ready to fit."""
        rows = self.rows.without_weightless()
        part = replace(self, rows=replace(rows, weight=rows.weight * factor))._screened()
        return whole.with_targets(*self._targets(part.family, part.rows, part._class_factors()))

    def prepare_judge(self) -> Training | None:
        """What the default rule should read the evidence from, if not from the training that is then fitted."""
        rows = self.rows.with_capped_weights()
        if self.class_weight is not None:
            # Class weights say which errors cost most, and would only blur the evidence.
            return self._prepare_rows(self.family, rows, np.sign(self._class_factors()))
        other = self.family.evidence_from(rows)
        if other is not None:
            return self._prepare_rows(other.family, other.rows)
        return None if rows is self.rows else self._prepare_rows(self.family, rows)

    def _class_factors(self) -> PerRow | float:
        if self.class_weight is None:
            return 1.0
        if self.family.is_multilabel:
            raise ValueError(
                "class_weight needs one class for each row, but y is a matrix of labels; use sample_weight"
            )
        classes = self.family.classes  # type: ignore[attr-defined]
        return class_factors(self.class_weight, classes, self.rows, self.weighting, self.statement.states_objective)

    def _prepare_rows(
        self, family: Family, rows: Rows, factors: PerRow | float = 1.0, shares_columns: bool = False
    ) -> Training:
        return Training(rows.matrix, *self._targets(family, rows, factors), self.rules, shares_columns)

    def _targets(self, family: Family, rows: Rows, factors: PerRow | float) -> tuple[Targets, Evidence]:
        worth = worth_of(rows, factors, self.weighting)
        # Bounds are in the targets' own units.
        may_scale = not self.statement.states_objective and not self.rules.has_bounds
        scales = family.target_scales(rows, worth.weight, self.has_intercept) if may_scale else 1.0
        losses = family.row_losses(rows.matrix, rows.y / scales, worth.weight, self.has_intercept)
        if rows.meaning != "relative":
            losses = [loss.counting_cases(1 / worth.n_repeats) for loss in losses]
        if rows.offset is not None:
            offsets = [rows.offset / scales] if len(losses) == 1 else [rows.offset[:, k] for k in range(len(losses))]
            losses = [family.with_offset(loss, offset) for loss, offset in zip(losses, offsets, strict=True)]
        evidence = Evidence(family, worth.weight, total_weight=1.0, n_samples=worth.n_samples, copies=worth.copies)
        return Targets(losses, scales, worth.n_counted), evidence
