"""Columns and categories that could take a chosen one's place."""

import numpy as np
import pandas as pd
import pytest
from helpers import noise

import psnp_fast as pf
from psnp_fast._selection import proxies

KIND = np.arange(400) % 5
EFFECT = np.array([0, 2, -1, 3, 1.0])[KIND]


def labels(letters, numbers=KIND):
    return np.array(list(letters))[numbers]


@pytest.mark.parametrize("has_intercept", [True, False])
def test_a_category_has_and_is_a_stand_in(has_intercept, tmp_path):
    other = labels("klm", np.arange(400) % 3)
    X = pd.DataFrame({"code": labels("abcde"), "name": labels("zyxwv"), "other": other, "size": noise(400)})
    model = pf.LqRegression(penalty_weight={"name": 2}, fit_intercept=has_intercept)
    pf.save_model(model.fit(X, EFFECT + X["size"] + noise(400, seed=1)), tmp_path / "model")
    loaded = pf.load_model(tmp_path / "model")
    assert loaded.stand_ins_ == {"code": ["name"], "size": []}
    assert str(loaded.summary()).endswith("code could be replaced by name")


@pytest.mark.parametrize("multi_class", ["ovr", "multinomial"])
def test_with_several_classes(multi_class):
    X, y = pd.DataFrame({"code": labels("abcde"), "name": labels("zyxwv")}), np.digitize(EFFECT + noise(400), [0, 2])
    model = pf.LqLogisticRegression(multi_class=multi_class, penalty_weight={"name": 2}).fit(X, y)
    assert model.stand_ins_ == {"code": ["name"]}


def test_a_number_and_a_category_stand_in_for_each_other():
    errors = noise(80, 5, seed=1)
    X, y = pd.DataFrame({"code": labels("abcde"), "score": EFFECT}), EFFECT + (errors - errors.mean(axis=0)).ravel()
    assert pf.LqRegression().fit(X, y).stand_ins_ == {"score": ["code"]}
    assert pf.LqRegression(penalty_weight={"score": 50}).fit(X, y).stand_ins_ == {"code": ["score"]}


def test_a_category_of_two_levels_has_stand_ins():
    X = pd.DataFrame({"sex": labels("fm", KIND % 2), "title": labels("sr", KIND % 2)})
    assert pf.LqRegression(penalty_weight={"title": 2}).fit(X, KIND % 2 + noise(400)).stand_ins_ == {"sex": ["title"]}


@pytest.mark.parametrize("base", [0, 1])
def test_a_copy_of_a_rare_flag_is_a_stand_in(base):
    X = noise(60_000, 100)
    X[:, :3] = X[:, 3:6] = base + (np.random.default_rng(2).random((60_000, 3)) < 0.0002)
    found = pf.LqRegression().fit(X, 8 * X[:, :3].sum(axis=1) + noise(60_000, seed=1)).stand_ins_
    assert sorted(sorted([name, *others]) for name, others in found.items()) == [
        ["x0", "x3"], ["x1", "x4"], ["x2", "x5"],
    ]  # fmt: skip


@pytest.mark.parametrize(("bounds", "expected"), [((0, None), ["x6", "x7"]), ((-2, 2), ["x5", "x7"])])
def test_a_stand_in_obeys_its_bounds(bounds, expected):
    X = noise(300, 20)
    X[:, 5:8] = X[:, :1] * [-1, 0.1, 3]
    model = pf.LqRegression(bounds=bounds, penalty_weight={0: 0}).fit(X, X[:, 0] + noise(300, seed=1))
    assert model.stand_ins_ == {"x0": expected}


def test_a_long_list_is_not_cut_in_silence(monkeypatch):
    X = noise(200, 400)
    X[:, :250] = X[:, :1]
    model = pf.LqRegression().fit(X, X[:, 0] + noise(200, seed=1))
    assert [len(others) for others in model.stand_ins_.values()] == [249]
    assert str(model.summary()).endswith("and 239 more")
    monkeypatch.setattr(proxies, "MOST_BATCHES", 1)
    assert "there may be more" in str(model.fit(X, X[:, 0] + noise(200, seed=1)).summary())
