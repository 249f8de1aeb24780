"""A family that is added as docs/development.md says works everywhere."""

import pickle
import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import noise

import psnp_fast as pf
from psnp_fast._cli import main
from psnp_fast._estimators import public
from psnp_fast._estimators.cross_validated import CrossValidated
from psnp_fast._estimators.predictors import Regressor
from psnp_fast._estimators.single import SingleFit
from psnp_fast._estimators.summary import estimator_name
from psnp_fast._loss.families import FAMILIES, Family
from psnp_fast._loss.families.base import Squares, option
from psnp_fast._loss.rowwise import Kind, RowLoss

X = pd.DataFrame(noise(150, 6), columns=list("abcdef"))
Y = 2 * X.a - X.b + 0.3 * noise(150, seed=1) + 8 * (X.index % 30 == 0)


@pytest.fixture
def estimators(monkeypatch, request):
    """Huber's loss with a corner that the user fixes."""
    for registry in (FAMILIES, public.SINGLE_FITS, public.CROSS_VALIDATED):
        request.addfinalizer(partial(registry.pop, "cornered"))

    @dataclass(frozen=True, eq=False)
    class CorneredFamily(Squares, Family):
        corner: float = option(1.0, flag="where the loss turns linear")

        name = "cornered"
        measure = "mean cornered loss"

        def row_loss(self, matrix, y, weight, has_intercept):
            return RowLoss(Kind.HUBER, matrix.row_vector("y", y), weight, has_intercept, delta=self.corner)

    @public.estimator_of(CorneredFamily)
    class LqCornered(Regressor, SingleFit):
        pass

    @public.estimator_of(CorneredFamily)
    class LqCorneredCV(Regressor, CrossValidated):
        pass

    for each in (LqCornered, LqCorneredCV):
        each.__qualname__ = each.__name__
        monkeypatch.setattr(pf, each.__name__, each, raising=False)
    return LqCornered, LqCorneredCV


def test_its_estimators_fit_its_loss_and_can_be_stored(estimators, tmp_path):
    single, validated = estimators
    expected = pf.solve(pf.Huber(X, Y, 0.4, intercept=True), 0.01, 0.5).x
    np.testing.assert_allclose(single(alpha=0.01, corner=0.4, standardize=False).fit(X, Y).coef_, expected, atol=1e-6)
    model = validated(corner=0.4).fit(X, Y)
    assert {"a", "b"} <= set(model.selected_features_) and "mean cornered loss" in str(model.summary())
    pf.save_model(model, tmp_path / "model")
    for opened in (pf.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert opened.corner == 0.4
        np.testing.assert_array_equal(opened.predict(X), model.predict(X))


def test_the_command_line_has_it_and_its_option(estimators, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X.assign(y=Y).to_csv("table", index=False)
    assert main(["fit", "table", "--target", "y", "--loss", "cornered", "--corner", "0.4", "-o", "model"]) == 0
    np.testing.assert_allclose(pf.load_model("model").coef_, estimators[0](corner=0.4).fit(X, Y).coef_)
    assert main(["fit", "table", "--target", "y", "--corner", "0.4", "-o", "model"]) == 1
    assert "--corner is for --loss cornered" in capsys.readouterr().err


def test_every_family_has_both_estimators_and_exports_them():
    for registry in (public.SINGLE_FITS, public.CROSS_VALIDATED):
        assert registry.keys() == FAMILIES.keys()
        assert all(getattr(pf, each.__name__) is each for each in registry.values())


def test_a_summary_without_an_estimator_has_its_name():
    for name, estimator in public.SINGLE_FITS.items():
        assert estimator_name(FAMILIES[name]) == estimator.__name__


def test_the_docs_show_a_real_family_whole():
    page = (Path(__file__).parents[2] / "docs" / "development.md").read_text("utf-8")
    family, export = re.findall(r"```py\n(.*?)```", page, re.DOTALL)[-2:]
    package = Path(public.__file__).parents[1]
    assert family == (package / "_loss" / "families" / "tweedie.py").read_text("utf-8")
    assert export in (package / "_estimators" / "public.py").read_text("utf-8")
