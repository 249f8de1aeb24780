"""Text classifiers beside LIBLINEAR's: test accuracy, weights and time."""

import json
import lzma
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from sklearn.base import ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.svm import LinearSVC

import psnp_fast as pf

from .data import Inputs
from .report import figure, save, table, timed

L1_STRENGTHS = (0.1, 0.3, 1, 3, 10)
# Our curve is drawn through these multiples of the chosen alpha.
ALPHA_FACTORS = (16, 4, 0.5)
# The lines of an e-mail's header, which often name its class.
HEADER = re.compile(r"\A[\w-]+: .*?\n\n", re.DOTALL)


class RawTexts(NamedTuple):
    texts: list[str]
    y: np.ndarray


class Texts(NamedTuple):
    X: sp.csr_matrix
    y: np.ndarray


class Outcome(NamedTuple):
    accuracy: float
    weights: int
    seconds: float


class Comparison(NamedTuple):
    title: str
    chosen: dict[str, Outcome]  # by the call that made it
    curve: list[Outcome]  # the first of those, at other alphas
    l1: dict[float, Outcome]  # by C
    l2: Outcome


def read_texts(path: Path) -> tuple[RawTexts, RawTexts]:
    """The training and the test texts. Those with several labels are left out."""
    opener = lzma.open if path.suffix == ".xz" else open
    with opener(path, "rt", encoding="utf-8") as file:
        records = [json.loads(line) for line in file]
    records = [record for record in records if np.size(record["label"]) == 1]
    texts = np.array([HEADER.sub("", record["text"]) for record in records], object)
    labels = np.ravel([record["label"] for record in records])
    is_train = np.array([record["split"] == "train" for record in records])
    return RawTexts(texts[is_train].tolist(), labels[is_train]), RawTexts(texts[~is_train].tolist(), labels[~is_train])


def tf_idf() -> TfidfVectorizer:
    return TfidfVectorizer(sublinear_tf=True, ngram_range=(1, 2), min_df=2)


def read_corpus(path: Path) -> tuple[Texts, Texts]:
    (train, test), words = read_texts(path), tf_idf()
    return Texts(words.fit_transform(train.texts), train.y), Texts(words.transform(test.texts), test.y)


def compare(path: Path) -> Comparison:
    train, test = read_corpus(path)

    def judge(model: ClassifierMixin) -> Outcome:
        seconds, _ = timed(lambda: model.fit(*train))
        return Outcome(model.score(*test), np.count_nonzero(model.coef_), seconds)

    svm = pf.LqSVCCV()
    chosen = {"LqSVCCV()": judge(svm), "LqLogisticRegressionCV()": judge(pf.LqLogisticRegressionCV())}
    objective = {"q": svm.q_, "ridge": svm.ridge_, "standardize": svm.standardize_}
    curve = [judge(pf.LqSVC(alpha=factor * svm.alpha_, **objective)) for factor in ALPHA_FACTORS]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # LIBLINEAR runs as it does by default.
        l1 = {C: judge(LinearSVC(penalty="l1", dual=False, C=C, random_state=0)) for C in L1_STRENGTHS}
        l2 = judge(LinearSVC(random_state=0))
    title = f"{path.name.split('.')[0]}: {len(set(train.y))} classes, {train.X.shape[1]:,} terms"
    return Comparison(title, chosen, curve, l1, l2)


def _points(*outcomes: Outcome) -> tuple[list[int], list[float]]:
    ordered = sorted(outcomes, key=lambda outcome: outcome.weights)
    return [each.weights for each in ordered], [100 * each.accuracy for each in ordered]


def _plot(comparisons: list[Comparison], inputs: Inputs) -> str:
    canvas, axes = figure(1, len(comparisons), (5 * len(comparisons), 3.8))
    for ax, each in zip(np.atleast_1d(axes), comparisons, strict=True):
        ours = each.chosen["LqSVCCV()"]
        ax.plot(*_points(ours), "C0*", markersize=16, markeredgecolor="black", label="LqSVCCV()", zorder=3)
        ax.plot(*_points(ours, *each.curve), "C0o-", markersize=4, label="the same at other alphas")
        ax.plot(*_points(*each.l1.values()), "C1o-", markersize=4, label="LIBLINEAR, L1")
        ax.plot(*_points(each.l2), "C2s", label="LIBLINEAR, L2")
        ax.set(xscale="log", xlabel="non-zero weights", ylabel="test accuracy, %", title=each.title)
    np.atleast_1d(axes)[0].legend(loc="lower right")
    return save(canvas, inputs.figures, "liblinear", "Test accuracy against weights, beside LIBLINEAR")


def _table(comparison: Comparison) -> str:
    best = max(comparison.l1, key=lambda C: comparison.l1[C].accuracy)
    outcomes = {f"`{call}`": outcome for call, outcome in comparison.chosen.items()}
    outcomes["L1 SVM, C = 1"] = comparison.l1[1]
    outcomes[f"L1 SVM, the best C on the test texts, {best:g}"] = comparison.l1[best]
    outcomes["L2 SVM, C = 1"] = comparison.l2
    rows = [[name, f"{each.accuracy:.1%}", each.weights, each.seconds] for name, each in outcomes.items()]
    return table([comparison.title, "test accuracy", "weights", "seconds"], rows)


def run(inputs: Inputs) -> str:
    if not inputs.corpora:
        return "Needs labelled texts in --corpora."
    comparisons = [compare(path) for path in inputs.corpora]
    return "\n\n".join([_plot(comparisons, inputs), *map(_table, comparisons)])
