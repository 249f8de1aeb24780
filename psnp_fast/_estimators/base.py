"""What all estimators share: their arguments, reading the data, and storing a model."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np
import scipy.sparse as sp
import sklearn.exceptions

from .. import _checks
from .._bounds import Box, checked_box
from .._families.losses import LinearLoss
from .._iteration.settings import MAX_ITER, Settings
from .._loss import targets
from .._matrix.base import Matrix
from .._matrix.convert import as_matrix, is_partitioned
from .._solvers.criterion import Evidence
from .._solvers.session import Structure, working
from .._status import EXPLANATIONS, ConvergenceWarning, Status
from .._table import kinds
from .._table.coding import Coding, learned
from .._table.frames import Frame
from .._training.rows import Rows
from .._training.training import Model, Training, stacked
from .fitted import Fitted

Class = TypeVar("Class", bound=type)

KEEPING = "name it in penalty_weight to keep it without this warning"
MEANINGS = {"cases": "the cases in each cell of a table of counts", "relative": "relative importance, not as repeats"}


@dataclass_transform(kw_only_default=True)
def with_arguments(cls: Class) -> Class:
    """Makes __init__ from the annotations of a class and its bases, so that each argument is written once.

    The defaults are class attributes too, which gives a pickle from an earlier release the arguments that it lacks.
    """
    dataclass(kw_only=True, repr=False, eq=False, match_args=False)(cls)
    return cls


class FitWarning(ConvergenceWarning, sklearn.exceptions.ConvergenceWarning):
    """Filters on either library's ConvergenceWarning catch it."""


def warnings_of(statuses: Sequence[Status], where: str = "") -> list[Warning]:
    return [FitWarning(where + EXPLANATIONS[status]) for status in sorted(set(statuses) - {Status.CONVERGED})]


@with_arguments
class LqEstimator(Fitted):
    """A family says what the loss is (see families.py), and a subclass with `_choose` how alpha is found."""

    penalty_weight: Any = None
    positive: bool = False
    bounds: Any = None
    feature_groups: Any = None
    weighting: str = "auto"
    missing: str = "auto"
    search: str = "fast"
    tol: float | None = None
    max_iter: int = MAX_ITER
    n_threads: int | None = None
    verbose: bool = False

    # The name of the loss in model files and on the command line, and of its mean in reports.
    _loss_name: ClassVar[str]
    _measure_name: ClassVar[str]
    _default_ridge: ClassVar[Any] = 0.0

    if TYPE_CHECKING:
        standardize: bool | str | None = None
        _warnings: list[Warning] = field(init=False)
        _notes: list[str] = field(init=False)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        tags.input_tags.allow_nan = self.missing == "fill"
        return tags

    @contextmanager
    def _fitting(self) -> Iterator[Self]:
        """A blank twin to fit, which then takes this one's place, so that a failure leaves the earlier model."""
        twin = self._blank()
        with working(self.n_threads):
            yield twin
        self.__dict__ = twin.__dict__
        for message in twin.__dict__.pop("_warnings"):
            warnings.warn(message, stacklevel=5)

    def _blank(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update({name: value for name, value in vars(self).items() if not _is_fitted_name(name)})
        twin._warnings, twin._notes = [], []
        return twin

    def _tell(self, note: str) -> None:
        """Say it in a warning now, and in the summary from then on."""
        self._warnings.append(UserWarning(note))
        self._notes.append(note)

    def _read(self, X: Any, y: Any, sample_weight: Any, offset: Any = None, **more: Any) -> Rows:
        """`more` is what a family adds to its target."""
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        names = self._column_labels = _checks.column_names(X)
        X, suspects = self._accepted(X, reset=True), dict[int, str]()
        self._coding = Coding(self.n_features_in_)
        if isinstance(X, Frame):
            sample_weight, suspects = self._without_totals(X, y, sample_weight), self._identifiers(X)
            X = self._learn_columns(X, sample_weight)
            names = names and [names[each] for each in self._coding.sources(np.arange(X.shape[1]))]
        # This comes first, since SciPy's converters and indexing trust the structure.
        matrix = as_matrix("X", X, names)
        X = (
            X
            if isinstance(X, np.ndarray)
            else (X if X.format in ("csr", "csc") else X.tocsr())
            if sp.issparse(X)
            else None
        )
        weight = targets.row_weights(matrix, sample_weight)
        target = self._read_target(matrix, y, weight, **more)
        self._has_offset = offset is not None
        offset = None if offset is None else targets.offsets(matrix, offset, self._n_outputs(target))
        rows = Rows(X, matrix, target, weight, offset, suspects=suspects).understood(
            self.weighting, self._may_repeat(target)
        )
        if sample_weight is not None and self.weighting == "auto" and rows.meaning != "repeats":
            self._notes.append(f"sample_weight is taken as {MEANINGS[rows.meaning]}; `weighting` overrides")
        return rows

    def _learn_columns(self, frame: Frame, sample_weight: Any) -> Any:
        weight = targets.row_weights(as_matrix("X", np.zeros((frame.n_rows, 1))), sample_weight)
        barred = self._coding.ignored
        self._coding, X, notes = learned(frame, weight, getattr(self, "fit_intercept", True), self.missing != "error")
        self._coding.ignored += barred
        for note in notes:
            self._tell(note)
        return X

    def _without_totals(self, frame: Frame, y: Any, sample_weight: Any) -> Any:
        """The weights, with 0 for a last row that sums up the others."""
        target = np.asarray(y) if np.ndim(y) == 1 and not is_partitioned(y) else np.empty(0)
        if target.dtype.kind not in "iuf" or len(target) != frame.n_rows:
            return sample_weight
        columns = [frame.cells(place).values for place in np.flatnonzero(frame.is_numeric)[:8]]
        if not np.isclose(2 * target[-1], target.sum(), 1e-3, 0) or not len(kinds.totals([target * 1.0, *columns], [])):
            return sample_weight
        self._tell("the last row holds the totals of the others, and is left out")
        weight = _checks.weights("sample_weight", 1.0 if sample_weight is None else sample_weight, len(target), "row")
        return np.r_[weight[:-1], 0]

    def _identifiers(self, frame: Frame) -> dict[int, str]:
        """Leave out the numbers that only label rows. Returns a warning for each that may do so, but stays."""
        suspects, numeric = {}, np.flatnonzero(frame.is_numeric)
        named = self.penalty_weight.keys() if hasattr(self.penalty_weight, "keys") else ()
        for place in numeric.tolist() if self._column_labels else ():
            name = frame.names[place]
            is_named = kinds.IDENTIFIER.fullmatch(str(name))
            if name in named or not (is_named or place == 0):
                continue
            cells = frame.cells(place)
            is_free = not self._states_objective and (self.penalty_weight is None or len(named))
            if is_free and kinds.is_identifier(name, cells):
                self._coding.ignored.append(place)
                self._tell(f"column {name!r} looks like an identifier and is left out; {KEEPING}")
            elif kinds.is_running(cells.values) or (
                is_named and not (cells.values % 1).any() and np.ptp(cells.values) > 1
            ):
                suspects[place] = (
                    f"column {name!r} was selected, but looks like an identifier, a code or a running number; "
                    f"drop it, or make it a category. If it is a measurement, {KEEPING}"
                )
        return suspects

    def _per_column(self, name: str, value: Any, default: Any) -> Any:
        """Values by name or in order, repeated for each indicator of a categorical column."""
        n = self.n_features_in_
        value = _checks.by_name(name, value, self._column_labels or range(n), default)
        if name == "feature_groups":
            checked: Any = np.arange(n) if value is None else _checks.numbered(name, value, n, "column")
        else:
            checked = _checks.weights(name, default if value is None else value, n, "column", name != "ridge")
        return checked if self._coding.is_plain else checked[self._coding.sources(np.arange(self._coding.width))]

    def _checked_ridge(self, ridge: Any) -> Any:
        return (
            _checks.choice("ridge", ridge, ["auto"])
            if isinstance(ridge, str)
            else self._per_column("ridge", ridge, 0.0)
        )

    def _structure(self) -> Structure:
        coding, weights = self._coding, self._per_column("penalty_weight", self.penalty_weight, 1.0)
        is_grouped = self.feature_groups is not None or coding.levels
        groups = self._per_column("feature_groups", self.feature_groups, None) if is_grouped else None
        box = checked_box(self.bounds, self.positive, self._column_labels or range(self.n_features_in_))
        if coding.is_plain and not coding.ignored:
            return Structure(weights, box, groups)
        coded = np.arange(coding.width)
        sources, first_gap = coding.sources(coded), coding.width - len(coding.gaps)
        # Whether a value is missing is a candidate of its own, even where the value is forced in.
        weights = np.where(
            np.isin(sources, coding.ignored), np.inf, np.where((coded >= first_gap) & (weights == 0), 1, weights)
        )
        if groups is not None:
            groups[first_gap:] = groups.max() + 1 + np.arange(len(coding.gaps))
        if box is not None:
            # An indicator's sign depends on the reference level, so only a bound for its own column applies to it.
            is_free = (coded >= first_gap) | (coding.are_indicators(coded) & box.is_even)
            box = Box.of(np.where(is_free, -np.inf, box.lower[sources]), np.where(is_free, np.inf, box.upper[sources]))
        return Structure(weights, box, groups)

    def _checked_standardize(self) -> bool | str:
        if not isinstance(self.standardize, str):
            return _checks.flag("standardize", self.standardize)
        if self.standardize != "auto":
            raise ValueError(f"standardize must be True, False or 'auto', got {self.standardize!r}")
        return "auto"

    def _training(self, rows: Rows, factors: Any = 1.0, shares_columns: bool = False) -> Training:
        settings = Settings.checked(search=self.search, tol=self.tol, max_iter=self.max_iter)
        worth, standardize = rows.worth(factors, self.weighting), self._checked_standardize()
        losses = self._losses(rows, worth.weight)
        for target, loss in enumerate(losses if rows.offset is not None else ()):
            loss._shift(rows.offset if len(losses) == 1 else rows.offset[:, target])
        evidence = Evidence(losses[0]._family, worth.weight, 1.0, worth.n_samples, copies=worth.copies)
        return Training(losses, evidence, worth.n_counted, self._structure(), standardize, settings, shares_columns)

    def _subsample(self, rows: Rows, share: Any) -> tuple[Self, Rows]:
        """A twin of an estimator that has read these rows, ready to fit a share of each."""
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self), _warnings=[], _notes=[], verbose=False, warm_start=False)
        weight = np.round(rows.weight * share) if rows.meaning == "cases" else rows.weight * share
        return twin, replace(rows, weight=weight).counted()

    def _store(self, models: Sequence[Model], rows: Rows, training: Training, is_chosen: bool) -> None:
        """`is_chosen` says that the size was the library's choice, so that an empty model is news."""
        self._set_coefficients(*stacked(models, training.loss.n_features))
        self.n_iter_ = sum(model.n_iter for model in models)
        self.converged_ = all(model.status == Status.CONVERGED for model in models)
        if models[0].path is not None:
            self.path_ = models[0].path if len(models) == 1 else [model.path for model in models]
        on_paths = [model.path.coefs.indices // training.loss._outputs for model in models if model.path is not None]
        self._spreads = training.spreads(np.unique(np.concatenate([self._coefficients.indices, *on_paths])))
        self._keep_means(rows)
        self._stand_ins = training.stand_ins(models)
        for place in set(rows.suspects) & set(self._support().tolist()):
            self._tell(rows.suspects[place])
        self._warnings += warnings_of([model.status for model in models])
        self._warnings += [UserWarning(EXPLANATIONS["empty"])] * (is_chosen and not self._coefficients.nnz)
        if doubt := next((model.doubt for model in models if model.doubt), None):
            self._tell(doubt)

    def _keep_means(self, rows: Rows) -> None:
        """New rows may have gaps where these had none."""
        used = self._used()
        if len(used) and (self._column_labels or self.missing == "fill"):
            used = used[~self._coding.are_indicators(used)]
            means = (
                rows.matrix.take(used).transpose_times(rows.weight) / float(rows.weight.sum()) if len(used) else used
            )
            fills = dict(zip(self._coding.sources(used).tolist(), means.tolist(), strict=True)) | self._coding.fills
            self._coding = replace(self._coding, fills=fills)

    def _read_target(self, matrix: Matrix, y: Any, weight: Any) -> Any:
        raise NotImplementedError

    def _losses(self, rows: Rows, weight: Any) -> list[LinearLoss]:
        raise NotImplementedError

    def _n_outputs(self, y: Any) -> int:
        return 1

    def _may_repeat(self, y: Any) -> bool:
        """Whether whole weights could be repeats of these targets."""
        return True

    def _screened(self, rows: Rows) -> Rows:
        """The rows as they are to be fitted."""
        return rows

    def _beside(self, rows: Rows, z: Any) -> Rows:
        """Other rows, for which a fitted model predicts z, as they are to be fitted."""
        return rows

    def _judge(self, rows: Rows) -> Training | None:
        """What the default rule should read the evidence from, if not from the loss that is then fitted."""
        return None

    @property
    def _states_objective(self) -> bool:
        """If the user has fixed what is minimised, the library may not rescale or reweigh anything."""
        raise NotImplementedError

    def _choose(self, rows: Rows) -> None:
        """Fit rows that have been read."""
        raise NotImplementedError

    def _class_factors(self, rows: Rows) -> Any:
        return 1.0

    def _strata(self, rows: Rows) -> Any:
        """The numbers of the kinds of row that every fold and subsample should have in proportion, or None."""
        return None


def _is_fitted_name(name: str) -> bool:
    private = (
        "_coefficients", "_category_levels", "_spreads", "_cv_table", "_cv_summary", "_frequencies", "_roles",
        "_goes_by_index", "_notes", "_has_offset", "_coding", "_stored_coding", "_baselines", "_stand_ins",
        "_stratum_labels",
    )  # fmt: skip
    return (name.endswith("_") and not name.startswith("_")) or name in private
