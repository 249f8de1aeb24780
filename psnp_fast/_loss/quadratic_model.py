"""A quadratic with a dense Hessian: tall least squares exactly, or another function's local approximation."""

from typing import Any, Self

import numpy as np

from .._kernels import forms
from .._utils.types import Floats, Indices
from .base import Fit, Function, Hessian, MatrixHessian, Traits


class QuadraticModel(Function):
    """anchor.value + linear'd + d' matrix d / 2, for d = x - origin. The intercept moves by -response d."""

    def __init__(
        self, like: Function, anchor: Fit, origin: Floats, linear: Floats, matrix: Floats, response: Floats
    ) -> None:
        self.n_rows, self.width, self.n_features = like.n_rows, like.width, len(linear) // like.width
        self.traits = Traits(True, True, like.traits.is_users_own, like.traits.ignores_sums)
        self.anchor, self.origin, self.linear = Fit(anchor.value, anchor.intercept), origin, linear
        self.matrix, self.response = np.ascontiguousarray(matrix), response

    def form(self) -> forms.Form:
        sum_zero = self.width if self.traits.ignores_sums else 0
        return forms.GramForm(self.matrix, self.origin, self.linear, self.anchor.value, sum_zero)

    def intercept(self, variables: Indices, values: Floats) -> Floats:
        return self.anchor.intercept + self.response @ self.origin - self.response[:, variables] @ values

    def evaluate(self, values: Floats, near: Fit | None) -> Fit:
        move = values - self.origin
        gradient = self.linear + self.matrix @ move
        value = self.anchor.value + float((self.linear + gradient) @ move) / 2
        return Fit(value, self.anchor.intercept - self.response @ move)

    def derivatives(self, fit: Any) -> tuple[Floats, Floats]:
        raise NotImplementedError("only the core works on a model")

    def hessian(self, fit: Any) -> Hessian:
        return MatrixHessian(self.matrix)

    def restrict(self, features: Indices) -> Self:
        kept = (self.width * features[:, None] + np.arange(self.width)).ravel()
        origin = np.zeros(len(self.origin))
        origin[kept] = self.origin[kept]
        linear = (self.linear + self.matrix @ (origin - self.origin))[kept]
        anchor, matrix = self.evaluate(origin, None), self.matrix[np.ix_(kept, kept)]
        return type(self)(self, anchor, origin[kept], linear, matrix, self.response[:, kept])
