"""The `fit` of all estimators: encode the data, select a model, and keep its record."""

from typing import Self

from .._preprocessing.encoder import Encoder
from .._selection.dataset import Dataset
from .._solver.settings import Settings, solver_scope
from .._utils.warning import warn_user
from .model.record import Record, without_unused_terms
from .parameters import Parameters
from .read_data import read_data


class LqEstimator(Parameters):
    def _fit(self, **given: object) -> Self:
        """Nothing is changed until the end, so that a failure leaves the earlier model."""
        with solver_scope(self.n_threads, self.max_time):
            data, encoder = read_data(self, given, finds_copies=not self._is_one_solve)
            record = self._select(data, encoder)
        self._keep(without_unused_terms(record))
        for warning in [*map(UserWarning, data.unstored_warnings), *record.warnings]:
            warn_user(warning)
        return self

    def _select(self, data: Dataset, encoder: Encoder) -> Record:
        """It must not change the estimator, since subsamples call it side by side."""
        raise NotImplementedError

    @property
    def _is_one_solve(self) -> bool:
        """Whether there is nothing to select, and the rows are not split."""
        return False

    def _settings(self) -> Settings:
        return Settings.checked(
            self._is_one_solve,
            self.verbose,
            search=self.search,
            tol=self.tol,
            max_iter=self.max_iter,
            starts_when_late=False,
        )
