"""What all estimators share: their parameters, and `fit`, which encodes the data, selects a model and keeps it."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self, TypeVar, dataclass_transform

from sklearn.utils import Tags

from .._io.libsvm import index_base_of
from .._loss import targets
from .._loss.families import Family
from .._loss.families.classes import constant_labels
from .._matrix.base import Matrix
from .._matrix.cluster import is_partitioned, together
from .._matrix.convert import is_operator
from .._matrix.genotypes import Genotypes
from .._matrix.missing import checked_missing, refuse_missing_targets
from .._matrix.stack import Stackable, require_same_rows, spans_of
from .._matrix.view import View
from .._preprocessing.encoder import Encoder
from .._selection.copies import find_copies
from .._selection.dataset import Dataset
from .._selection.weights import meaning_of_weights
from .._solver.settings import MAX_ITER, Settings, solver_scope
from .._utils import checks
from .._utils.status import warn_user
from .fitted import Fitted
from .inputs import accept_for_fitting
from .record import Record, without_unused_terms
from .structure import named_columns, structure_for

Class = TypeVar("Class", bound=type)


@dataclass_transform(kw_only_default=True)
def with_arguments(cls: Class) -> Class:
    """Make __init__ from the annotations of a class and its bases, so that each argument is written once.

    The defaults are class attributes too, which gives a pickle from an earlier release the arguments that it lacks.
    """
    dataclass(kw_only=True, repr=False, eq=False, match_args=False)(cls)
    return cls


@with_arguments
class LqEstimator(Fitted):
    penalty_weight: Any = None
    positive: bool = False
    bounds: Any = None
    feature_groups: Any = None
    weighting: str = "auto"
    missing: str | float = "auto"
    read_as: Mapping[Any, str] | None = None
    text: Collection[Hashable] | Mapping[Hashable, Mapping[str, object]] | None = None
    search: str = "fast"
    tol: float | None = None
    max_iter: int = MAX_ITER
    max_time: float | None = None
    n_threads: int | None = None
    verbose: bool = False

    _is_cross_validated = False
    if TYPE_CHECKING:
        standardize: bool | str | None = None

    def _fit(self, **given: object) -> Self:
        """Encode the data, select a model and keep it. A failure leaves the earlier model as it was."""
        with solver_scope(self.n_threads, self.max_time):
            data, encoder = read_data(self, given, finds_copies=self._is_cross_validated or not self._states_objective)
            record = self._select(data, encoder)
        self._keep(without_unused_terms(record))
        for warning in record.warnings:
            warn_user(warning)
        return self

    def _select(self, data: Dataset, encoder: Encoder) -> Record:
        """Select a model and return its record, without changing the estimator, which subsamples share."""
        raise NotImplementedError

    def _settings(self) -> Settings:
        return Settings.checked(
            self._states_objective and not self._is_cross_validated,
            self.verbose,
            search=self.search,
            tol=self.tol,
            max_iter=self.max_iter,
            starts_when_late=self.search == "exact",
        )

    @property
    def _has_alpha(self) -> bool:
        raise NotImplementedError

    @property
    def _states_objective(self) -> bool:
        """Whether the user has fixed what is minimised, so that the library selects nothing."""
        return self._has_alpha

    @property
    def _has_intercept(self) -> bool:
        """Say whether the model has an intercept. Cox's loss ignores a constant, and so counts as having one."""
        return True

    def _new_family(self) -> Family:
        return self._family_type(**self._family_type.options_of(self))

    def _checked_standardize(self) -> bool | str:
        if not isinstance(self.standardize, str):
            return checks.flag("standardize", self.standardize)
        if self.standardize != "auto":
            raise ValueError(f"standardize must be True, False or 'auto', got {self.standardize!r}")
        return "auto"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing == "fill"
        tags.target_tags.required = True
        tags.target_tags.multi_output = self._family_type.takes_several_targets
        return tags


def read_data(estimator: LqEstimator, given: Mapping[str, Any], finds_copies: bool) -> tuple[Dataset, Encoder]:
    """Check and encode the arguments of `fit`, which `given` has by name."""
    family = estimator._new_family()
    if given["y"] is None:
        raise ValueError(f"{type(estimator).__name__} requires y to be passed, but the target y is None")
    checks.require_array_like("y", given["y"])
    strata = given.get("strata")
    if family.is_survival:
        targets.refuse_partitioned_survival(given["X"])
    elif strata is not None:
        raise ValueError("strata is only for Cox regression")
    given = dict(zip(given, together(*given.values()), strict=True))
    X, y, offset = given["X"], given["y"], given.get("offset")

    base = index_base_of(X)
    encoder = Encoder(
        missing=checked_missing(estimator.missing),
        read_as=estimator.read_as,
        text=estimator.text,
        weighting=estimator.weighting,
        drop_first=estimator._has_intercept,
        keep=named_columns(estimator.penalty_weight, estimator.bounds),
        may_drop=not estimator._states_objective,
        index_base=None if base is None else base.first,
    )
    accepted, names = accept_for_fitting(estimator, X, encoder)
    for part, _, _ in spans_of(X) if isinstance(X, View) else ():
        if isinstance(part, Genotypes):
            require_same_rows("X and y", [part, y])
    encoded = encoder.fit_transform(accepted, y, given.get("sample_weight"), names)
    for warning in encoded.unstored_warnings:
        warn_user(warning)
    matrix, coding, keys = encoded.matrix, encoder.coding, encoder.keys

    weight = targets.row_weights(matrix, encoded.sample_weight)
    refuse_missing_targets(y, encoder.missing, weight)
    family, y, target_warnings = family.read_target(matrix, y, weight, strata)
    if family.is_multilabel and not estimator._has_intercept and constant_labels(matrix, y, weight):
        raise ValueError("y has a label that is in no row, or in all, which needs an intercept; drop that label")
    data = Dataset(
        matrix,
        y,
        weight,
        family,
        offset=None if offset is None else targets.offsets(matrix, offset, family.n_outputs),
        structure=structure_for(
            coding, keys, estimator.penalty_weight, estimator.positive, estimator.bounds, estimator.feature_groups
        ),
        has_intercept=estimator._has_intercept,
        standardize=estimator._checked_standardize(),
        weighting=estimator.weighting,
        class_weight=getattr(estimator, "class_weight", None),
        groups=given.get("groups"),
        categories={keys[place]: columns for place, columns in coding.categories.items()},
        has_alpha=estimator._has_alpha,
        states_objective=estimator._states_objective,
        has_bounds=estimator.bounds is not None,
        source=encoded.source if _can_pick_rows(encoded.source) else None,
        given=given,
        warnings=[*encoded.warnings, *target_warnings],
    )
    data = replace(data, meaning=meaning_of_weights(data))
    copies = find_copies(data, encoded.main_text) if finds_copies and not data.has_frequency_weights else None
    data = replace(data, copies=copies)
    return replace(data, notes=_notes_on_evidence(data)), encoder


def _can_pick_rows(X: Stackable) -> bool:
    return not (is_partitioned(X) or isinstance(X, Matrix) or any(is_operator(part) for part, _, _ in spans_of(X)))


def _notes_on_evidence(data: Dataset) -> list[str]:
    notes = []
    if data.weighting == "auto" and data.meaning == "cases":
        notes.append("sample_weight is taken as the cases in each cell of a table of counts; `weighting` overrides")
    elif data.weighting == "auto" and data.meaning == "relative":
        notes.append("sample_weight is taken as relative importance, not as repeats; `weighting` overrides")
    elif data.weighting == "auto" and data.weight.max() > 1:
        notes.append("sample_weight is fitted as repeats, which are no further evidence; `weighting` overrides")
    if data.copies is not None and (count := len(data.copies.cases) - int(data.copies.cases.max()) - 1):
        notes.append(
            f"{checks.counted(count, 'repeated row')}: a copy is no further evidence; weighting='repeats' overrides"
        )
    return notes
