"""From raw texts to a file that predicts: accuracy, time, the file's size, and the time for one text."""

import pickle
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

import psnp_fast as pf

from .data import Inputs
from .report import side_by_side, table, timed
from .text import RawTexts, read_texts, tf_idf

# The test texts that are predicted one at a time.
N_SINGLES = 100


def _ship_ours(model: ClassifierMixin, train: RawTexts, path: Path) -> Callable[[], ClassifierMixin]:
    pf.save_model(model.fit(*train), path)
    return partial(pf.load_model, path)


def _ship_pipeline(model: LinearSVC, train: RawTexts, path: Path) -> Callable[[], ClassifierMixin]:
    """With the peer at its smallest and quickest: L1's zeros are not stored, and L2's weights lie by rows of X."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # LIBLINEAR runs as it does by default.
        pipeline = make_pipeline(tf_idf(), model).fit(*train)
    if model.penalty == "l1":
        model.sparsify()
    else:
        model.coef_ = np.asfortranarray(model.coef_)
    path.write_bytes(pickle.dumps(pipeline))
    return lambda: pickle.loads(path.read_bytes())


WAYS = {
    '`LqSVCCV(text="post")`': partial(_ship_ours, pf.LqSVCCV(text="post")),
    "`TfidfVectorizer`, L1 SVM": partial(_ship_pipeline, LinearSVC(penalty="l1", dual=False, random_state=0)),
    "`TfidfVectorizer`, L2 SVM": partial(_ship_pipeline, LinearSVC(random_state=0)),
}


def _predict_singly(model: ClassifierMixin, texts: list[str]) -> None:
    for text in texts:
        model.predict([text])


def compare(corpus: Path) -> str:
    train, test = read_texts(corpus)
    rows, models = [], []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model")
        for name, ship in WAYS.items():
            seconds, load = timed(partial(ship, train, path))
            load_seconds, model = timed(load)
            rows.append([name, f"{model.score(*test):.1%}", seconds, path.stat().st_size / 1e6, load_seconds])
            models.append(model)
    singles = test.texts[:: len(test.texts) // N_SINGLES + 1]
    times = side_by_side(*(partial(_predict_singly, model, singles) for model in models))
    for row, seconds in zip(rows, times, strict=True):
        row.append(1000 * seconds / len(singles))
    header = ["test accuracy", "seconds to the file", "its MB", "seconds to load", "ms for one text"]
    return table([corpus.name.split(".")[0], *header], rows)


def run(inputs: Inputs) -> str:
    if not inputs.corpora:
        return "Needs labelled texts in --corpora."
    return "\n\n".join(map(compare, inputs.corpora))
