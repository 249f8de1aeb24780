"""A matrix known only by its products: SciPy's LinearOperator, PyLops, or anything with both; real or complex."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from .._utils import checks
from .._utils.types import Floats, Indices
from .base import LARGE_MEAN, Block, Matrix
from .columns import ColumnMatrix

PROBES = 32
# The entries of a probe, or of several, that give the mean of the columns' squares to a few percent.
FEW_ROWS = 1000
# Room for an operator that rounds to float32 inside, whatever dtype it states.
ADJOINT_TOLERANCE = 1e-3
# The entries of A' diag(h) A that one solve may keep.
KEPT_ENTRIES = 1 << 23


class KeptGram:
    """Columns of A' diag(h) A, for as long as h stays the same, as it does in least squares."""

    def __init__(self) -> None:
        self.h: Floats = np.empty(0)
        self.columns: dict[int, Floats] = {}
        # Products made since columns were last bought. Buying only with these at most doubles the cost.
        self.credit = 0

    def under(self, h: Floats) -> dict[int, Floats]:
        if not np.array_equal(h, self.h):
            self.h, self.columns, self.credit = h.copy(), {}, 0
        return self.columns


class OperatorMatrix(Block):
    """Taking columns only notes which they are; no entry of the matrix is ever stored."""

    def __init__(self, name: str, operator: Any) -> None:
        checks.require_real(name, np.dtype(getattr(operator, "dtype", None)))
        self.name, self.operator = name, operator
        self.shape = self.full_shape = (int(operator.shape[0]), int(operator.shape[1]))
        self.columns: Indices | slice = slice(None)
        self.offsets: Floats | None = None
        self._known: list[tuple[Floats, Floats]] = []  # Copies share it.
        self._kept = KeptGram()
        self._check_adjoint()

    def caching(self) -> "OperatorMatrix":
        return self.copy_with(_kept=KeptGram())

    def _whole(self) -> "OperatorMatrix":
        return self.copy_with(columns=slice(None), shape=self.full_shape)

    @property
    def statistics(self) -> tuple[Floats, Floats]:
        """Each column's variance and mean. They cost many products, which not every solver needs."""
        if not self._known:
            self._known.append(self._whole()._column_statistics())
        return self._known[0]

    def take(self, columns: Indices) -> "OperatorMatrix":
        numbers = columns if isinstance(self.columns, slice) else self.columns[columns]
        return self.copy_with(columns=numbers, shape=(self.shape[0], len(columns)))

    def recentred(self) -> tuple[Matrix, Floats | None]:
        squares, means = self.statistics
        if not (means**2 * (1 - LARGE_MEAN) > squares).any():
            return self, None
        return self.copy_with(offsets=means, _known=[(squares, np.zeros_like(means))]), means

    def times(self, v: Floats, outputs: int = 1) -> Floats:
        if outputs > 1:
            return np.column_stack([self.times(each) for each in v.reshape(-1, outputs).T]).ravel()
        if not v.any():
            return np.zeros(self.shape[0])
        x = np.zeros(self.full_shape[1])
        x[self.columns] = v
        self._kept.credit += 1
        shift = 0.0 if self.offsets is None else float(self.offsets @ x)
        return self._checked(self.operator.matvec(x), self.shape[0]) - shift

    def transpose_times(self, u: Floats) -> Floats:
        if len(u) > self.shape[0]:
            return np.column_stack([self.transpose_times(each) for each in u.reshape(self.shape[0], -1).T]).ravel()
        centred = u.copy() if self.offsets is None else u - u.mean()
        return self._checked(self.operator.rmatvec(centred), self.full_shape[1])[self.columns]

    def column_sums(self, u: Floats, h: Floats, channels: int) -> Sequence[Floats]:
        """The sums with h are estimates, which take h to be even across the rows."""
        sums = [self.transpose_times(u)]
        if channels > 1:
            totals = h.reshape(self.shape[0], -1).sum(axis=0)
            squares, means = (each[self.columns] for each in self.statistics)
            sums += [np.outer(each, totals).ravel() for each in (squares + means**2, means)]
        return sums[:channels]

    def approximate_squares(self, h: Floats, centred: bool) -> Floats:
        count, rng = math.ceil(FEW_ROWS / min(self.shape)), np.random.default_rng(0)
        probes = (rng.choice([-1.0, 1.0], self.shape[0]) * np.sqrt(h) for _ in range(min(count, PROBES)))
        squares = [np.mean(self.transpose_times(each - centred * h * each.sum() / h.sum()) ** 2) for each in probes]
        return np.broadcast_to(np.mean(squares), self.shape[1])

    def gram(self, h: Floats, columns: Indices) -> Floats:
        out, kept = np.empty((self.shape[1], len(columns))), self._kept.under(h)
        whole = self._whole()
        for place, column in enumerate(self._numbers[columns].tolist()):
            if (product := kept.pop(column, None)) is None:
                product = whole.transpose_times(h * whole.times(np.eye(1, whole.shape[1], column)[0]))
                self._kept.credit = max(self._kept.credit - 2, 0)
            out[:, place], kept[column] = product[self.columns], product
            if len(kept) * len(product) > KEPT_ENTRIES:
                del kept[next(iter(kept))]
        return out

    def gram_cost(self, h: Floats) -> int:
        if self.shape[1] * self.full_shape[1] > KEPT_ENTRIES / 2:
            return self.shape[1]
        missing = set(self._numbers.tolist()) - self._kept.under(h).keys()
        return max(len(missing) - self._kept.credit, 0)

    @property
    def _numbers(self) -> Indices:
        return np.arange(self.shape[1]) if isinstance(self.columns, slice) else self.columns

    def score_variances(self, u: Floats, h: Floats, shares: Floats, means: Floats, x: Floats, totals: Floats) -> Floats:
        out = np.empty((2, self.shape[1]))
        for own in np.arange(self.shape[1])[:, None]:
            column = ColumnMatrix.from_fortran(self.take(own).times(np.ones(1))[:, None])
            out[:, own] = column.score_variances(u, h, shares, means[own], x[own], totals[own])
        return out

    def _checked(self, product: Any, length: int) -> Floats:
        array = checks.real_array(f"a product with {self.name}", product)
        if array.size != length:
            raise ValueError(f"a product with {self.name} has {array.size} entries, not {length}")
        return np.array(array, np.float64).reshape(length)

    def _check_adjoint(self) -> None:
        """Require u'(A v) = (A'u)'v, for a v along A'u so that both sides are large, and for a random v."""
        rng = np.random.default_rng(0)
        u, random = rng.standard_normal(self.shape[0]), rng.standard_normal(self.shape[1])
        try:
            back = self.transpose_times(u)
        except NotImplementedError:
            raise TypeError(f"{self.name} must define rmatvec, the product with its transpose") from None
        checks.require_moderate(self.name, back)
        for v in (back, random):
            image = self.times(v)
            checks.require_moderate(self.name, image / (np.abs(v).max() or 1.0))
            left, right = float(u @ image), float(back @ v)
            # The usual size of such products, and of the rounding within them.
            usual = np.max([abs(left), abs(right), np.linalg.norm(u * image), np.linalg.norm(back * v)])
            if not abs(left - right) <= ADJOINT_TOLERANCE * usual:
                ratio = f"{right / left:.4g} times" if left else "not 0, unlike"
                raise ValueError(
                    f"{self.name}'s rmatvec is not the adjoint (transpose) of its matvec: for test vectors, "
                    f"rmatvec(u) . v is {ratio} u . matvec(v). Check its scale, its conjugation and its ordering"
                )

    def _column_statistics(self) -> tuple[Floats, Floats]:
        """Return each column's variance, estimated from products with random signs (Hutchinson), and its mean."""
        m, rng = self.shape[0], np.random.default_rng(0)
        means = self.transpose_times(np.full(m, 1 / m))
        squares = np.zeros(self.shape[1])
        for _ in range(PROBES):
            probe = rng.choice([-1.0, 1.0], m)
            squares += self.transpose_times(probe - probe.mean()) ** 2 / (PROBES * m)
        # Shrink the logarithms toward their mean by the share of their spread that is sampling noise.
        felt = squares > 1e-24 * means**2
        if np.count_nonzero(felt) > 1:
            logs, noise = np.log(squares[felt]), 2 / (PROBES - 1)
            trust = max(0.0, 1 - 1.2 * noise / max(float(logs.var()), noise))
            squares[felt] = np.exp(logs.mean() + 1 / PROBES + trust * (logs - logs.mean()))
        return squares, means


def is_complex(A: Any) -> bool:
    if checks.column_names(A) is not None:
        return any(getattr(dtype, "kind", None) == "c" for dtype in getattr(A, "dtypes", ()))
    if hasattr(A, "dtype"):
        return getattr(A.dtype, "kind", None) == "c" or (
            isinstance(A.dtype, type | str) and np.dtype(A.dtype).kind == "c"
        )
    try:
        return np.iscomplexobj(A)
    except ValueError:
        return False  # Ragged, which the usual check reports.


def as_pairs(values: NDArray[Any]) -> Floats:
    """Return (n, ...) complex numbers as (2 n, ...) real ones."""
    if values.ndim == 1:
        return np.ascontiguousarray(values, complex).view(np.float64)
    return np.stack([values.real, values.imag], axis=1).reshape(2 * len(values), *values.shape[1:]).astype(np.float64)


@dataclass(frozen=True)
class ComplexOperator:
    """The real form of an operator or a sparse matrix, less the means of its columns if they are given."""

    A: Any
    means: NDArray[Any] | None = None
    real_x: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return 2 * self.A.shape[0], self.A.shape[1] * (1 if self.real_x else 2)

    @cached_property
    def _operator(self) -> Any:
        return sp.linalg.aslinearoperator(self.A) if sp.issparse(self.A) else self.A

    def matvec(self, pairs: Floats) -> Floats:
        x = pairs if self.real_x else pairs.view(complex)
        product = self._applied(self._operator.matvec, x)
        return as_pairs(product if self.means is None else product - self.means @ x)

    def rmatvec(self, pairs: Floats) -> Floats:
        u = pairs.view(complex)
        product = self._applied(self._operator.rmatvec, u)
        if self.means is not None:
            product = product - self.means.conj() * u.sum()
        return product.real if self.real_x else as_pairs(product)

    def _applied(self, product: Callable[[NDArray[Any]], ArrayLike], v: NDArray[Any]) -> NDArray[Any]:
        # A real operator may drop the imaginary part of what it is given.
        if np.iscomplexobj(v) and not is_complex(self.A):
            return np.ravel(product(v.real.copy())) + 1j * np.ravel(product(v.imag.copy()))
        return np.ravel(product(v))
