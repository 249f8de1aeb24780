"""The exact search, against trying every support."""

import pickle
import warnings
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import noise
from scipy.optimize import lsq_linear, minimize, nnls
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit

import psnp_fast as pf
from psnp_fast._cli import main
from psnp_fast._solver.exact import perspective, prove, subsets, tree
from psnp_fast._solver.minimise import finish
from psnp_fast._solver.monitor import Monitor

LOSSES = {"squared": pf.LeastSquares, "logistic": pf.Logistic, "hinge": pf.SquaredHinge}


@dataclass
class Case:
    model: str
    A: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    ridge: float
    intercept: bool
    lower: np.ndarray
    upper: np.ndarray
    prices: np.ndarray  # of each group
    groups: np.ndarray
    lam: float
    k: int | None

    def loss(self, w, columns):
        """And its gradient. The last of w is the intercept."""
        z, y = self.A[:, columns] @ w[:-1] + w[-1] * self.intercept, self.y
        weight = self.weight if self.model == "squared" else self.weight / self.weight.sum()
        if self.model == "squared":
            values, slopes = (z - y) ** 2 / 2, z - y
        elif self.model == "logistic":
            values, slopes = np.logaddexp(0, -y * z), -y * expit(-y * z)
        else:
            values, slopes = np.maximum(1 - y * z, 0) ** 2 / 2, -y * np.maximum(1 - y * z, 0)
        slopes = weight * slopes
        gradient = np.r_[slopes @ self.A[:, columns] + self.ridge * w[:-1], slopes.sum() * self.intercept]
        return weight @ values + self.ridge * w[:-1] @ w[:-1] / 2, gradient

    def least_on(self, columns):
        lower, upper = np.r_[self.lower[columns], -np.inf], np.r_[self.upper[columns], np.inf]
        if self.model != "squared":
            start, limits, options = np.zeros(len(lower)), np.c_[lower, upper], {"ftol": 1e-15, "gtol": 1e-10}
            return minimize(self.loss, start, (columns,), jac=True, bounds=limits, options=options).fun
        roots = np.sqrt(self.weight)[:, None]
        B = np.r_[roots * np.c_[self.A[:, columns], 0 * self.y + self.intercept], np.eye(len(lower))[:-1]]
        B[len(roots) :] *= np.sqrt(self.ridge)
        lengths, target = np.linalg.norm(B, axis=0) + 1e-300, np.r_[roots[:, 0] * self.y, np.zeros(len(columns))]
        w = lsq_linear(B / lengths, target, (lower * lengths, upper * lengths), "bvls", 1e-14).x / lengths
        return self.loss(w, columns)[0]

    def cost(self, groups):
        return self.lam * self.prices[list(groups)].sum() if self.k is None else 0.0

    def least(self):
        forced = np.flatnonzero(self.prices == 0).tolist()
        free = np.flatnonzero((self.prices > 0) & (self.prices < np.inf))
        most = len(free) if self.k is None else self.k - len(forced)
        supports = [[*forced, *each] for size in range(most + 1) for each in combinations(free, size)]
        return min(self.least_on(np.flatnonzero(np.isin(self.groups, each))) + self.cost(each) for each in supports)

    def value(self, result):
        used = np.unique(self.groups[result.x != 0])
        assert ((self.lower <= result.x) & (result.x <= self.upper)).all()
        assert self.k is None or len(used) <= self.k
        return self.loss(np.r_[result.x, result.intercept], np.arange(len(result.x)))[0] + self.cost(used)

    def solve(self, store=np.asarray, **options):
        loss = LOSSES[self.model](
            store(self.A), self.y, ridge=self.ridge, sample_weight=self.weight, intercept=self.intercept
        )
        options |= {"search": "exact", "bounds": (self.lower, self.upper), "feature_groups": self.groups}
        # A group pays for each of its columns.
        options["penalty_weight"] = (self.prices / np.bincount(self.groups))[self.groups]
        with warnings.catch_warnings(action="ignore"):
            return pf.solve(loss, self.lam, 0, **options) if self.k is None else pf.solve_k(loss, self.k, **options)


def awkward(seed, model):
    """Copies, near copies, sums and constants; unequal units, weights and prices; bounds and groups."""
    rng = np.random.default_rng(seed)
    m, n = rng.choice([6, 20, 50]), 8 if model == "squared" else 6
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.8) + rng.choice([0, 3]) * rng.standard_normal((m, 1))
    A[:, 1] = [A[:, 1], -2 * A[:, 0], A[:, 0] + 1e-6 * A[:, 1], A[:, 2] + A[:, 3], 1, 0][rng.integers(6)]
    y = A[:, :5] @ rng.standard_normal(5) + rng.standard_normal(m)
    lower, upper = [(-np.inf, np.inf), (-np.inf, np.inf), (0, np.inf), (-0.3, 0.8), (0, 0.5)][rng.integers(5)]
    ridge = rng.choice([0, 0.05]) if model == "squared" or upper < np.inf else 0.05
    if not ridge and upper == np.inf:
        A *= 10 ** rng.uniform(-6, 6, n)
    groups = np.arange(n) if model != "squared" or rng.random() < 0.7 else np.array([0, 1, 1, 2, 0, 3, 4, 1])
    prices = rng.choice([1, 1, 1, 1, 2.5, 0.3, 0, np.inf] if rng.random() < 0.5 else [1.0], groups.max() + 1)
    weight = rng.integers(1, 4, m) * (np.arange(m) != 2) if rng.random() < 0.5 else np.ones(m)
    k = None if seed % 2 else min(int((prices == 0).sum() + rng.integers(6)), len(prices))
    lam = rng.choice([0.1, 1, 5]) * (1 if model == "squared" else 0.01)
    y = y if model == "squared" else np.where(y > np.median(y), 1.0, -1.0)
    sides = np.full(n, 1.0 * lower), np.full(n, 1.0 * upper)
    return Case(model, A, y, 1.0 * weight, ridge, bool(rng.integers(2)), *sides, prices, groups, lam, k)


@pytest.fixture(params=["as it is", "subsets", "perspective"])
def hardship(request, monkeypatch):
    """One tree alone, with no good start and in the shortest rounds."""
    if request.param == "as it is":
        return
    usual = prove._trees_for
    kind = subsets.SubsetTree if request.param == "subsets" else perspective.PerspectiveTree

    def only(goal, start):
        return [each for each in usual(goal, start) if isinstance(each, kind)] or usual(goal, start)

    def at_zero(problem, settings, _, history):
        problem, zero = problem.with_scale()
        return finish(Monitor(problem, settings, zero, history))

    monkeypatch.setattr(prove, "_trees_for", only)
    monkeypatch.setattr(prove, "minimise", at_zero)
    monkeypatch.setattr(prove, "minimise_at_size", at_zero)
    monkeypatch.setattr(tree, "FIRST_BUDGET", 1)
    monkeypatch.setattr(tree.Tree, "_largest_budget", lambda self: 1)
    monkeypatch.setattr(subsets.SubsetTree, "_largest_budget", lambda self: 1)
    monkeypatch.setattr(subsets.SubsetTree, "_setup_work", lambda self, n: 0)
    monkeypatch.setattr(perspective, "GROWTH", 1)
    monkeypatch.setattr(tree, "MANY_NODES", 8)


LEAST = {}


@pytest.mark.parametrize(("model", "count"), [("squared", 60), ("logistic", 12), ("hinge", 12)])
def test_the_answer_is_the_least_and_the_bound_is_true(hardship, model, count):
    for seed in range(count):
        case = awkward(seed, model)
        if (seed, model) not in LEAST:
            LEAST[seed, model] = case.least()
        least, result = LEAST[seed, model], case.solve(sp.csr_array if seed % 3 else np.asarray)
        assert result.lower_bound <= least * (1 + 1e-7) + 1e-12, seed
        assert case.value(result) <= least * (1 + 2e-6) + 1e-12, seed
        assert result.gap <= 1e-6, seed


@pytest.mark.parametrize("n_rounds", [1, 3, 5])
def test_an_unfinished_bound_is_true(hardship, monkeypatch, n_rounds):
    n_unfinished = 0
    monkeypatch.setattr(subsets, "MOST_BYTES", 1)
    monkeypatch.setattr(perspective, "LONGEST_LIST", 4)
    for seed in range(30):
        rounds = iter(range(1, 1000))
        monkeypatch.setattr(prove, "_is_worth_a_round", partial(is_among_the_first, rounds, n_rounds))
        case = awkward(seed, "squared")
        if (seed, "squared") not in LEAST:
            LEAST[seed, "squared"] = case.least()
        result = case.solve()
        n_unfinished += result.gap > 1e-6
        assert result.lower_bound <= LEAST[seed, "squared"] * (1 + 1e-7) + 1e-12, seed
    assert n_unfinished  # Otherwise only finished bounds were checked.


def is_among_the_first(rounds, n_rounds, goal, best, trees, most_work):
    return next(rounds) <= n_rounds and any(each.nodes for each in trees)


@pytest.mark.parametrize("seed", range(4))
def test_a_bound_is_true_where_the_gram_matrix_cancels(hardship, seed):
    A = noise(20, 8, seed=seed)
    y = A[:, :2] @ [1.0, -2] + 1e-8 * noise(20, seed=seed + 10)
    subsets_of_four = [A[:, list(each)] for each in combinations(range(8), 4)]
    least = min(np.sum((each @ np.linalg.lstsq(each, y, rcond=None)[0] - y) ** 2) / 2 for each in subsets_of_four)
    with warnings.catch_warnings(action="ignore"):
        result = pf.solve_k(pf.LeastSquares(A, y), 4, search="exact", bounds=(-10, 10))
    assert result.lower_bound <= least * (1 + 1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_separated_classes_within_wide_bounds_are_proved(seed):
    A = noise(30, 3, seed=seed)
    loss = pf.SquaredHinge(A, A[:, 0] > 0, intercept=True)
    assert pf.solve(loss, 1e-3, 0, bounds=(-50, 50), search="exact").gap <= 1e-6


def test_signs_that_rule_out_most_columns_are_proved_at_once(monkeypatch):
    monkeypatch.setattr(prove, "MOST_WORK", 1e6)
    A, y = noise(100, 20), noise(100, seed=1)
    with pytest.warns(pf.ConvergenceWarning, match="fewer features"):
        result = pf.solve_k(pf.LeastSquares(A, y), 18, positive=True, search="exact")
    assert result.lower_bound == pytest.approx(nnls(A, y)[1] ** 2 / 2, rel=1e-6)


def correlated(m, n, seed=0):
    A = noise(m, n, seed=seed) + noise(m, 1, seed=seed + 1)
    return A, A[:, :8] @ noise(8, seed=seed + 2) + 2 * noise(m, seed=seed + 3)


def test_subsets_of_every_size_agree_with_all_of_them(hardship):
    A, y = correlated(30, 14)
    gram, products = A.T @ A + 2 * np.eye(14), y @ A
    for k in (1, 3, 5, 8):
        sets = np.array(list(combinations(range(14), k)))
        x = np.linalg.solve(gram[sets[:, :, None], sets[:, None]], products[sets][..., None])[..., 0]
        result = pf.solve_k(pf.LeastSquares(A, y, ridge=2), k, search="exact")
        assert result.support.tolist() == sets[np.argmax((x * products[sets]).sum(axis=1))].tolist()


def test_a_proof_out_of_reach_ends_with_a_true_gap(monkeypatch, capsys):
    A, y = correlated(40, 600)
    loss = pf.LeastSquares(A, y, ridge=1.0)
    with pytest.warns(pf.ConvergenceWarning, match=r"gap of \d.*max_time was too short"):
        hurried = pf.solve(loss, 1.0, 0, search="exact", max_time=0.05)
    monkeypatch.setattr(prove, "MOST_WORK", 5e7)
    with pytest.warns(pf.ConvergenceWarning, match=r"gap of \d.*limit of work"):
        first, second = (pf.solve(loss, 1.0, 0, search="exact", verbose=True) for _ in range(2))
    assert first.status == "unproved"
    assert 0 < first.lower_bound == second.lower_bound < first.objective == second.objective
    assert hurried.lower_bound < first.objective
    assert first.gap == pytest.approx(1 - first.lower_bound / first.objective)
    assert f"{first.gap:.2%}" in capsys.readouterr().out
    assert "not proved" in repr(first)


def test_an_interrupt_passes_through(monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(subsets, "checkpoint", interrupt)
    with pytest.raises(KeyboardInterrupt):
        pf.solve_k(pf.LeastSquares(*correlated(100, 80)), 12, search="exact")


def test_an_exact_fit_is_proved():
    A = noise(30, 200)
    result = pf.solve_k(pf.LeastSquares(A, A[:, :4].sum(axis=1)), 4, search="exact")
    assert (result.support.tolist(), result.gap) == ([0, 1, 2, 3], 0)
    assert "proved" in repr(result)


A, Y = correlated(40, 10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda **how: pf.solve(pf.LeastSquares(A, Y), 1, 0.5, **how), "give q=0"),
        (lambda **how: pf.solve(pf.Logistic(A, Y > 0), 1, 0, **how), "needs a ridge, or bounds"),
        (lambda **how: pf.solve(pf.Poisson(A, Y**2), 1, 0, **how), "only for least squares"),
        (lambda **how: pf.solve(pf.LeastSquares(A, np.c_[Y, Y]), 1, 0, **how), "one target and real"),
        (lambda **how: pf.solve(pf.LeastSquares(aslinearoperator(A), Y), 1, 0, **how), "not an operator"),
        (lambda **how: pf.solve_k(pf.Logistic(A, Y > 0, ridge=1), 1, feature_groups=[0, 1] * 5, **how), "groups"),
        (lambda **how: pf.solve_path(pf.LeastSquares(A, Y), 0, **how), "one stated objective"),
        (lambda **how: pf.LqRegression(q=0, **how).fit(A, Y), "one stated objective"),
        (lambda **how: pf.LqRegressionCV(q=0, n_nonzero=2, **how).fit(A, Y), "one stated objective"),
    ],
)
def test_what_has_no_proof_is_refused_with_the_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call(search="exact")


def test_an_estimator_proves_a_table_with_categories(tmp_path, capsys):
    table = pd.DataFrame(A[:, :6] * 10.0 ** np.arange(6), columns=[*"abcdef"]).assign(site=[*"uvwx"] * 10)
    y = Y + 3 * (table.site == "v")

    def error(names):
        B = np.c_[pd.get_dummies(table[list(names)]).to_numpy(float), np.ones(40)]
        return np.sum((B @ np.linalg.lstsq(B, y, rcond=None)[0] - y) ** 2)

    model = pf.LqRegression(q=0, n_nonzero=4, search="exact").fit(table, y)
    assert tuple(model.selected_features_) == min(combinations(table, 4), key=error)
    assert pickle.loads(pickle.dumps(model)).gap_ <= 1e-6
    assert not hasattr(model.set_params(search="fast").fit(table, y), "gap_")

    table.assign(y=y).to_csv(tmp_path / "table.csv", index=False)
    main(f"fit {tmp_path / 'table.csv'} --target y --features 4 --exact -o {tmp_path / 'model.json'}".split())
    assert "the minimum is proved" in capsys.readouterr().out
    assert pf.load_model(tmp_path / "model.json").gap_ <= 1e-6
