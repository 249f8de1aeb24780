"""A family is one kind of model: its loss, its noise, its targets, its predictions and its score.

The public losses, the estimators, the model files and the command line all ask the family.
A family's fields are its *options*, such as Tweedie's power, and what it has *learned* of the target, such as the
classes. It is frozen, so learning gives a new one.

scikit-learn is imported only where it is needed, since it is slow to import and the public losses do without it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import Field, dataclass, field, fields, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..._matrix.base import Matrix
from ..._matrix.cluster import is_partitioned
from ..._utils import checks
from ..._utils.types import Floats, PerRow
from ..rowwise import RowFit, RowLoss, RowSum

Value = TypeVar("Value")

# By their names in model files and on the command line.
FAMILIES: dict[str, type["Family"]] = {}


class Residuals(NamedTuple):
    """Sums over the rows at one model."""

    spread: Floats  # of the products of the outputs' derivatives
    curvature: float

    @property
    def dispersion(self) -> float:
        return float(np.trace(self.spread)) / max(self.curvature, 1e-300)


class Noise:
    """What selection by extended BIC (EBIC) and cross-validation must know of a loss. The defaults suit a likelihood.

    The *dispersion* is the loss that a useless variable removes, on average, times 2. A likelihood fixes it, and other
    losses read it from the rows' derivatives u and curvatures h at a fitted model, as sum(u^2) / sum(h).
    """

    # Whether the dispersion must be read from the residuals.
    is_estimated: ClassVar[bool] = False
    # Whether it falls in proportion to the loss.
    follows_loss: ClassVar[bool] = False
    # Whether a row's variance follows from its mean whatever the truth is, as that of a yes or a no does.
    knows_variance: ClassVar[bool] = False
    # Whether z only ranks the classes, so that its scale says nothing.
    only_ranks: ClassVar[bool] = False
    # The loss of a residual r is this times r^2 / 2; None if there is no such residual.
    square_factor: ClassVar[float | None] = None

    def loss_size(self, rows: RowLoss) -> float:
        """Return a typical row's loss, if that depends on the target's unit. The automatic ridge is in proportion."""
        return 1.0

    def least_dispersion(self, function: RowSum, at_null: float, copies: PerRow | float) -> float:
        """Return a floor on the estimate, which a model that fits the noise would otherwise drive to 0."""
        return 1e-13 * at_null

    def independent_outputs(self, outputs: int, residuals: Residuals | None) -> float:
        return outputs

    def largest_row_loss(self, n_samples: float, outputs: int) -> float:
        """Return what a row that was not trained on may count for."""
        return math.inf

    def influence(self, rows: RowLoss, fit: RowFit, column: Floats) -> Floats:
        """Return each row's share of the gradient in this column."""
        return fit.derivative * column

    def fault_of(self, rows: RowLoss) -> str | None:
        """Return why nothing can be fitted to these rows, if that is so."""
        return None

    def held_out(self, train: PerRow, test: PerRow) -> list[tuple[float, PerRow]]:
        """Return the signs, and the factors on the weights, of the losses that add up to that of the test rows."""
        return [(1.0, test)]


class Unknown(Noise):
    """A user's function: minus a log-likelihood or, if the noise is given, half a sum of squares."""

    square_factor = 1.0


class Squares(Noise):
    """Residuals of a size that is not known."""

    follows_loss = True
    square_factor = 1.0

    def independent_outputs(self, outputs: int, residuals: Residuals | None) -> float:
        """Targets whose noise is shared, or of unequal size, count for fewer."""
        if residuals is None:
            return outputs
        return float(np.trace(residuals.spread) / (np.linalg.eigvalsh(residuals.spread)[-1] or 1.0)) or 1.0


class HalfSquares(Squares):
    square_factor = 0.5


def option(default: Value, flag: str | None = None) -> Value:
    """Return an argument of the family's estimators. If `flag` describes it, the command line has it too."""
    return field(default=default, metadata={"is_option": True, "flag": flag})


def flagged_options() -> dict[str, tuple[Field[Any], list[str]]]:
    """Return by name each option that the command line has, and the names of the families that have it."""
    found: dict[str, tuple[Field[Any], list[str]]] = {}
    for family in FAMILIES.values():
        for each in family.options():
            if each.metadata["flag"]:
                found.setdefault(each.name, (each, []))[1].append(family.name)
    return found


class LearnedTarget(NamedTuple):
    family: "Family"  # with what it has learned
    y: PerRow
    warnings: Sequence[str] = ()


class Observed(NamedTuple):
    y: ArrayLike
    z: Floats  # with the offset, and a column for each output
    offset: Floats | float = 0.0
    weight: ArrayLike | None = None
    strata: ArrayLike | None = None


@dataclass(frozen=True, eq=False)
class Family(Noise):
    """A subclass needs a `name`, a `measure` and `row_loss`. The defaults suit one target of numbers.

    They take a row's loss for minus the logarithm of its probability. A loss that grows with the target's unit must say
    so, or EBIC will misjudge it: inherit from `Squares` too, or see `Noise` for other cases.
    """

    name: ClassVar[str]
    measure: ClassVar[str]  # what its mean loss is called in reports
    measure_has_zero: ClassVar[bool] = True  # whether that is 0 for a perfect model
    score_name: ClassVar[str] = "R^2"
    # Other names on the command line, with the options that they stand for.
    aliases: ClassVar[Mapping[str, Mapping[str, object]]] = {}
    default_ridge: ClassVar[float | str] = 0.0
    # Where z is an exponent, a larger offset is near overflow, and most likely lacks its logarithm.
    largest_offset: ClassVar[float] = math.inf
    is_classifier: ClassVar[bool] = False
    is_survival: ClassVar[bool] = False
    takes_several_targets: ClassVar[bool] = False
    is_multilabel = False  # which a classifier learns from its target

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            FAMILIES[cls.name] = cls

    @classmethod
    def options(cls) -> list[Field[Any]]:
        return [each for each in fields(cls) if each.metadata.get("is_option")]

    @classmethod
    def options_of(cls, holder: object) -> dict[str, Any]:
        """Return the values of the options in an estimator or a family."""
        return {each.name: getattr(holder, each.name) for each in cls.options()}

    # Fitting, in the order in which it asks.

    def read_target(self, matrix: Matrix, y: ArrayLike, weight: PerRow, strata: ArrayLike | None) -> LearnedTarget:
        return LearnedTarget(self, matrix.row_vector("y", as_column(y)))

    @property
    def n_outputs(self) -> int:
        return 1

    @property
    def is_one_vs_rest(self) -> bool:
        """Whether each of several classes or labels has its own model."""
        return False

    def may_repeat(self, y: PerRow) -> bool:
        """Return whether whole weights could be repeats of these targets."""
        return True

    def kinds_of_row(self, y: PerRow) -> PerRow | None:
        """Return the numbers of the kinds that every fold and subsample should have in proportion."""
        return None

    def without_absent_classes(self, matrix: Matrix, y: PerRow, weight: PerRow) -> tuple["Family", PerRow]:
        """Return the family and the targets of a subsample."""
        return self, y

    def target_scales(
        self, matrix: Matrix, y: PerRow, offset: PerRow | None, weight: PerRow, has_intercept: bool
    ) -> Floats | float:
        """Return what the targets are divided by, if the user has not stated the objective."""
        return 1.0

    def row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, has_intercept: bool) -> RowLoss:
        """Check y, and return its loss. The matrix says only where vectors over the rows are kept."""
        raise NotImplementedError

    def row_losses(self, matrix: Matrix, y: PerRow, weight: PerRow, has_intercept: bool) -> list[RowLoss]:
        """Return a loss for each model that is fitted."""
        return [self.row_loss(matrix, y, weight, has_intercept)]

    def with_offset(self, loss: RowLoss, offset: PerRow | None) -> RowLoss:
        if offset is None:
            return loss
        if self.largest_offset < math.inf and float(abs(offset).max()) > self.largest_offset:
            raise ValueError(
                f"offset has entries beyond {self.largest_offset:g}; it is added to a logarithm, so give the logarithm "
                "of the exposure or of the odds"
            )
        return replace(loss, offset=offset)

    def after_fit(self, loss: RowLoss, y: PerRow, predict: Callable[[], PerRow]) -> Self:
        """Learn from the predictions for the training rows."""
        return self

    # A fitted model.

    def predict(self, z: PerRow) -> PerRow:
        return z[:, 0] if z.shape[1] == 1 else z

    def score(self, seen: Observed) -> float:
        """Return R², or NaN for one row. Importing scikit-learn's would take longer than the command `predict`."""
        y = checks.vector("y", seen.y, len(seen.z), "row", outputs=seen.z.shape[1]).reshape(seen.z.shape)
        if len(y) < 2:
            return np.nan
        weight = None if seen.weight is None else checks.weights("sample_weight", seen.weight, len(y), "row")
        if weight is not None and not weight.any():
            raise ValueError("sample_weight is zero for every row")
        target = y - seen.offset
        mse = np.average((y - seen.z) ** 2, axis=0, weights=weight)
        total = np.average((target - np.average(target, axis=0, weights=weight)) ** 2, axis=0, weights=weight)
        # A constant target scores 1 if it is predicted exactly, and else 0.
        return float(np.mean(1 - np.divide(mse, total, out=np.sign(mse), where=total > 0)))

    def can_score(self, y: Floats) -> bool:
        return bool(np.ptp(y))

    def describe_measure(self) -> str:
        """Return what cross-validation judges by."""
        return self.measure

    def verdict(self, seen: Observed) -> str:
        """Say in words how good the predictions are. Classes are given by their numbers."""
        return self._figures(seen) if seen.weight is None else f"weighted {self._figures(seen)}"

    def _figures(self, seen: Observed) -> str:
        if is_partitioned(seen.z):
            return f"mean squared error {float(np.square(np.subtract(self.predict(seen.z), seen.y)).mean()):.6g}"
        y = np.asarray(seen.y, np.float64).reshape(seen.z.shape)
        squares = (self.predict(seen.z).reshape(y.shape) - y) ** 2
        weight = None if seen.weight is None else np.asarray(seen.weight, np.float64)
        error = f"mean squared error {np.average(squares, 0, weight).mean():.6g}"
        return f"{error}, {self.score_name} {self.score(seen):.4f}" if self.can_score(y) else error

    def output_labels(self) -> tuple[str, list[object]]:
        """Return what an output is called, and the label of each. A lone one has None."""
        return "target", [None]

    def attributes(self) -> dict[str, object]:
        """Return the estimator's attributes for what has been learned."""
        return {}

    def stored(self) -> dict[str, object]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @classmethod
    def restored(cls, content: Mapping[str, Any]) -> Self:
        return cls(**{each.name: content[each.name] for each in fields(cls) if each.name in content})


def as_column(y: Any) -> Any:
    """Check a one-dimensional y as scikit-learn does, without a cast that would hide a missing value or a date."""
    from sklearn.utils.validation import column_or_1d

    if is_partitioned(y) or (getattr(y, "ndim", 0) == 1 and y.dtype.kind != "c"):
        return y
    column = column_or_1d(y, warn=True)
    return y if isinstance(y, list | tuple) and np.ndim(y) == 1 else column
