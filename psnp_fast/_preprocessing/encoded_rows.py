"""New rows in a model's columns, as `Encoder.transform` gives them."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .._matrix.base import Matrix
from .._matrix.view import as_dense
from .._utils.types import Floats, Indices, Mask


class Piece(NamedTuple):
    """Some columns of a matrix, which stays in its own storage."""

    matrix: Matrix
    columns: Indices  # sorted
    ranks: Indices  # their places among the columns that were asked for
    sign: float = 1.0

    def times(self, coefficients: sp.csr_array) -> Floats:
        matrix, held = self.matrix.without_empty_columns()
        columns, ranks = self.columns, self.ranks
        if held is not None:
            # A few sparse rows look up only the coefficients of the columns that they hold.
            found = np.searchsorted(columns, held).clip(max=len(columns) - 1)
            columns = np.flatnonzero(columns[found] == held)
            ranks = ranks[found[columns]]
        if len(ranks) < coefficients.shape[0]:
            coefficients = coefficients[ranks]
        return matrix.product(columns, self.sign * coefficients.toarray())


class EncodedRows:
    """A sum of pieces and constants, so that neither sparse rows nor genotypes need become dense."""

    def __init__(self, n_rows: int, n_columns: int) -> None:
        self.shape = n_rows, n_columns
        self.pieces: list[Piece] = []
        # Rows, and the values that are added to each of them, such as the means of absent SNPs.
        self.constants: list[tuple[Mask | slice, Floats]] = []

    def times(self, coefficients: sp.csr_array) -> Floats:
        """The product with a matrix that has a row for each of these columns, and a column for each output."""
        products = (piece.times(coefficients) for piece in self.pieces if len(piece.columns))
        z = next(products, None)
        if z is None:
            z = np.zeros((self.shape[0], coefficients.shape[1]))
        for product in products:
            z += product
        for rows, values in self.constants:
            z[rows] += values @ coefficients
        return z

    def toarray(self) -> Floats:
        dense = np.zeros(self.shape)
        for piece in self.pieces:
            dense[:, piece.ranks] = piece.sign * as_dense(piece.matrix.take(piece.columns))
        for rows, values in self.constants:
            dense[rows] += values
        return dense
