"""The estimators that choose q, the ridge and alpha by cross-validation."""

import math
from dataclasses import field, replace
from functools import partial
from itertools import islice
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import check_scoring
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

from .._loss.families import Family
from .._preprocessing.encoder import Encoder
from .._selection.cv.candidates import CVSettings
from .._selection.cv.cross_validate import CVReport, cross_validate
from .._selection.cv.splits import Splits, Splitter, draws_for, folds_for, splits_of
from .._selection.dataset import Dataset
from .._selection.outliers import handle_outliers
from .._selection.training_set import Ridge, TrainingSet
from .._solver.api import checked_grid
from .._utils import checks, tuning
from .._utils.help import documented
from .._utils.progress import progress_bar
from .._utils.status import Status
from .base import LqEstimator, with_arguments
from .glossary import DATA
from .record import Record
from .recording import make_record, warnings_of
from .scoring import FoldScorer, requests_of
from .structure import checked_ridge, checked_size


@with_arguments
class CrossValidated(LqEstimator):
    q: Any = field(default=None, kw_only=False)
    ridge: Any = None
    ridges: Any = None
    alphas: Any = None
    n_alphas: int = 40
    n_nonzero: int | None = None
    max_features: int | None = None
    standardize: bool | str | None = None
    cv: Any = None
    random_state: Any = 0
    scoring: Any = None
    one_se: bool = False
    n_jobs: int | None = None

    _is_cross_validated = True

    @documented(DATA)
    def fit(
        self,
        X: object,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        **params: object,
    ) -> Self:
        """Select the features and fit them. A fit that fails leaves the earlier model as it was."""
        return self._fit(X=X, y=y, sample_weight=sample_weight, offset=offset, groups=groups, **self._requested(params))

    def _requested(self, params: dict[str, object]) -> dict[str, object]:
        if unknown := set(params) - set(requests_of(self.scoring).values()):
            raise TypeError(f"fit() got the argument {min(unknown)!r}, which the scorer has not requested")
        return params

    def get_metadata_routing(self) -> MetadataRequest:
        """`fit` asks for whatever its splitter and its scorer ask for."""
        routing = super().get_metadata_routing()
        wanted = {name: True for name in requests_of(self.scoring).values() if name}
        if hasattr(self.cv, "split"):
            wanted["groups"] = get_routing_for_object(self.cv).split.requests.get("groups")
        for name, alias in wanted.items():
            if alias and routing.fit.requests.get(name) is None:
                routing.fit.add_request(param=name, alias=alias)
        return routing

    @property
    def _has_alpha(self) -> bool:
        return self.alphas is not None

    def _score_name(self) -> str:
        if self.scoring is None:
            measure = self._fitted_record().family.describe_measure()
            negated = measure.removeprefix("minus ") if measure.startswith("minus ") else f"minus {measure}"
            return f"score: {negated}"
        return self.scoring if isinstance(self.scoring, str) else getattr(self.scoring, "__name__", "score")

    def _checked_standardize(self) -> bool | str:
        if self.standardize is not None:
            return super()._checked_standardize()
        # A stated alpha or ridge is meant for standardised columns.
        if self.alphas is None and self.ridge is None and self.ridges is None:
            return "auto"
        return True

    def _select(self, data: Dataset, encoder: Encoder) -> Record:
        settings = self._settings()
        splitter = Splitter(data)  # Users' splitters count the rows of weight 0 too.
        with progress_bar("cross-validation", 0, bool(self.verbose)) as bar:
            data = handle_outliers(data.without_zero_weights(), settings)
            training = TrainingSet(data, settings, many_passes=True)
            cv = self._cv_settings(data, encoder, training)
            splits = self._splits(splitter, min(training.evidence.n_samples, splitter.n_groups))
            make_scorer = None
            if self.scoring is not None:
                make_scorer = partial(FoldScorer, check_scoring(self, self.scoring), self, data, encoder)
            solutions, report = cross_validate(data, training, cv, splits, make_scorer, bar)
        if Status.MAX_TIME in report.statuses:
            data = replace(data, ran_out_of_time=True)
        record = make_record(data, encoder, training, solutions, report.best.q, size_was_chosen=cv.size is None)
        if cv.size is None:  # Only at a given size does each class have an alpha of its own.
            record = replace(record, alpha=solutions[0].lam)
        return self._with_report(record, report, splits, training)

    def _cv_settings(self, data: Dataset, encoder: Encoder, training: TrainingSet) -> CVSettings:
        if self.alphas is not None and self.n_nonzero is not None:
            raise ValueError("give alphas or n_nonzero, not both")
        enough_terms = math.inf
        if self.max_features is not None:
            largest = checks.integer("max_features", self.max_features) + data.structure.n_forced
        elif self.alphas is not None:  # A user's own grid is solved to its end.
            largest = data.structure.n_groups
        else:
            largest = int(2 * training.evidence.n_samples) + data.structure.n_forced
            enough_terms = _enough_terms(data, training, largest)
        return CVSettings(
            qs=None if self.q is None else [checks.exponent(q) for q in _as_list("q", self.q)],
            ridges=self._stated_ridges(encoder),
            alphas=None if self.alphas is None else checked_grid("alphas", self.alphas),
            n_alphas=checks.integer("n_alphas", self.n_alphas),
            size=None if self.n_nonzero is None else checked_size(self.n_nonzero, data.structure),
            largest=largest,
            enough_terms=enough_terms,
            caps_models=self.max_features is not None and self.alphas is None,
            one_se=checks.flag("one_se", self.one_se),
            n_jobs=self.n_jobs,
            default_ridge=data.family.default_ridge,
            checks_dependence=self._counts_folds and data.groups is None and self.alphas is None,
            is_inexact=self.alphas is None and self.search == "fast",
        )

    def _stated_ridges(self, encoder: Encoder) -> list[Ridge] | None:
        if self.ridge is not None and self.ridges is not None:
            raise ValueError("give ridge or ridges, not both")
        if self.ridges is not None:
            values = _as_list("ridges", self.ridges)
            return checks.weights("ridges", values, len(values), "candidate").tolist()
        if self.ridge is None:
            return None
        return [checked_ridge(self.ridge, encoder.coding, encoder.keys)]

    @property
    def _counts_folds(self) -> bool:
        return self.cv is None or isinstance(self.cv, Integral)

    def _splits(self, splitter: Splitter, n_samples: float) -> Splits:
        if not self._counts_folds:
            data = splitter.data
            splits = list(splits_of(self.cv, data, data.y if splitter.kinds is None else splitter.kinds, data.groups))
            return Splits(splits, n_samples, len(splits))
        n_parts = tuning.USUAL_FOLDS if self.cv is None else checks.integer("cv", self.cv, least=2)
        n_draws = 1
        if self.alphas is None and self.n_nonzero is None and n_parts <= n_samples / 2:
            n_draws = draws_for(n_samples)
        n_splits = n_parts * n_draws
        # The score alone decides among a user's alphas, and other rules rest on its standard error.
        if self.cv is None and self.alphas is None and self.scoring is None and not self.one_se:
            n_splits = folds_for(n_samples * splitter.informative_share) * n_draws
        splits = list(islice(splitter.folds(n_parts, n_draws, self.random_state), n_splits))
        return Splits(splits, n_samples, n_parts, n_draws)

    def _with_report(self, record: Record, report: CVReport, splits: Splits, training: TrainingSet) -> Record:
        q, ridge = report.best
        search = {
            "q_": q,
            "ridge_": ridge if isinstance(ridge, float | str) else self.ridge,
            "standardize_": training.standardize,
            "best_score_": float(report.table["mean_score"][report.best_index]),
            "cv_results_": report.table,
        }
        lines = [f"cross-validated on {_describe_folds(report, splits)}: {self._describe_score(record.family, report)}"]
        if isinstance(ridge, float):  # Without these, the alpha in the summary would stand for another objective.
            lines.append(f"fitted with ridge={ridge:.3g} and standardize={training.standardize!r}")
        warnings = list(record.warnings)
        for number, reason in report.left_out.items():
            warnings.append(UserWarning(f"cross-validation fold {number} is left out: {reason}"))
        warnings += warnings_of(report.statuses - {Status.MAX_TIME}, "in a cross-validation fold: ")
        return replace(record, validation=lines, search={**record.search, **search}, warnings=warnings)

    def _describe_score(self, family: Family, report: CVReport) -> str:
        score, error = (report.table[column][report.best_index] for column in ("mean_score", "std_error"))
        if np.isnan(score):
            return "there was no time to score this model"
        if self.scoring is None:
            text = f"{family.describe_measure()} {-score:.4g} ± {error:.2g} ({report.null_loss:.4g} with no features)"
        else:
            text = f"{self._score_name()} {score:.4g} ± {error:.2g}"
        if not family.is_classifier:
            return text
        if family.is_multilabel:
            return f"all labels right in {report.accuracy:.1%}, {text}"
        return f"accuracy {report.accuracy:.4f}, {text}"


def _enough_terms(data: Dataset, training: TrainingSet, largest: int) -> float:
    """Return the number of coefficients, over all targets, at which paths end by default."""
    n_targets = len(training.functions)
    if n_targets == 1 and data.structure.n_groups <= largest:  # Even the dense model is not much larger.
        return math.inf
    by_rows = tuning.TERMS_PER_ROW * training.evidence.n_samples * math.log2(max(n_targets, 2))
    return max(by_rows, (n_targets - 1) * tuning.MANY_TERMS) + n_targets * data.structure.n_forced


def _describe_folds(report: CVReport, splits: Splits) -> str:
    count = math.ceil(report.n_folds / splits.n_draws)
    if splits.n_folds < splits.n_parts:
        return f"{count} of {splits.n_parts} folds"
    if splits.n_draws > 1:
        return f"{checks.counted(count, 'fold')}, drawn {splits.n_draws} times"
    return checks.counted(count, "fold")


def _as_list(name: str, given: Any) -> list[Any]:
    values = list(given) if np.ndim(given) == 1 else [given]
    if not values:
        raise ValueError(f"{name} must not be an empty list")
    return values
