"""A complex matrix as a real one. Each row, and each column of a complex x, becomes two: real, then imaginary."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from .._utils import checks
from .._utils.types import Floats
from .cluster import backend, is_partitioned
from .convert import as_matrix, check_shape, is_operator

# Multiplying by a + ib acts on (real, imaginary) as a * SAME + b * TURN.
SAME, TURN = np.eye(2), np.array([[0.0, -1.0], [1.0, 0.0]])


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


def embedded(name: str, A: Any, real_x: bool) -> Any:
    """Return the real matrix, in the storage of A."""
    width = 1 if real_x else 2
    if is_partitioned(A):
        return backend().map_blocks(partial(_embedded_block, name, real_x), A, width * A.shape[1], rows_per_row=2)
    if is_operator(A):
        check_shape(name, A.shape)
        return replace(A if isinstance(A, ComplexOperator) else ComplexOperator(A), real_x=real_x)
    if sp.issparse(A):
        for part in (A.data.real, A.data.imag) if A.format in ("csr", "csc") else ():
            as_matrix(name, type(A)((part, A.indices, A.indptr), A.shape))  # SciPy trusts the structure.
        A = sp.csr_array(A)
        return sp.csr_array(sp.kron(A.real, SAME[:, :width], "csr") + sp.kron(A.imag, TURN[:, :width], "csr"))
    A = np.asarray(A)
    for part in (A.real, A.imag):
        as_matrix(name, part)
    return np.kron(A.real, SAME[:, :width]) + np.kron(A.imag, TURN[:, :width])


def _embedded_block(name: str, real_x: bool, block: Any) -> Any:
    return embedded(name, block, real_x) if block.shape[0] else np.empty((0, block.shape[1] * (2 - real_x)))


def centred(A: Any, weight: Floats) -> tuple[Any, NDArray[Any]]:
    """Return A less its weighted column means, and those means. Only dense data is copied."""
    share = weight / weight.sum()
    if not (is_operator(A) or sp.issparse(A)):
        means = share @ np.asarray(A)
        return np.asarray(A) - means, means
    means = ComplexOperator(A).rmatvec(as_pairs(share)).view(complex).conj()
    return ComplexOperator(A, means), means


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
        return self.A if is_operator(self.A) else sp.linalg.aslinearoperator(self.A)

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
