import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import MODELS, STORAGES, make

import psnp_fast as pf


def untidy(A, kind):
    """Unsorted, with every entry split in two, and stored zeros."""
    entries, rng = sp.coo_array(A), np.random.default_rng(0)
    order = rng.permutation(2 * entries.nnz + 5)
    rows, columns = (np.r_[each, each, np.arange(5)][order] for each in (entries.row, entries.col))
    data = np.r_[entries.data / 2, entries.data / 2, np.zeros(5)][order]
    if kind == "coo":
        return sp.coo_array((data, (rows, columns)), A.shape)
    major, minor, size = (rows, columns, A.shape[0]) if kind == "csr" else (columns, rows, A.shape[1])
    order = np.argsort(major, kind="stable")
    pointers = np.r_[0, np.cumsum(np.bincount(major, minlength=size))]
    return getattr(sp, f"{kind}_array")((data[order], minor[order], pointers), A.shape)


def read_only_map(A, folder):
    np.save(folder / "A.npy", A)
    return np.load(folder / "A.npy", mmap_mode="r")


FORMS = {
    **{
        f"{kind}_{flavour}": lambda A, _, name=f"{kind}_{flavour}": getattr(sp, name)(A)
        for kind in ("csr", "csc", "coo", "lil", "dok", "bsr", "dia")
        for flavour in ("array", "matrix")
    },
    **{f"untidy {kind}": lambda A, _, kind=kind: untidy(A, kind) for kind in ("csr", "csc", "coo")},
    **{str(kind): lambda A, _, kind=kind: A.astype(kind) for kind in ("f4", "f2", ">f8", "g", "i1", "i8", "O")},
    "sparse int8": lambda A, _: sp.csr_array(A.astype(np.int8)),
    "fortran": lambda A, _: np.asfortranarray(A),
    "strided": lambda A, _: np.repeat(A[::-1], 2, axis=1)[::-1, ::2],
    "list": lambda A, _: A.tolist(),
    "frame": lambda A, _: pd.DataFrame(A),
    "sparse frame": lambda A, _: pd.DataFrame(A).astype(pd.SparseDtype(float, 0)),
    "memory map": read_only_map,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("search", ["local", "fast"])
def test_every_form_gives_the_same_answer_and_is_left_alone(form, search, tmp_path):
    case = make("logistic", m=40, n=50)
    case = case.but(A=np.round(2 * case.A))
    expected = pf.solve(case.loss(intercept=True), case.lam, 0.5, search=search)
    A, y = FORMS[form](case.A, tmp_path), (case.y > 0).reshape(-1, 1)
    before = pickle.dumps((A, y))
    result = pf.solve(pf.Logistic(A, y, ridge=case.ridge, intercept=True), case.lam, 0.5, search=search)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-7)
    assert pickle.dumps((A, y)) == before


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("intercept", [False, True])
def test_storages_agree_where_the_iterative_solver_runs(model, intercept):
    case = make(model, m=2500, n=600, k=150, density=0.03, noise=0.5)
    case = case.but(A=np.abs(case.A), ridge=case.ridge / 100, lam=case.lam / 20 if model == "squared" else case.lam)
    results = [pf.solve(case.loss(store(case.A), intercept=intercept), case.lam, 0.5) for store in STORAGES.values()]
    assert len(results[0].support) > 90
    for result in results[1:]:
        np.testing.assert_allclose(result.x, results[0].x, atol=1e-6)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("search", ["local", "fast", "thorough"])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("q", [0, 0.5])
def test_degenerate_problems(storage, search, intercept, q):
    case = make(m=20, n=8, k=2)
    odd = np.c_[case.A, np.zeros(20), np.full(20, 0.1), case.A]
    problems = [
        case.but(A=odd),
        case.but(A=case.A[:1], y=case.y[:1] + 3),
        case.but(A=case.A[:, :1]),
        case.but(A=0 * case.A),
        case.but(y=0 * case.y),
        case.but(lam=1e12),
    ]
    for number, each in enumerate(problems):
        result = pf.solve(each.loss(STORAGES[storage](each.A), intercept=intercept), each.lam, q, search=search)
        assert result.converged
        assert result.objective == pytest.approx(each.objective(result.x, q, result.intercept), abs=1e-12)
        assert each.residual(result.x, q, result.intercept) < 1e-6
        assert number < 3 or not result.x.any()


@pytest.mark.parametrize("model", MODELS)
def test_useless_columns_of_a_start_are_dropped(model):
    case = make(model, n=8, k=2).but(ridge=0.0)
    loss, x0 = case.loss(np.c_[case.A, np.zeros(80), np.full(80, 0.1)], intercept=True), np.r_[case.truth, 1, 1]
    assert not pf.solve(loss, case.lam, 0.5, x0=x0).x[8:].any()


def with_entry(A, value):
    A = A.astype(type(value))
    A[1, 1] = value
    return A


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "NaN"), (np.inf, "inf"), (-np.inf, "inf"), (1e200, "rescale"), (1j, "complex")]
)
def test_bad_entries(storage, value, message):
    case = make("logistic")
    with pytest.raises((ValueError, TypeError), match=f"A .*{message}"):
        case.loss(STORAGES[storage](with_entry(case.A, value)))


@pytest.mark.parametrize(
    ("kind", "field", "place", "value"),
    [
        *((kind, "indices", 3, value) for kind in ("csr", "csc", "bsr") for value in (-1, 10**6)),
        *((kind, "indptr", *fault) for kind in ("csr", "csc", "bsr") for fault in ((0, 1), (2, -5), (-1, 10**8))),
        ("coo", "row", 0, 10**6),
        ("coo", "col", 0, -1),
        ("lil", "rows", 0, [10**6]),
    ],
)
def test_broken_sparse_structure(kind, field, place, value):
    case = make()
    A = sp.coo_array(case.A).asformat(kind)
    getattr(A, field)[place] = value
    with pytest.raises(ValueError, match=r"A has .*(range|structure)"):
        case.loss(A)


A, Y = np.eye(3), [1, -1, 1]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pf.LeastSquares(np.ones(3), Y), "A must be two-dimensional"),
        (lambda: pf.LeastSquares(np.ones((3, 0)), Y), "A must have at least"),
        (lambda: pf.LeastSquares([[1, 2], [3]], Y), "A must be a rectangular"),
        (lambda: pf.LeastSquares([["a"]], [1]), "A must hold real"),
        (lambda: pf.LeastSquares(np.ma.masked_equal(A, 0), Y), "A has masked"),
        (lambda: pf.LeastSquares(A, [1, 2]), "b must have one entry per row"),
        (lambda: pf.LeastSquares(A, [1, 2, np.nan]), "b contains NaN"),
        (lambda: pf.LeastSquares(A, Y, ridge=-1), "ridge must not be negative"),
        (lambda: pf.LeastSquares(A, Y, ridge=[1, 1]), "ridge must have one entry per column"),
        (lambda: pf.LeastSquares(A, Y, sample_weight=[1, -1, 1]), "sample_weight must not be negative"),
        (lambda: pf.LeastSquares(A, Y, sample_weight=[0, 0, 0]), "sample_weight is zero"),
        (lambda: pf.Logistic(A, [1, 2, 1]), "y must hold the labels"),
        (lambda: pf.Logistic(A, [1, 0, -1]), "y must hold the labels"),
        (lambda: pf.SquaredHinge(A, Y, scale=0), "scale must be positive"),
        (lambda: pf.solve(A, 1, 0), "loss must be"),
    ],
)
def test_bad_losses(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("lam", value) for value in (0, -1, np.nan, np.inf, "1")),
        *(("q", value) for value in (-0.1, 1, np.nan, None)),
        ("method", "newton"), ("search", "best"), ("x0", [1, 2]), ("x0", [1, 2, np.inf]), ("tol", 0),
        ("max_iter", 0), ("max_iter", 1.5), ("max_time", -1), ("tau", 0), ("sigma", -1), ("gamma", 1),
        ("penalty_weight", [1, -1, 1]), ("penalty_weight", [1, np.nan, 1]), ("positive", "yes"),
        ("n_threads", 0), ("callback", 3),
    ],
)  # fmt: skip
def test_bad_options_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=f"^{name} "):
        pf.solve(pf.LeastSquares(A, Y), **{"lam": 1, "q": 0, name: value})


@pytest.mark.parametrize("name", ["offset", "ridg"])
def test_an_unknown_keyword_is_refused_in_the_name_of_the_loss(name):
    with pytest.raises(TypeError, match=rf"Logistic\(\) got an unexpected keyword argument '{name}'"):
        pf.Logistic(np.eye(2), [0, 1], **{name: 1})
