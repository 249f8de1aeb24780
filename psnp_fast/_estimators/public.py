"""The estimators that users import, two for each family, and the functions that save and load them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self, TypeVar, dataclass_transform

from numpy.typing import ArrayLike

from .._io.streams import PathName
from .._loss.families import (
    CoxFamily,
    Family,
    HingeFamily,
    HuberFamily,
    LogisticFamily,
    PoissonFamily,
    SquaredFamily,
    TweedieFamily,
)
from .._utils import checks
from .._utils.help import documented, section_of
from .._utils.types import public
from . import glossary
from .base import LqEstimator, with_arguments
from .cross_validated import CrossValidated
from .predictors import Classifier, LogLinearRegressor, ProbabilisticClassifier, Regressor, SurvivalModel
from .single import SingleFit
from .stored import read_model, write_model

Estimator = TypeVar("Estimator", bound=type[LqEstimator])

# By their families' names.
SINGLE_FITS: dict[str, type[LqEstimator]] = {}
CROSS_VALIDATED: dict[str, type[LqEstimator]] = {}


@dataclass_transform(kw_only_default=True)
def estimator_of(family: type[Family]) -> Callable[[Estimator], Estimator]:
    """Gives a class its family, its arguments and their descriptions, and registers it."""

    def complete(cls: Estimator) -> Estimator:
        cls._family_type = family
        for option in family.options():
            _add_argument(cls, option.name, option.type, option.default)
        if issubclass(cls, CrossValidated):
            CROSS_VALIDATED.setdefault(family.name, cls)
            arguments, attributes = glossary.CROSS_VALIDATED, glossary.FITTED_BY_FOLDS
        else:
            SINGLE_FITS.setdefault(family.name, cls)
            arguments, attributes = glossary.SINGLE, glossary.FITTED
            _add_argument(cls, "ridge", object, family.default_ridge)
        describe = documented(
            arguments + section_of(family, "Parameters"), attributes + section_of(family, "Attributes")
        )
        return describe(public(with_arguments(cls)))

    return complete


def _add_argument(cls: type, name: str, annotation: object, default: object) -> None:
    cls.__annotations__ = cls.__annotations__ | {name: annotation}
    setattr(cls, name, default)


@estimator_of(SquaredFamily)
class LqRegression(Regressor, SingleFit):
    """Sparse linear regression, with the loss `(y - z)**2 / 2` of the predictions z.

    The columns of a two-dimensional y share their features.

    Examples
    --------
    >>> import psnp_fast as pf
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> pf.LqRegression().fit(X, y).selected_features_.tolist()
    ['sex', 'bmi', 'bp', 's3', 's5']
    """


@estimator_of(SquaredFamily)
class LqRegressionCV(Regressor, CrossValidated):
    """A small `LqRegression` that predicts about as well as any, found by cross-validation.

    Examples
    --------
    >>> import psnp_fast as pf
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> pf.LqRegressionCV(n_nonzero=2).fit(X, y).selected_features_.tolist()
    ['bmi', 's5']
    """


@estimator_of(HuberFamily)
class LqHuberRegression(Regressor, SingleFit):
    """Sparse regression that outliers in y do not sway."""

    epsilon: float = HuberFamily.epsilon


@estimator_of(HuberFamily)
class LqHuberRegressionCV(Regressor, CrossValidated):
    """A small `LqHuberRegression` that predicts about as well as any, found by cross-validation."""

    epsilon: float = HuberFamily.epsilon


@estimator_of(PoissonFamily)
class LqPoissonRegression(LogLinearRegressor, SingleFit):
    """Sparse Poisson regression for counts, whose logarithm it predicts linearly."""


@estimator_of(PoissonFamily)
class LqPoissonRegressionCV(LogLinearRegressor, CrossValidated):
    """A small `LqPoissonRegression` that predicts about as well as any, found by cross-validation."""


@estimator_of(TweedieFamily)
class LqTweedieRegression(LogLinearRegressor, SingleFit):
    """Sparse Tweedie or Gamma regression with a log link, for non-negative targets such as costs or claims."""

    power: float = TweedieFamily.power


@estimator_of(TweedieFamily)
class LqTweedieRegressionCV(LogLinearRegressor, CrossValidated):
    """A small `LqTweedieRegression` that predicts about as well as any, found by cross-validation."""

    power: float = TweedieFamily.power


@estimator_of(LogisticFamily)
class LqLogisticRegression(ProbabilisticClassifier, SingleFit):
    """Sparse logistic regression.

    Examples
    --------
    >>> import psnp_fast as pf
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True)
    >>> print(pf.LqLogisticRegression(n_nonzero=3).fit(X, y).predict(X[17:21]))
    [0 0 1 1]
    """

    multi_class: str = LogisticFamily.multi_class


@estimator_of(LogisticFamily)
class LqLogisticRegressionCV(ProbabilisticClassifier, CrossValidated):
    """A small `LqLogisticRegression` that predicts about as well as any, found by cross-validation."""

    multi_class: str = LogisticFamily.multi_class


@estimator_of(HingeFamily)
class LqSVC(Classifier, SingleFit):
    """A sparse linear support vector machine, with the loss `max(1 - y z, 0)**2 / 2` of the predictions z."""


@estimator_of(HingeFamily)
class LqSVCCV(Classifier, CrossValidated):
    """A small `LqSVC` that predicts about as well as any, found by cross-validation."""


@estimator_of(CoxFamily)
class LqCoxRegression(SurvivalModel, SingleFit):
    """A sparse proportional hazards model, whose `coef_` is the logarithm of the hazard ratio.

    y has the columns time and event, or start, stop and event.
    """

    ties: str = CoxFamily.ties

    @documented(glossary.DATA)
    def fit(
        self,
        X: object,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
    ) -> Self:
        """Select the features and fit them. A fit that fails leaves the earlier model as it was."""
        return self._fit(X=X, y=y, sample_weight=sample_weight, offset=offset, strata=strata)


@estimator_of(CoxFamily)
class LqCoxRegressionCV(SurvivalModel, CrossValidated):
    """A small `LqCoxRegression` that predicts about as well as any, found by cross-validation."""

    ties: str = CoxFamily.ties

    @documented(glossary.DATA)
    def fit(  # type: ignore[override]
        self,
        X: object,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        **params: object,
    ) -> Self:
        """Select the features and fit them. A fit that fails leaves the earlier model as it was."""
        requested = self._requested(params)
        return self._fit(
            X=X, y=y, sample_weight=sample_weight, offset=offset, groups=groups, strata=strata, **requested
        )


@documented()
def save_model(estimator: LqEstimator, path: PathName, index_base: int | None = None) -> None:
    """Write what a fitted estimator needs to predict and to summarise, as JSON.

    Parameters
    ----------
    estimator : estimator
        One of this library's, fitted.
    path : str or path
        The file. An earlier one survives any failure.
    index_base : {0, 1}, optional
        The first column's index in the LIBSVM files that the command line will read. The default is that of the file
        which the model was fitted to, if it came from `load_libsvm` or the command line.
    """
    if not isinstance(estimator, LqEstimator):
        raise TypeError(f"estimator must be one of psnp_fast's, got {type(estimator).__name__}")
    record = estimator._fitted_record()
    if index_base is not None:
        if checks.integer("index_base", index_base, least=0) > 1:
            raise ValueError(f"index_base must be 0 or 1, got {index_base}")
        record = replace(record, encoder=replace(record.encoder, index_base=index_base, goes_by_index=True))
    write_model(record, path)


@documented()
def load_model(path: PathName) -> Any:
    """Read a model file of this or any earlier release.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    estimator
        Fitted. A CV estimator comes back as the one without CV.
    """
    record = read_model(path)
    family = record.family
    keys = range(record.encoder.n_columns) if record.encoder.names is None else record.encoder.names
    text = {keys[place]: vocabulary.settings for place, vocabulary in record.encoder.coding.vocabularies.items()}
    arguments = family.options_of(family)
    estimator = SINGLE_FITS[family.name](q=record.q, missing=record.encoder.missing, text=text or None, **arguments)
    estimator._keep(record)
    return estimator
