"""Conversions to a checked Matrix, from a user's input or from a pickle's plain data. The input is never written to."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._kernels import rows as kernels
from .._utils import checks, threads
from .._utils.types import Floats, Indices
from .base import Matrix
from .cluster import backend, is_partitioned
from .columns import ColumnMatrix, compressed
from .joined import Joined, JoinedProducts, side_by_side
from .missing import Imputation, MissingValues, impute_sparse
from .operator import ComplexOperator, OperatorMatrix, as_pairs
from .packed import PackedColumns, Packing
from .rows import CsrMatrix, DenseRows
from .tiles import TILE_ENTRIES, Sliceable, TiledMatrix, Window, has_noncanonical_bools, is_on_disk, tile_dtype
from .view import View

NO_MISSING_VALUES = MissingValues()
# Multiplying by a + ib acts on (real, imaginary) as a * SAME + b * TURN.
SAME, TURN = np.eye(2), np.array([[0.0, -1.0], [1.0, 0.0]])


def as_matrix(name: str, A: Any, names: Any = None, missing: MissingValues = NO_MISSING_VALUES) -> Matrix:
    if isinstance(A, Matrix):
        return A
    if isinstance(A, View):
        check_shape(name, A.shape)
        return A.matrix(name, missing, names)
    if is_partitioned(A) or is_operator(A):
        if missing.code is not None and not np.isnan(missing.code):
            raise ValueError(f"missing={missing.code:g} needs {name} as an array in memory or in a file")
        if is_partitioned(A):
            return backend().matrix_of(name, A)
        check_shape(name, A.shape)
        return OperatorMatrix(name, A)
    names = names or checks.column_names(A)
    if checks.is_sparse_frame(A):
        A = _stored_entries(name, A)
    if sp.issparse(A):
        return _from_sparse(name, A, names, missing)
    array = A if is_on_disk(A) else checks.real_array(name, A)
    check_shape(name, array.shape)
    if is_read_in_place(array) or Window(array).holds(missing.code):
        return windowed(name, Window(array), missing, names)
    return _from_floats(name, np.asarray(array), names)


def as_float_matrix(name: str, A: Any) -> Matrix:
    """Convert a block of a partitioned matrix, whose columns are copied and shifted as floats."""
    is_narrow = isinstance(A, np.ndarray) and is_read_in_place(A)
    return as_matrix(name, A.astype(np.float64) if is_narrow else A)


def is_read_in_place(array: Sliceable) -> bool:
    """Return whether it is never converted to floats as a whole. Only bytes have kernels, so others must be large."""
    if array.dtype.kind not in "biuf":
        return False
    if array.dtype.itemsize == 1:
        return True
    is_narrow = array.dtype.itemsize < (4 if array.dtype.kind == "f" else 8)
    return (is_narrow or is_on_disk(array)) and math.prod(array.shape) > TILE_ENTRIES


def windowed(name: str, window: Window, missing: MissingValues, names: Sequence[object] | None) -> Matrix:
    """Bytes in Fortran order go to the kernels as they are, and anything else through tiles."""
    array = window.array
    imputation = Imputation.blank(window.stored_code(missing.code), window.shape[1])
    checks.require_real(name, array.dtype)
    if not (isinstance(array, np.ndarray) and _suits_kernels(array, window.columns)):
        return TiledMatrix(name, window, imputation, names).imputed(name, missing)
    m, n = array.shape
    packing = Packing(array.view(tile_dtype(array.dtype)).reshape(-1, order="F"), m, rows=window.rows)
    columns = np.arange(n, dtype=np.int64) if window.columns is None else window.columns
    return PackedColumns(packing, columns * m, imputation).imputed(name, missing)


def _suits_kernels(array: NDArray[np.generic], columns: Indices | None) -> bool:
    """Return whether these columns are bytes in Fortran order, which hold their own values."""
    if array.itemsize != 1 or not array.flags.f_contiguous:
        return False
    if columns is None or array.dtype != bool:
        return not has_noncanonical_bools(array)
    return not any(has_noncanonical_bools(array[:, column]) for column in columns)


def _from_floats(name: str, array: NDArray[np.generic], names: Any) -> Matrix:
    checks.require_real(name, array.dtype)
    by_columns = array.strides[0] < array.strides[1] or array.shape[1] == 1
    array = np.require(array, kernel_dtype(array.dtype), ["F" if by_columns else "C", "A"])
    matrix = ColumnMatrix.from_fortran(array) if by_columns else DenseRows(array)
    # The moments are needed anyway, and show NaN and large values without another pass.
    if not matrix.plain_moments[1].max() * len(array) <= checks.LARGEST_VALUE**2:
        checks.require_moderate(name, array, names)
    return matrix


def labels_of(A: object) -> list[Any] | None:
    """Return what the user calls the columns of a table or a view."""
    if isinstance(A, View):
        return None if A.columns is None else A.columns.tolist()
    return checks.column_names(A)


def is_operator(A: Any) -> bool:
    return all(hasattr(A, name) for name in ("matvec", "rmatvec", "shape"))


def check_shape(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, got shape {shape}")
    if 0 in shape:
        raise ValueError(f"{name} must have at least one row and one column, got shape {shape}")


def kernel_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(np.float32 if dtype.kind == "f" and dtype.itemsize <= 4 else np.float64)


def _stored_entries(name: str, frame: Any) -> sp.csc_array:
    """Return a frame of sparse columns as CSC. pandas' `to_coo` fails on a mix of flags and numbers."""
    columns = [column.array for _, column in frame.items()]
    if any(checks.may_have_nan_for_zero(column.dtype) and column.sp_index.ngaps for column in columns):
        # Only in a frame that comes straight from a sparse matrix do all columns lie in that matrix's one array.
        first = columns[0].sp_values.base
        if first is None or any(column.sp_values.base is not first for column in columns):
            raise ValueError(
                f"the absent entries of {name} could be zeros or missing values, since pandas 3.0 shows both as NaN; "
                f"pass {name}.fillna(0) if they are zeros, and {name}.sparse.to_dense() if they are missing"
            )
    values = checks.real_array(name, np.concatenate([column.sp_values for column in columns]))
    rows = np.concatenate([column.sp_index.indices for column in columns])
    pointers = np.cumsum([0, *(column.npoints for column in columns)])
    return sp.csc_array((values, rows, pointers), frame.shape)


def _from_sparse(name: str, A: Any, names: Any, missing: MissingValues) -> Matrix:
    check_shape(name, A.shape)
    checks.require_real(name, A.dtype)
    if A.format not in ("csr", "csc"):
        A = _compress(name, A)
    n_lines, line_size = A.shape if A.format == "csr" else A.shape[::-1]
    pointers = _checked_pointers(name, A, n_lines)
    index_type = np.int32 if A.indices.dtype == np.int32 and max(A.shape) < 1 << 31 else np.int64
    indices = np.require(A.indices[: pointers[-1]], index_type, ["C", "A"])
    data = np.require(A.data[: pointers[-1]], kernel_dtype(A.dtype), ["C", "A"])

    n_parts = threads.parts(len(data))
    cuts = np.r_[np.searchsorted(pointers, len(data) * np.arange(n_parts, dtype=np.int64) // n_parts), n_lines]
    bad_value, bad_index, unordered = kernels.inspect(
        data, indices, pointers, line_size, checks.LARGEST_VALUE,
        cuts.astype(np.int64), np.zeros(n_parts, np.int32), threads.team(n_parts),
    )  # fmt: skip
    if bad_index:
        raise ValueError(f"{name} has a sparse index out of range for its shape {A.shape}")
    if bad_value:
        place = int(np.argmin(np.abs(data) <= checks.LARGEST_VALUE))
        line, index = int(np.searchsorted(pointers, place, side="right")) - 1, int(indices[place])
        raise checks.bad_value(name, data[place], (line, index) if A.format == "csr" else (index, line), names)
    if unordered:
        tidy = sp.csr_array((data, indices, A.indptr), shape=(n_lines, line_size), copy=True)
        tidy.sum_duplicates()
        return _from_sparse(name, tidy if A.format == "csr" else tidy.T, names, missing)
    if missing.code is not None:
        checked = sp.csr_array((data, indices, pointers), shape=(n_lines, line_size))
        imputed = impute_sparse(name, checked if A.format == "csr" else checked.T, missing)
        data = np.require(imputed.data, None, ["C", "A"])
    if A.format == "csr":
        return CsrMatrix(line_size, data, indices, pointers)
    return ColumnMatrix(line_size, data, indices, pointers[:-1], pointers[1:])


def _checked_pointers(name: str, A: Any, n_lines: int) -> NDArray[np.int64]:
    if A.indptr.dtype.kind not in "iu" or A.indices.dtype.kind not in "iu":
        raise TypeError(f"{name} has sparse indices that are not integers")
    pointers = np.array(A.indptr, np.int64)
    if (
        pointers.shape != (n_lines + 1,)
        or A.indices.ndim != 1
        or A.data.ndim != (3 if A.format == "bsr" else 1)
        or pointers[0] != 0
        or pointers[-1] > min(len(A.indices), len(A.data))
        or (pointers[1:] < pointers[:-1]).any()
    ):
        raise ValueError(f"{name} has an invalid sparse structure: indptr is out of order or out of range")
    return pointers


def _compress(name: str, A: Any) -> Any:
    """Return CSR from another format. SciPy's converters trust the structure, so it is checked first."""
    if A.format == "bsr":
        _checked_pointers(name, A, A.shape[0] // A.blocksize[0])
    if A.format == "lil" and [*map(len, A.rows)] != [*map(len, A.data)]:
        raise ValueError(f"{name} has an invalid sparse structure: its rows and data differ in length")
    if A.format == "dia" and A.offsets.shape != A.data.shape[:1]:
        raise ValueError(f"{name} has an invalid sparse structure: its offsets and data differ in length")
    try:
        entries = A if A.format == "coo" else A.tocoo()
        data = entries.data.astype(kernel_dtype(A.dtype), copy=False)
        return sp.coo_array((data, (entries.row, entries.col)), shape=A.shape).tocsr()
    except ValueError as error:
        raise ValueError(f"{name} has an invalid or out-of-range sparse structure: {error}") from None


def real_form(name: str, A: Any, real_x: bool) -> Any:
    """Return a complex A as a real one, in its storage. Rows and a complex x's columns split: real, then imaginary."""
    width = 1 if real_x else 2
    if is_partitioned(A):
        return backend().map_blocks(partial(_real_block, name, real_x), A, width * A.shape[1], rows_per_row=2)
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


def _real_block(name: str, real_x: bool, block: Any) -> Any:
    return real_form(name, block, real_x) if block.shape[0] else np.empty((0, block.shape[1] * (2 - real_x)))


def centred_complex(A: Any, weight: Floats) -> tuple[Any, NDArray[Any]]:
    """Return A less its weighted column means, and those means. Only dense data is copied."""
    share = weight / weight.sum()
    if not (is_operator(A) or sp.issparse(A)):
        means = share @ np.asarray(A)
        return np.asarray(A) - means, means
    means = ComplexOperator(A).rmatvec(as_pairs(share)).view(complex).conj()
    return ComplexOperator(A, means), means


def to_plain(matrix: Matrix) -> Any:
    """Return what `as_matrix` would take, or else a dict that names the storage. No entry is copied either way.

    Floats are centred in a copy. The other storages are centred as they are read, which "is_centred" records.
    """
    match matrix:
        case DenseRows():
            return matrix.array
        case CsrMatrix():
            return compressed(sp.csr_array, matrix.data, matrix.indices, matrix.pointers, matrix.shape)
        case ColumnMatrix():
            return matrix.as_array()
        case Joined():
            return {"storage": "joined", "parts": [*map(to_plain, matrix.parts)]}
        case TiledMatrix():
            return {"storage": "window", "window": tuple(matrix.window), "is_centred": matrix.imputation.shifts.any()}
        case PackedColumns():
            packed = {"storage": "packed", "packing": vars(matrix.packing), "starts": matrix.starts}
            return packed | {"is_centred": matrix.imputation.shifts.any()}
        case OperatorMatrix():
            return _plain_operator(matrix.operator) | {"is_centred": matrix.offsets is not None}
    return matrix.collection  # type: ignore[attr-defined]


def _plain_operator(operator: object) -> dict[str, Any]:
    match operator:
        case JoinedProducts():
            return {"storage": "joined", "parts": [*map(to_plain, operator.blocks)]}
        case ComplexOperator():
            return {"storage": "complex", "operator": (operator.A, operator.means, operator.real_x)}
    return {"storage": "operator", "operator": operator}


def from_plain(plain: Any) -> Matrix:
    if not isinstance(plain, dict):
        return as_matrix("A", plain)
    match plain["storage"]:
        case "joined":
            matrix = side_by_side("A", [*map(from_plain, plain["parts"])])
        case "window":
            matrix = windowed("A", Window(*plain["window"]), MissingValues(), None)
        case "packed":
            blank = Imputation.blank(None, len(plain["starts"]))
            matrix = PackedColumns(Packing(**plain["packing"]), plain["starts"], blank).imputed("A", MissingValues())
        case "complex":
            matrix = OperatorMatrix("A", ComplexOperator(*plain["operator"]))
        case "operator":
            matrix = OperatorMatrix("A", plain["operator"])
    return matrix.recentred()[0] if plain.get("is_centred") else matrix
