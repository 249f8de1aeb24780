"""Opening the compiled core (src/core.pyx) on a problem, with callbacks for a loss that only Python can evaluate."""

import math

import numpy as np

from .._kernels import forms
from .._kernels.core import Core
from .._kernels.point import Iterate
from .._loss.base import Fit, Function, Hessian
from .._loss.linear import LinearFunction
from .._utils import threads
from .._utils.threads.jobs import checkpoint
from .._utils.types import Floats, Indices
from .problem import Point, Problem
from .settings import RELATIVE_TOL, Settings


class Reordered(Hessian):
    """A Hessian whose variables are listed in another order: entry i is the inner one's entry rank[i]."""

    def __init__(self, inner: Hessian, order: Indices) -> None:
        self.inner, self.order, self.rank, self.size = inner, order, np.argsort(order), inner.size

    def times(self, v: Floats) -> Floats:
        return self.inner.times(v[self.order])[self.rank]

    def columns(self, chosen: Indices) -> Floats:
        return self.inner.columns(self.rank[chosen])[self.rank]

    def cost(self, count: int) -> float:
        return self.inner.cost(count)


class Callbacks:
    """These callbacks evaluate a Python `Function` for the compiled `CallbackForm`."""

    def __init__(self, function: Function, known: tuple[Floats, Fit] | None = None) -> None:
        self.function = function
        self.trial = known
        self.fit: Fit | None = None
        self._hessian: tuple[Indices, Hessian] | None = None

    def _on(self, variables: Indices) -> Function:
        return self.function.restrict(variables[:: self.function.width] // self.function.width)

    def probe(self, x: Floats) -> float:
        if self.trial is None or not np.array_equal(x, self.trial[0]):
            rows = x.reshape(-1, self.function.width)
            used = np.flatnonzero(rows.any(axis=1))
            self.trial = x.copy(), self.function.restrict(used).evaluate(rows[used].ravel(), self.fit)
        return self.trial[1].value if math.isfinite(self.trial[1].value) else math.inf

    def accept(self) -> float:
        assert self.trial is not None
        self.fit, self._hessian = self.trial[1], None
        return self.fit.value

    def measure(self, variables: Indices | slice) -> tuple[Floats, Floats, Floats | None]:
        function = self.function if isinstance(variables, slice) else self._on(variables)
        spike = function.spike(self.fit) if isinstance(function, LinearFunction) else None  # type: ignore[arg-type]
        return *function.derivatives(self.fit), spike

    def hessian(self, variables: Indices) -> Hessian:
        if self._hessian is None or not np.array_equal(variables, self._hessian[0]):
            order = np.argsort(variables, kind="stable")
            self._hessian = variables, Reordered(self._on(variables[order]).hessian(self.fit), order)
        return self._hessian[1]

    def columns(self, variables: Indices, width: int) -> Floats:
        return self.hessian(variables).columns(np.arange(width))


def give_threads(form: forms.Form) -> None:
    """Let the form use this job's threads, and be interrupted."""
    n_parts = threads.thread_count()
    form.thread_plan = {"parts": n_parts, "team": threads.team(n_parts)}
    form.checkpoint = checkpoint


def core_at(problem: Problem, point: Point, settings: Settings) -> Core:
    """Return a compiled core for the problem, loaded with this point."""
    function, penalty = problem.function, problem.penalty
    form = function.form()
    if form is None:
        source = Callbacks(function, None if type(point.fit) is Fit else (problem.dense(point), point.fit))
        sum_zero = function.width if function.traits.ignores_sums else 0
        form = forms.CallbackForm(source, len(penalty.ridge), function.n_rows, sum_zero, function.traits.is_quadratic)
    give_threads(form)
    core = Core(Iterate(form, penalty.first, penalty.scales, *penalty.sides))
    # The core aims under the tolerance, so that the paper's loop, which sums in another order, agrees.
    core.point.tol = 0.9 * (settings.tol or 0.0)
    core.point.relative_tol = 0.5 * RELATIVE_TOL
    core.point.scale = problem.scale
    core.iteration.limit = min(settings.max_iter, core.iteration.limit)
    core.point.set_penalty(penalty.lam, penalty.q, penalty.weights, penalty.ridge)
    core.point.load(point.support, point.values, point.fit.intercept)
    return core
