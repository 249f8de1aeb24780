"""Small seeded problems, and the objective and its gradient in plain NumPy."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

import psnp_fast as pf

MODELS = ("squared", "logistic", "hinge")
LOSSES = {"squared": pf.LeastSquares, "logistic": pf.Logistic, "hinge": pf.SquaredHinge}
STORAGES = {"c": np.ascontiguousarray, "fortran": np.asfortranarray, "csr": sp.csr_array, "csc": sp.csc_array}


def sparse_signal(rng, n, k):
    x = np.zeros(n)
    x[rng.choice(n, k, replace=False)] = rng.uniform(0.5, 1.5, k) * rng.choice([-1, 1], k)
    return x


@dataclass(frozen=True)
class Case:
    model: str
    A: np.ndarray
    y: np.ndarray
    lam: float
    ridge: float
    truth: np.ndarray

    def but(self, **changes):
        return replace(self, **changes)

    def loss(self, A=None, **keywords):
        return LOSSES[self.model](self.A if A is None else A, self.y, **{"ridge": self.ridge} | keywords)

    def rows(self, z):
        """Each row's loss, slope and curvature."""
        y, m = self.y, len(z)
        if self.model == "squared":
            return (z - y) ** 2 / 2, z - y, np.ones(m)
        if self.model == "logistic":
            return np.logaddexp(0, -y * z) / m, -y * expit(-y * z) / m, expit(z) * expit(-z) / m
        gap = np.maximum(1 - y * z, 0)
        return gap**2 / (2 * m), -y * gap / m, (gap > 0) / m

    def objective(self, x, q, intercept=0.0):
        penalty = self.lam * np.sum(np.abs(x[x != 0]) ** q)
        return self.rows(self.A @ x + intercept)[0].sum() + self.ridge * (x @ x) / 2 + penalty

    def gradient(self, x, intercept=0.0):
        return self.A.T @ self.rows(self.A @ x + intercept)[1] + self.ridge * x

    def residual(self, x, q, intercept=0.0):
        w = x[x != 0]
        return np.abs(self.gradient(x, intercept)[x != 0] + self.lam * q * np.abs(w) ** q / w).max(initial=0)


def make(model="squared", m=80, n=120, k=6, seed=0, density=0.5, noise=0.1):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n)) * (rng.random((m, n)) < density)
    truth = sparse_signal(rng, n, k)
    z = A @ truth + noise * rng.standard_normal(m)
    if model == "squared":
        return Case(model, A, z, m / 200, 0.0, truth)
    return Case(model, A, np.where(z > 0, 1.0, -1.0), 0.8 / m, 0.01, truth)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def coin(chance, seed=99):
    return np.random.default_rng(seed).random(len(chance)) < chance


def chosen(model, *data, **keywords):
    return model.fit(*data, **keywords).get_support(indices=True).tolist()


TOPICS = {
    "bill": ["refund", "invoice", "charge"],
    "bug": ["crash", "error", "freeze"],
    "ship": ["parcel", "late", "lost"],
}


def messages(count, seed, n_fillers=300):
    """Texts of a few words of their topic among many others, and their topics."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(list(TOPICS), count)
    texts = []
    for label in labels:
        fillers = [f"filler{number}x" for number in rng.integers(n_fillers, size=rng.integers(4, 15))]
        own = rng.choice(TOPICS[label], 2).tolist()
        stray = [rng.choice(TOPICS[rng.choice(list(TOPICS))])] if rng.random() < 0.2 else []
        texts.append(" ".join(rng.permutation(fillers + own + stray)).capitalize() + ".")
    return texts, labels


GAP = -127


def genotypes(m=203, n=60, seed=0, gap_share=0.03):
    """Counts of 0, 1 and 2, with GAP for a gap."""
    rng = np.random.default_rng(seed)
    G = rng.binomial(2, rng.uniform(0.1, 0.5, n), (m, n)).astype(np.int8)
    G[rng.random((m, n)) < gap_share] = GAP
    return G


def filled(G, like=None, weight=None):
    """In floats, with each gap at the mean of its column in `like`."""
    known = np.ma.masked_equal(G if like is None else like, GAP).astype(np.float64)
    return np.where(G == GAP, np.ma.average(known, 0, weight).filled(0), G)


def write_bed(path, G, **properties):
    """By the package bed-reader, which counts the first allele too."""
    from bed_reader import to_bed

    m, n = G.shape
    usual = {"iid": [f"p{i}" for i in range(m)], "sid": [f"rs{j}" for j in range(n)]}
    to_bed(
        path,
        np.ascontiguousarray(G),
        usual | {"allele_1": ["A"] * n, "allele_2": ["G"] * n} | properties,
        num_threads=1,
    )
    return path


def fold_scores(model):
    """A row for each candidate, and a column for each fold."""
    return np.column_stack([column for name, column in model.cv_results_.items() if name.startswith("split")])
