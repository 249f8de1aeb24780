"""What all estimators share: their arguments, and the three steps of a fit."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeVar, dataclass_transform

from sklearn.utils import Tags

from .._loss.families import Family
from .._solver.layout import working
from .._solver.settings import MAX_ITER
from .._utils import checks
from .._utils.warning import warn_user
from .fitted import Fitted
from .model.narrowing import without_unused_terms
from .model.record import Record
from .outcome import Outcome
from .read_task import read_task
from .task import Given, Statement, Task

Class = TypeVar("Class", bound=type)


@dataclass_transform(kw_only_default=True)
def with_arguments(cls: Class) -> Class:
    """Makes __init__ from the annotations of a class and its bases, so that each argument is written once.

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

    if TYPE_CHECKING:
        standardize: bool | str | None = None

    def _fit(self, given: Given) -> Self:
        """Nothing is changed until the end, so that a failure leaves the earlier model."""
        with working(self.n_threads, self.max_time):
            task = read_task(self, given, self._weighs_evidence)
            outcome = self._choose(task)
        self._keep(without_unused_terms(outcome.record))
        for warning in outcome.warnings:
            warn_user(warning)
        return self

    def _choose(self, task: Task) -> Outcome:
        """It must not change the estimator, since subsamples call it side by side."""
        raise NotImplementedError

    @property
    def _statement(self) -> Statement:
        raise NotImplementedError

    @property
    def _weighs_evidence(self) -> bool:
        return True

    @property
    def _may_prove(self) -> bool:
        return False

    def _model_to_start_from(self) -> Record | None:
        return None

    @property
    def _has_intercept(self) -> bool:
        """Or a loss that ignores a constant."""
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
