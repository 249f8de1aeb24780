"""What each release stored, by running tests/data/record.py, gives the answers that it gave then."""

import copy
import gzip
import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from data import record_losses
from data.record import LOSSES, MODELS, X, write_table
from helpers import STORAGES, fold_scores, noise

import psnp_fast as pf
from psnp_fast._cli import main

FOLDERS = {int(folder.name[-1]): folder for folder in (Path(__file__).parent / "data").glob("version_*")}
VERSIONS = sorted(FOLDERS)
STORED_MODELS = [(version, name) for version in VERSIONS for name, (since, *_) in MODELS.items() if since <= version]


def answers(version):
    return json.loads((FOLDERS[version] / "answers.json").read_text())


def objects(version):
    if np.__version__ < "2":
        pytest.skip("NumPy 1 cannot open the record arrays that NumPy 2 pickled")
    return pickle.loads((FOLDERS[version] / "objects.pickle").read_bytes())


def assert_predicts_as_it_did(model, version, name):
    found, expected = model.predict(MODELS[name][3][:12]), np.array(answers(version)[name])
    assert np.allclose(found, expected) if expected.dtype.kind == "f" else (found == expected).all()
    assert len(model.summary().rows) == np.count_nonzero(model.coef_) > 0


@pytest.mark.parametrize(("version", "name"), STORED_MODELS)
def test_a_model_file_opens_and_can_be_saved_again(version, name, tmp_path):
    path = FOLDERS[version] / f"{name}.json"
    assert json.loads(path.read_text())["version"] == version
    assert_predicts_as_it_did(pf.load_model(path), version, name)
    pf.save_model(pf.load_model(path), tmp_path / "again")
    assert_predicts_as_it_did(pf.load_model(tmp_path / "again"), version, name)


@pytest.mark.parametrize(("version", "name"), STORED_MODELS)
@pytest.mark.filterwarnings("ignore:missing values were imputed", "ignore:column 'name'")
def test_a_pickled_estimator_opens_and_can_be_fitted_again(version, name):
    model = objects(version)[name]
    assert_predicts_as_it_did(model, version, name)
    assert_predicts_as_it_did(pickle.loads(pickle.dumps(model)), version, name)
    assert "a" in model.fit(*MODELS[name][3:]).selected_features_


@pytest.mark.parametrize("version", VERSIONS)
def test_pickled_losses_results_and_scores(version):
    stored, expected = objects(version), answers(version)
    for name in LOSSES.keys() & stored.keys():
        np.testing.assert_allclose(pf.solve(stored[name], 0.01, 0.5).x, expected[name], atol=1e-5)
        assert {0, 1} <= set(pf.solve_auto(stored[name]).support)
    np.testing.assert_array_equal(stored["result"].x, expected["LeastSquares"])
    assert len(stored["path"]) == len(stored["path"].objectives)
    results = stored["validated"].cv_results_
    assert fold_scores(stored["validated"]).shape == (len(pd.DataFrame(results)), 2)


def test_the_fourth_release_s_losses_of_every_kind_and_storage(tmp_path):
    if np.__version__ < "2":
        pytest.skip("NumPy 1 cannot open the arrays that NumPy 2 pickled")
    losses, views = pickle.loads(gzip.decompress((FOLDERS[4] / "losses.pickle.gz").read_bytes()))
    assert len(losses) > 50
    for name, (stored, expected, description) in losses.items():
        loss = pickle.loads(stored)
        np.testing.assert_allclose(record_losses.answer(loss), expected, atol=1e-7, err_msg=name)
        assert repr(loss) == description
        assert b"psnp_fast." not in pickle.dumps(loss)
    storages = record_losses.storages(tmp_path)
    for name, view in pickle.loads(views).items():
        np.testing.assert_array_equal(view, storages[name], err_msg=name)


def test_a_pickled_loss_names_no_private_class_and_solves_alike(tmp_path):
    for name, loss in record_losses.losses(tmp_path).items():
        stored = pickle.dumps(loss)
        assert b"psnp_fast." not in stored, name
        np.testing.assert_array_equal(record_losses.answer(pickle.loads(stored)), record_losses.answer(loss), name)


@pytest.mark.parametrize("storage", STORAGES.values())
def test_pickling_a_loss_copies_no_entry(storage):
    loss = pf.LeastSquares(storage(noise(200, 500)), noise(200))
    tracemalloc.start()
    repr(copy.copy(loss))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * 500


def test_survival_curves_need_the_third_release():
    for model in (objects(3)["cox"], pf.load_model(FOLDERS[3] / "cox.json")):
        np.testing.assert_allclose(model.predict_survival(X[:3], [2, 5]), answers(3)["curves"])
    with pytest.raises(ValueError, match="without its baseline"):
        pf.load_model(FOLDERS[2] / "cox.json").predict_survival(X, [2])


@pytest.mark.parametrize("version", VERSIONS[2:])
def test_a_model_of_a_file_reads_that_file_as_it_did(version, tmp_path, capsys):
    write_table(tmp_path / "table")
    assert main(["predict", str(FOLDERS[version] / "from_file.json"), str(tmp_path / "table")]) == 0
    np.testing.assert_allclose(list(map(float, capsys.readouterr().out.split())), answers(version)["from_file"])


@pytest.mark.parametrize("version", [2, 3, 4])
def test_an_earlier_model_still_takes_an_unseen_level_for_the_commonest(version, tmp_path):
    pf.save_model(pf.load_model(FOLDERS[version] / "levels.json"), tmp_path / "again")
    model = pf.load_model(tmp_path / "again")
    with pytest.warns(UserWarning, match="most common one, 'north'"):
        assert model.predict(X.assign(site="east")) == pytest.approx(model.predict(X.assign(site="north")))


def test_the_fourth_release_s_pickles_keep_the_edits_that_were_made_by_hand():
    if np.__version__ < "2":
        pytest.skip("NumPy 1 cannot open the record arrays that NumPy 2 pickled")
    for model, rows, predictions in pickle.loads((FOLDERS[4] / "edited.pickle").read_bytes()):
        assert model.predict(rows).tolist() == pytest.approx(predictions.tolist())
        assert not model.coef_.flags.writeable


@pytest.mark.parametrize("is_pickled_again", [False, True])
def test_the_fourth_release_s_summary_scores_progress_warning_and_partitioned_loss(is_pickled_again):
    if np.__version__ < "2":
        pytest.skip("NumPy 1 cannot open the arrays that NumPy 2 pickled")
    pytest.importorskip("dask.array")
    others = pickle.loads((FOLDERS[4] / "others.pickle").read_bytes())
    if is_pickled_again:
        assert b"psnp_fast._" not in pickle.dumps(others)
        others = pickle.loads(pickle.dumps(others))
    summary, text, scores, progress, warning, loss = others
    assert str(summary) == text
    assert type(scores) is dict and len(scores["alpha"]) == len(scores["split0_score"])
    assert isinstance(warning, pf.ConvergenceWarning)
    np.testing.assert_allclose([progress.x, pf.solve(loss, 1.0, 0).x], [[2, -1, 0, 0, 0]] * 2, atol=1e-6)
