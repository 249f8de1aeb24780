"""Real data from paths, and synthetic substitutes."""

import json
import lzma
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.signal import lfilter
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.preprocessing import MaxAbsScaler, normalize, scale

import psnp_fast as pf

from .tasks import Task, bundled_tasks, load_task

CLICK_SHAPE = (250_000, 200_000)


class Dataset(NamedTuple):
    name: str
    X: Any
    y: np.ndarray  # -1 and +1


@dataclass(frozen=True)
class Inputs:
    paths: tuple[Path, ...]
    task_arguments: tuple[str, ...]
    corpora: tuple[Path, ...]
    trials: int
    limit: float
    figures: Path

    def datasets(self) -> list[Dataset]:
        return [load(path) for path in self.paths]

    def tasks(self) -> list[Task]:
        return [load_task(each) for each in self.task_arguments] or bundled_tasks()

    def text(self) -> Dataset:
        return next((each for each in self.datasets() if sp.issparse(each.X)), None) or zipf_text(20_000, 1_500_000)

    def posts(self) -> Path | None:
        return next((path for path in self.paths if ".jsonl" in path.suffixes), None)


@cache
def load(path: Path) -> Dataset:
    """Scaled as in the paper: dense sets by rows and then columns, sparse sets to [-1, 1]."""
    name = path.name.split(".")[0]
    if ".jsonl" in path.suffixes:
        bodies, y, _ = read_posts(path)
        return Dataset("news20-like", vectorise(bodies)[0], y)
    if path.suffix == ".npz":
        with np.load(path) as stored:
            X, y = stored["X"].astype(float), stored["y"]
    else:
        X, y = pf.load_libsvm(path)
    if len(np.unique(y)) != 2:
        raise SystemExit(f"{path}: the benchmarks need two classes, found {len(np.unique(y))} labels")
    if sp.issparse(X) and X.nnz < np.prod(X.shape) / 4:
        X = sp.csr_array(MaxAbsScaler().fit_transform(X))
    else:
        X = np.ascontiguousarray(scale(scale(X.toarray() if sp.issparse(X) else X, axis=1)))
    return Dataset(name, X, np.where(y == y.max(), 1.0, -1.0))


def read_posts(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bodies without headers, +1 for the comp, sci and misc groups, and which posts are for training."""
    with (lzma.open if path.suffix == ".xz" else open)(path, "rt", encoding="utf-8") as file:
        posts = [json.loads(line) for line in file]
    bodies = np.array([post["text"].partition("\n\n")[2] or post["text"] for post in posts], object)
    y = np.array([1.0 if post["label"].split(".")[0] in ("comp", "sci", "misc") else -1.0 for post in posts])
    return bodies, y, np.array([post["split"] == "train" for post in posts])


def vectorise(fitted: np.ndarray, *others: np.ndarray) -> list[sp.csr_array]:
    """Words and word pairs as present or absent, rows of length 1, columns scaled to at most 1."""
    words = CountVectorizer(ngram_range=(1, 2), binary=True, dtype=np.float64)
    parts = [normalize(words.fit_transform(fitted)), *(normalize(words.transform(each)) for each in others)]
    scaler = MaxAbsScaler().fit(parts[0])
    return [sp.csr_array(scaler.transform(part)).sorted_indices() for part in parts]


def _compressed(rows: np.ndarray, values: np.ndarray, n_lines: int, size: int) -> sp.csr_array:
    pointers = np.arange(n_lines + 1, dtype=np.int32) * (len(rows) // n_lines)
    A = sp.csr_array((values, rows, pointers), shape=(n_lines, size))
    A.sum_duplicates()
    return A


@cache
def zipf_text(m: int, n: int, length: int = 400, seed: int = 0) -> Dataset:
    """Rows of words with Zipf's frequencies; 500 of the commoner words decide the label."""
    rng = np.random.default_rng(seed)
    numbering = rng.permutation(n).astype(np.int32)
    words = numbering[(float(n) ** rng.random(m * length)).astype(int) - 1]
    X = _compressed(words, np.ones(m * length), m, n)
    X.data = rng.uniform(0.1, 0.5, X.nnz)
    z = X[:, numbering[rng.choice(min(n, 10_000), 500, replace=False)]] @ rng.standard_normal(500)
    return Dataset("synthetic text", X, np.where(z + 0.2 * rng.standard_normal(m) > np.median(z), 1.0, -1.0))


def click_block(seed: int) -> tuple[sp.csr_array, np.ndarray]:
    """Rows of 40 draws from Zipf's law, with labels from a logistic model on 300 of the commoner columns."""
    (m, n), rng, shared = CLICK_SHAPE, np.random.default_rng([3, seed]), np.random.default_rng(3)
    X = _compressed(np.exp(rng.uniform(0, np.log(n), 40 * m)).astype(np.int32) - 1, np.ones(40 * m), m, n)
    weights = np.bincount(10 + shared.choice(3000, 300, replace=False), shared.standard_normal(300), n)
    return X, (X @ weights + rng.logistic(size=m) > 1).astype(float)


@cache
def sparse_gaussian(m: int = 20_000, n: int = 100_000) -> sp.csc_array:
    """1% non-zeros and columns of length 1."""
    rng, count = np.random.default_rng(0), n * (m // 100)
    return sp.csc_array(
        normalize(_compressed(rng.integers(m, size=count, dtype=np.int32), rng.standard_normal(count), n, m)).T
    )


def dense_gaussian(m: int, n: int, seed: int) -> np.ndarray:
    return normalize(np.random.default_rng([1, seed]).standard_normal((m, n)), axis=0)


def correlated(m: int, n: int, seed: int) -> np.ndarray:
    """Columns of length 1, each correlated by about 0.9 with the next."""
    return normalize(lfilter([1], [1, -0.9], np.random.default_rng([4, seed]).standard_normal((m, n))), axis=0)
