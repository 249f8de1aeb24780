"""A loss's matrix as plain data, which names no private class, for pickles. No entry is copied either way."""

from typing import Any

import scipy.sparse as sp

from .base import Matrix
from .columns import ColumnMatrix, compressed
from .complex import ComplexOperator
from .convert import as_matrix, windowed
from .joined import Joined, JoinedProducts, side_by_side
from .missing import Imputation, MissingValues
from .operator import OperatorMatrix
from .packed import PackedColumns, Packing
from .rows import CsrMatrix, DenseRows
from .tiles import TiledMatrix, Window


def to_plain(matrix: Matrix) -> Any:
    """Return what `as_matrix` would take, or else a dict that names the storage.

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
