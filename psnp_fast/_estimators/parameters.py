"""The parameters that all estimators have."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

from sklearn.utils import Tags

from .._loss.families import Family
from .._solver.settings import MAX_ITER
from .._utils import checks
from .fitted import Fitted

Class = TypeVar("Class", bound=type)


@dataclass_transform(kw_only_default=True)
def with_arguments(cls: Class) -> Class:
    """Make __init__ from the annotations of a class and its bases, so that each argument is written once.

    The defaults are class attributes too, which gives a pickle from an earlier release the arguments that it lacks.
    """
    dataclass(kw_only=True, repr=False, eq=False, match_args=False)(cls)
    return cls


@with_arguments
class Parameters(Fitted):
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

    @property
    def _has_alpha(self) -> bool:
        raise NotImplementedError

    @property
    def _states_objective(self) -> bool:
        """Whether the user has fixed what is minimised, so that the library selects nothing."""
        return self._has_alpha

    @property
    def _has_intercept(self) -> bool:
        """Cox's loss counts as having one, since it ignores a constant."""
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
