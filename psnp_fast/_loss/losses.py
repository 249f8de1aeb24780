"""The public losses of the predictions z = A x + intercept."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._matrix.base import Matrix
from .._matrix.cluster import is_partitioned, released_on_failure, together
from .._matrix.convert import centred_complex, labels_of, real_form
from .._matrix.operator import as_pairs, is_complex
from .._utils import checks
from .._utils.help import LOSSES, documented
from .._utils.types import PerRow, public
from . import targets
from .families import CoxFamily, HingeFamily, HuberFamily, LogisticFamily, PoissonFamily, SquaredFamily, TweedieFamily
from .loss import LinearLoss, LossOptions
from .rowwise import RowLoss


@documented(LOSSES)
@public
class LeastSquares(LinearLoss):
    """The loss `sum(|z - b|**2) / 2` of the predictions z.

    Parameters
    ----------
    b : array of shape (m,) or (m, k)
        The measurements. With k columns x has k too, and its rows are 0 or not as a whole.
    real : bool
        Ask for a real x although A or b is complex.

    Examples
    --------
    >>> import numpy as np, psnp_fast as pf
    >>> print(pf.solve(pf.LeastSquares(np.eye(3), [3, 0.1, -2]), lam=1, q=0).x)
    [ 3.  0. -2.]
    """

    _family = SquaredFamily()

    @released_on_failure()
    def __init__(
        self,
        A: Any,
        b: ArrayLike,
        *,
        ridge: ArrayLike = 0.0,
        sample_weight: ArrayLike | None = None,
        intercept: bool = False,
        real: bool = False,
        n_threads: int | None = None,
    ) -> None:
        A, b, sample_weight = together(A, b, sample_weight)
        checks.require_array_like("A", A)
        checks.require_array_like("b", b)
        self._names = labels_of(A)
        if is_complex(A) or is_complex(b):
            self._has_complex_rows = True
            self._is_complex = not checks.flag("real", real)
            A, b, sample_weight = self._as_real(A, b, sample_weight, checks.flag("intercept", intercept), real)
            intercept = False  # The real form has been centred.
        matrix = self._read(A, n_threads)
        rows = SquaredFamily().row_loss(matrix, b, targets.row_weights(matrix, sample_weight), intercept)
        self._build(matrix, rows, ridge, n_threads, span=2 if self._is_complex else 1)

    def _as_real(self, A: Any, b: Any, weight: Any, intercept: bool, real: bool) -> tuple[Any, Any, Any]:
        A = A if hasattr(A, "shape") and not hasattr(A, "iloc") else np.asarray(A)
        b = b if is_partitioned(b) and not intercept else np.asarray(b)
        if len(A.shape) != 2 or b.shape[:1] != A.shape[:1]:
            raise ValueError(f"A must be two-dimensional and b have one entry per row, got {A.shape} and {b.shape}")
        if weight is not None or intercept:
            weight = checks.weights("sample_weight", 1.0 if weight is None else weight, len(b), "row")
        if intercept:
            A, self._offsets = centred_complex(A, weight)
            self._target_offset = weight @ b / weight.sum()
            b = b - self._target_offset
        return real_form("A", A, real), as_pairs(b), weight if weight is None else weight.repeat(2)


@documented(LOSSES)
@public
class Logistic(LinearLoss):
    """The loss `mean(log(1 + exp(-y z)))` of the predictions z.

    Parameters
    ----------
    y : array
        The labels: 0 and 1, or -1 and 1.
    """

    _family = LogisticFamily()

    def __init__(self, A: Any, y: ArrayLike, **options: Unpack[LossOptions]) -> None:
        self._build_mean(LogisticFamily().row_loss, A, y, **options)


@documented(LOSSES)
@public
class SquaredHinge(LinearLoss):
    """The loss `scale * mean(max(1 - y z, 0)**2) / 2` of the predictions z.

    Parameters
    ----------
    y : array
        The labels: 0 and 1, or -1 and 1.
    scale : float
        A factor on the loss.
    """

    _family = HingeFamily()

    def __init__(self, A: Any, y: ArrayLike, scale: float = 1.0, **options: Unpack[LossOptions]) -> None:
        def row_loss(matrix: Matrix, y: ArrayLike, weight: PerRow, intercept: bool) -> RowLoss:
            return HingeFamily().row_loss(matrix, y, weight * checks.positive_number("scale", scale), intercept)

        self._build_mean(row_loss, A, y, **options)


@documented(LOSSES)
@public
class Multinomial(LinearLoss):
    """The loss `mean(-log(softmax(z)[y]))` of the predictions z.

    x has a column for each of `classes`, the sorted labels. Each of its rows sums to 0, and is 0 or not as a whole.

    Parameters
    ----------
    y : array
        The labels.
    """

    _family = LogisticFamily()

    def __init__(self, A: Any, y: ArrayLike, **options: Unpack[LossOptions]) -> None:
        self._build_mean(self._row_loss, A, y, **options)

    def _row_loss(self, matrix: Matrix, y: ArrayLike, weight: PerRow, intercept: bool) -> RowLoss:
        self.classes, numbers = targets.class_numbers(matrix, y, weight)
        return LogisticFamily(self.classes).softmax_loss(numbers, weight, intercept)


@documented(LOSSES)
@public
class Poisson(LinearLoss):
    """Half the mean Poisson deviance, `mean(mu - y - y log(mu / y))`, where `mu = exp(z + offset)`.

    Parameters
    ----------
    y : array
        Counts, or any numbers that are not negative.
    """

    _family = PoissonFamily()

    def __init__(self, A: Any, y: ArrayLike, offset: ArrayLike | None = None, **options: Unpack[LossOptions]) -> None:
        self._build_mean(PoissonFamily().row_loss, A, y, offset, **options)


@documented(LOSSES)
@public
class Tweedie(LinearLoss):
    """Half the mean Tweedie deviance of a target whose mean is `exp(z + offset)`.

    Parameters
    ----------
    y : array
        The target, such as costs. It is positive, or may be 0 if the power is under 2.
    power : float
        The variance grows as the mean to this power: from 1, as for counts, to 2, the Gamma law.
    """

    _family = TweedieFamily()

    def __init__(
        self, A: Any, y: ArrayLike, power: float = 1.5, offset: ArrayLike | None = None, **options: Unpack[LossOptions]
    ) -> None:
        self._build_mean(TweedieFamily(power).row_loss, A, y, offset, **options)


@documented(LOSSES)
@public
class Huber(LinearLoss):
    """The mean of `r**2 / 2` for small residuals `r = z - b`, and of `delta * (|r| - delta / 2)` for large ones.

    Parameters
    ----------
    b : array
        The measurements.
    delta : float
        The size from which a residual counts as large.
    """

    _family = HuberFamily()

    def __init__(self, A: Any, b: ArrayLike, delta: float, **options: Unpack[LossOptions]) -> None:
        family = HuberFamily(epsilon=checks.positive_number("delta", delta), scale=1.0)
        self._build_mean(family.row_loss, A, b, **options)


@documented(LOSSES)
@public
class Cox(LinearLoss):
    """Minus the logarithm of Cox's partial likelihood, over the rows' total weight, and less its least possible value.

    x is the logarithm of the hazard ratio. There is no intercept.

    Parameters
    ----------
    time : array
        When each row had the event, or was censored.
    event : array
        1 or True for an event, and 0 or False for a censored row.
    start : array, optional
        Each row is at risk only after this time.
    strata : array, optional
        Rows are compared only with those that share their label.
    ties : {"breslow", "efron"}
        How events at one time are treated.
    """

    _family = CoxFamily()

    @released_on_failure()
    def __init__(
        self,
        A: Any,
        time: ArrayLike,
        event: ArrayLike,
        *,
        start: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        ties: str = "breslow",
        ridge: ArrayLike = 0.0,
        sample_weight: ArrayLike | None = None,
        n_threads: int | None = None,
    ) -> None:
        targets.refuse_partitioned_survival(A)
        matrix = self._read(A, n_threads)
        weight = targets.normalised_weights(matrix, sample_weight)
        self._build(matrix, CoxFamily(ties).loss_of(matrix, start, time, event, strata, weight), ridge, n_threads)
