"""What all estimators share: their arguments, reading X, storing a model, and predicting."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import numpy as np
import scipy.sparse as sp
import sklearn.exceptions
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils.validation import check_is_fitted, validate_data

from .. import _checks
from .._iteration.settings import MAX_ITER, Settings
from .._loss import targets
from .._loss.families import LinearLoss
from .._matrix.base import Matrix
from .._matrix.convert import as_matrix, is_operator, is_partitioned
from .._matrix.pairing import together
from .._report.summary import Summary, summarise
from .._solvers.criterion import Evidence
from .._solvers.session import Structure, working
from .._status import EXPLANATIONS, ConvergenceWarning, Status
from .._threads import thread_scope
from .._types import Floats, Indices
from . import encoding
from .rows import Rows
from .training import Model, Training, stacked

Class = TypeVar("Class", bound=type)

MEANINGS = {"cases": "the cases in each cell of a table of counts", "relative": "relative importance, not as repeats"}
FORGOTTEN_OFFSET = "this model was fitted with an offset, but none is given; pass offset=, or offset=0 to leave it out"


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


class Predicted(NamedTuple):
    """Stands in for held-out rows that cannot be picked from X, when a scorer asks for their predictions."""

    z: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return self.z.shape


@with_arguments
class LqEstimator(BaseEstimator):
    """A family says what the loss is (see families.py), and a subclass with `_choose` how alpha is found."""

    standardize: bool = True
    penalty_weight: Any = None
    positive: bool = False
    feature_groups: Any = None
    weighting: str = "auto"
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
        _warnings: list[Warning] = field(init=False)
        _notes: list[str] = field(init=False)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.target_tags.required = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "coef_" in state:
            state["_coefficients"], state["_is_flat"] = self._sparse_coef(), np.ndim(state.pop("coef_")) == 1
        return state

    @cached_property
    def coef_(self) -> Any:
        """Dense, and made when first read, since a fitted model keeps only its non-zeros."""
        check_is_fitted(self, "_coefficients")
        return self._coefficients.toarray()[0 if self._is_flat else slice(None)]

    def _sparse_coef(self) -> sp.csr_array:
        """A row for each output. A `coef_` that has been read may also have been written to, so it comes first."""
        check_is_fitted(self)
        return sp.csr_array(np.atleast_2d(self.coef_)) if "coef_" in vars(self) else self._coefficients

    def _set_coefficients(self, coefficients: sp.csr_array, intercepts: Floats) -> None:
        coefficients.eliminate_zeros()
        self._coefficients = coefficients
        self._is_flat = coefficients.shape[0] == 1 and not is_classifier(self)
        self.intercept_: Any = float(intercepts[0]) if self._is_flat else intercepts

    @property
    def _levels(self) -> encoding.Levels:
        return vars(self).get("_category_levels", {})

    def _sources(self) -> Indices | None:
        """The column of X behind each coefficient, if categories make them differ."""
        return encoding.sources(self._levels, self.n_features_in_) if self._levels else None

    def _support(self) -> Indices:
        used, sources = np.unique(self._sparse_coef().indices).astype(np.intp), self._sources()
        return used if sources is None else np.unique(sources[used])

    def get_support(self, indices: bool = False) -> Any:
        """A mask of the selected columns of X, or their positions. With several classes, those of any class."""
        support = self._support()
        if indices:
            return support
        mask = np.zeros(self.n_features_in_, bool)
        mask[support] = True
        return mask

    def _names(self, columns: Any) -> Any:
        if hasattr(self, "feature_names_in_"):
            return self.feature_names_in_[columns]
        return np.array([f"x{column}" for column in columns], object)

    @property
    def selected_features_(self) -> Any:
        """The names of the selected features: a DataFrame's column names, or else x0, x1 and so on."""
        return self._names(self._support())

    @property
    def coef_names_(self) -> Any:
        """The name of each entry of `coef_`. A categorical column has one, such as "colour=red", for each level."""
        check_is_fitted(self)
        return np.array(encoding.encoded_names(self._levels, self._names(np.arange(self.n_features_in_))), object)

    def summary(self) -> Summary:
        """The selected features, ranked by standardised effect. Print it, or pass its `rows` to a DataFrame."""
        return summarise(self)

    @contextmanager
    def _fitting(self) -> Iterator[Self]:
        """A blank twin to fit, which then takes this one's place, so that a failure leaves the earlier model."""
        twin = self._blank()
        with working(self.n_threads):
            yield twin
        self.__dict__ = twin.__dict__
        for message in twin.__dict__.pop("_warnings"):
            warnings.warn(message, stacklevel=4)

    def _blank(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update({name: value for name, value in vars(self).items() if not _is_fitted_name(name)})
        twin._warnings, twin._notes = [], []
        return twin

    def _tell(self, note: str) -> None:
        """Say it in a warning now, and in the summary from then on."""
        self._warnings.append(UserWarning(note))
        self._notes.append(note)

    def _read_features(self, X: Any, reset: bool) -> tuple[Any, Matrix]:
        """X in a form whose rows can be picked, or None; and its checked matrix."""
        names = _checks.column_names(X)
        if isinstance(X, Matrix) or is_partitioned(X) or is_operator(X):
            matrix = as_matrix("X", X)
            validate_data(self, X._meta if names else matrix, reset=reset, skip_check_array=True)
            return None, matrix
        if hasattr(X, "iloc") and X.ndim == 2 and 0 not in X.shape:
            validate_data(self, X, reset=reset, skip_check_array=True)
            if reset:
                self._category_levels = encoding.find_levels(X)
            X = self._encoded(X, reset)
        elif not reset and self._levels:
            X = self._encoded(validate_data(self, X, reset=False, dtype=object, ensure_all_finite=False), reset)
        else:
            if not sp.issparse(X):
                _checks.refuse_lossy_cast("X", X)
            dtype = None if sp.issparse(X) else [np.float64, np.float32]
            X = validate_data(self, X, reset=reset, accept_sparse=True, dtype=dtype, ensure_all_finite=False)
        # This comes first, since SciPy's converters and indexing trust the structure.
        matrix = as_matrix("X", X, names)
        return X.tocsr() if sp.issparse(X) and X.format not in ("csr", "csc") else X, matrix

    def _encoded(self, frame: Any, reset: bool) -> Any:
        if self._levels:
            return encoding.encode(frame, self._levels, None if reset else self._support())
        is_sparse = hasattr(frame, "sparse") and all(dtype.fill_value == 0 for dtype in frame.dtypes)
        return frame.sparse.to_coo() if is_sparse else _checks.real_array("X", frame)

    def _read(self, X: Any, y: Any, sample_weight: Any, offset: Any = None) -> Rows:
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        labels = _checks.column_names(X)
        X, matrix = self._read_features(X, reset=True)
        self._column_labels = labels
        weight = targets.row_weights(matrix, sample_weight)
        target = self._read_target(matrix, y, weight)
        self._has_offset = offset is not None
        offset = None if offset is None else targets.offsets(matrix, offset, self._n_outputs(target))
        rows = Rows(X, matrix, target, weight, offset).understood(self.weighting, self._may_repeat(target))
        if sample_weight is not None and self.weighting == "auto" and rows.meaning != "repeats":
            self._notes.append(f"sample_weight is taken as {MEANINGS[rows.meaning]}; `weighting` overrides")
        return rows

    def _per_column(self, name: str, value: Any, default: Any) -> Any:
        """Values by name or in order, repeated for each indicator of a categorical column."""
        n = self.n_features_in_
        value = _checks.by_name(name, value, self._column_labels or range(n), default)
        if name == "feature_groups":
            checked: Any = np.arange(n) if value is None else _checks.numbered(name, value, n, "column")
        else:
            checked = _checks.weights(name, default if value is None else value, n, "column", name != "ridge")
        return checked[self._sources()] if self._levels else checked

    def _checked_ridge(self, ridge: Any) -> Any:
        return (
            _checks.choice("ridge", ridge, ["auto"])
            if isinstance(ridge, str)
            else self._per_column("ridge", ridge, 0.0)
        )

    def _structure(self) -> Structure:
        weights, is_grouped = (
            self._per_column("penalty_weight", self.penalty_weight, 1.0),
            self.feature_groups is not None,
        )
        groups = self._per_column("feature_groups", self.feature_groups, None) if is_grouped or self._levels else None
        return Structure(weights, _checks.flag("positive", self.positive), groups)

    def _training(self, rows: Rows, factors: Any = 1.0, shares_columns: bool = False) -> Training:
        settings = Settings.checked(search=self.search, tol=self.tol, max_iter=self.max_iter)
        worth, standardize = rows.worth(factors, self.weighting), _checks.flag("standardize", self.standardize)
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

    def _store(self, models: Sequence[Model], training: Training, is_chosen: bool) -> None:
        """`is_chosen` says that the size was the library's choice, so that an empty model is news."""
        self._set_coefficients(*stacked(models, training.loss.n_features))
        self.n_iter_ = sum(model.n_iter for model in models)
        self.converged_ = all(model.status == Status.CONVERGED for model in models)
        if models[0].path is not None:
            self.path_ = models[0].path if len(models) == 1 else [model.path for model in models]
        on_paths = [model.path.coefs.indices // training.loss._outputs for model in models if model.path is not None]
        self._spreads = training.spreads(np.unique(np.concatenate([self._coefficients.indices, *on_paths])))
        self._warnings += warnings_of([model.status for model in models])
        self._warnings += [UserWarning(EXPLANATIONS["empty"])] * (is_chosen and not self._coefficients.nnz)
        if doubt := next((model.doubt for model in models if model.doubt), None):
            self._tell(doubt)

    def _predictions(self, X: Any, lazy: bool = False, offset: Any = None) -> Any:
        """One column for each output."""
        if isinstance(X, Predicted):
            return X.z
        X, offset = together(X, offset) if is_partitioned(offset) else (X, offset)
        z = self._products(X, lazy)
        return z + self._offset_for(z, offset)

    def _offset_for(self, z: Any, offset: Any, warns: bool = True) -> Any:
        # A scorer's test rows keep their offset without its asking.
        offset = vars(self).get("_test_offset") if offset is None else offset
        if offset is None and warns and vars(self).get("_has_offset"):
            warnings.warn(FORGOTTEN_OFFSET, stacklevel=4)
        if offset is None or np.isscalar(offset):
            return 0.0 if offset is None else _checks.vector("offset", [offset], 1, "row")[0]
        if is_partitioned(z):
            offset = offset.to_dask_array() if hasattr(offset, "to_dask_array") else offset
            offset = offset if is_partitioned(offset) else np.asarray(offset, np.float64)
            return offset[:, None] if offset.ndim == 1 else offset
        return targets.offsets(as_matrix("X", np.zeros((len(z), 1))), offset, z.shape[1]).reshape(z.shape)

    def _products(self, X: Any, lazy: bool) -> Any:
        if _checks.flag("lazy", lazy) and not is_partitioned(X):
            raise ValueError(f"lazy=True needs X to be a Dask array or DataFrame, got {type(X).__name__}")
        coefficients = self._sparse_coef()
        used, places = np.unique(coefficients.indices.astype(np.int64), return_inverse=True)
        values = sp.csr_array((coefficients.data, places, coefficients.indptr), (coefficients.shape[0], len(used)))
        if is_partitioned(X):
            from .._matrix.partitioned import lazy_product  # Dask is optional.

            validate_data(
                self, X._meta if _checks.column_names(X) else _Shaped(X.shape), reset=False, skip_check_array=True
            )
            convert = partial(_encoded_matrix, self._levels, self._support()) if self._levels else as_matrix
            z = lazy_product("X", X, convert, used, values.toarray().T, bool(self._levels)) + self.intercept_
            return z if lazy else z.compute(optimize_graph=False)  # Fusing loses persisted partitions.
        with thread_scope(self.n_threads):
            return self._read_features(X, reset=False)[1].product(used, values.toarray().T) + self.intercept_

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


def _encoded_matrix(levels: encoding.Levels, used: Indices, name: str, block: Any) -> Matrix:
    return as_matrix(name, encoding.encode(block, levels, used))


class _Shaped:
    """All that scikit-learn needs to count the columns."""

    def __init__(self, shape: tuple[Any, ...]) -> None:
        self.shape = shape

    def __len__(self) -> int:
        return 1


def _is_fitted_name(name: str) -> bool:
    private = (
        "_coefficients", "_category_levels", "_spreads", "_cv_table", "_cv_summary", "_frequencies", "_roles",
        "_goes_by_index", "_notes", "_has_offset",
    )  # fmt: skip
    return (name.endswith("_") and not name.startswith("_")) or name in private
