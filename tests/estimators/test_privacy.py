"""A model file or a pickle holds no cell that predictions and the summary do not need."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import noise

import psnp_fast as pf
from psnp_fast._cli import main

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROWS = np.arange(300)
X = pd.DataFrame(
    {
        "x": noise(300),
        "ward": np.array(["north", "south"])[ROWS % 2],
        "wing": np.array(["secret a", "secret b"])[ROWS % 2],  # It could replace the ward.
        "email": [f"secret{max(row, 1)}@clinic.example" for row in ROWS],
        "note": [f"secret patient {row // 3} rang about the result" for row in ROWS],
        "doctor": np.array(["Secret", "secret", "secret c"])[ROWS % 3],
        "engine": np.array(["4", "6", "8", "12", "secret"])[ROWS % 5],
        "born": pd.Timestamp("1987-06-05") + pd.to_timedelta(ROWS * 7 % 300, "D"),
        "salary": np.where(ROWS == 7, 123456.0, np.nan),
    }
)
Y = 2 * X.x + 3 * (ROWS % 2) + 0.5 * noise(300, seed=1)
SECRETS = [b"secret", b"1987-06", b"middle_year", b"earliest_year", b"6364", b"123456"]  # 6364 is that date in days.


def assert_keeps_no_secret(content):
    assert [secret for secret in SECRETS if secret in content.lower()] == []


@pytest.mark.parametrize("kind", [pf.LqRegression, pf.LqRegressionCV])
def test_unselected_columns_leave_no_cell(kind, tmp_path):
    model = kind(penalty_weight={"wing": 3, "doctor": 100}).fit(X, Y)
    assert model.selected_features_.tolist() == ["x", "ward"]
    pf.save_model(model, tmp_path / "model")
    assert_keeps_no_secret((tmp_path / "model").read_bytes())
    assert_keeps_no_secret(pickle.dumps(model))
    for stored in (pf.load_model(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert stored.coef_.tolist() == model.coef_.tolist() and stored.read_as_ == model.read_as_
        assert stored.predict(X).tolist() == model.predict(X).tolist()
        assert str(stored.summary()).splitlines()[1:] == str(model.summary()).splitlines()[1:]
        assert stored.coef_names_[:3].tolist() == ["x", "ward=south", "wing=(level 1)"]


def test_the_command_line_keeps_none_either(tmp_path):
    X.drop(columns="wing").assign(y=Y).to_csv(tmp_path / "table", index=False)
    assert main(["fit", str(tmp_path / "table"), "--target", "y", "-o", str(tmp_path / "model")]) == 0
    assert_keeps_no_secret((tmp_path / "model").read_bytes())


def test_free_text_that_was_not_declared_is_no_category():
    table = X[["x", "note"]].drop_duplicates("note").iloc[np.r_[:80, :20]]
    with pytest.warns(UserWarning, match="'note' has sentences that seldom repeat.*left out"):
        model = pf.LqRegression().fit(table, table.x)
    assert model.read_as_["note"] == "ignored"


def test_long_names_that_repeat_are_a_category():
    product = np.arange(200) % 60
    table = pd.DataFrame({"product": [f"a laptop of the series {each}" for each in product]})
    y = 3 * np.sin(7.0 * product) + 0.3 * noise(200)
    assert pf.LqRegression().fit(table, y).score(table, y) > 0.9
