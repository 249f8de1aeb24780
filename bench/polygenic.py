"""Traits with few to very many causal SNPs: cross-validation beside ridge regression and adelie's lasso."""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

import psnp_fast as pf

from .data import Inputs
from .report import figure, save, table, timed

TRAINED, TESTED, SNPS = 5000, 3000, 20_000
CAUSAL = (10, 50, 250, 1000, 4000, 20_000)
# Neighbouring SNPs come in blocks, and each sample has two of a block's few haplotypes.
BLOCK, HAPLOTYPES = 40, 10

Genotypes = NDArray[np.int8]
Floats = NDArray[np.float64]


def simulate(rng: np.random.Generator) -> Genotypes:
    G = np.empty((TRAINED + TESTED, SNPS), np.int8, order="F")
    for first in range(0, SNPS, BLOCK):
        haplotypes = (rng.random((BLOCK, HAPLOTYPES)) < rng.uniform(0.1, 0.5, (BLOCK, 1))).astype(np.int8)
        G.T[first : first + BLOCK] = sum(haplotypes[:, rng.integers(HAPLOTYPES, size=len(G))] for _ in range(2))
    return G


def trait(G: Genotypes, n_causal: int, rng: np.random.Generator) -> Floats:
    """The causal SNPs explain half of the variance."""
    effects = np.zeros(SNPS, np.float32)
    effects[rng.choice(SNPS, n_causal, replace=False)] = rng.standard_normal(n_causal)
    score = G @ effects
    return score / score.std() + rng.standard_normal(len(G))


def ours(G: Genotypes, y: Floats) -> Floats:
    return pf.LqRegressionCV().fit(G, y).coef_


def ridge(G: Genotypes, y: Floats) -> Floats:
    """GBLUP, which is told the true heritability."""
    centred = G - G.mean(axis=0, dtype=np.float32)
    kinship = centred @ centred.T
    kinship[np.diag_indices(len(G))] += kinship.diagonal().mean()
    return centred.T @ scipy.linalg.solve(kinship, (y - y.mean()).astype(np.float32), assume_a="pos")


def lasso_path(G: Genotypes, y: Floats) -> Floats:
    """One path, with a row for each of its points."""
    import adelie

    X = np.asfortranarray(G, np.float32)
    family = adelie.glm.gaussian(y.astype(np.float32))
    return adelie.grpnet(X, family, min_ratio=0.03, n_threads=2, progress_bar=False).betas.toarray()


METHODS = {"`LqRegressionCV()`": ours, "ridge regression": ridge, "adelie's lasso": lasso_path}


def best_on_test(G: Genotypes, y: Floats, models: Floats) -> tuple[float, int]:
    """Return the R² and the size of the best of these models. Each is centred on the training samples."""
    predictions = G.astype(np.float32) @ models.T.astype(np.float32)
    predictions += y[:TRAINED].mean() - predictions[:TRAINED].mean(axis=0)
    explained = 1 - ((predictions[TRAINED:] - y[TRAINED:, None]) ** 2).mean(axis=0) / y[TRAINED:].var()
    return float(explained.max()), np.count_nonzero(models[explained.argmax()])


def run(inputs: Inputs) -> str:
    rng = np.random.default_rng(0)
    G = simulate(rng)
    train = np.asfortranarray(G[:TRAINED])
    rows, explained = [], np.empty((len(CAUSAL), len(METHODS)))
    for row, n_causal in enumerate(CAUSAL):
        y, cells = trait(G, n_causal, rng), []
        for column, method in enumerate(METHODS.values()):
            seconds, models = timed(lambda method=method, y=y: method(train, y[:TRAINED]))
            explained[row, column], size = best_on_test(G, y, np.atleast_2d(models))
            cells.append(f"{explained[row, column]:.3f}, {size:,}, {seconds:.2g} s")
        rows.append([n_causal, *cells])

    canvas, axes = figure(1, 1, (6, 4))
    for name, curve in zip(METHODS, explained.T, strict=True):
        axes.plot(CAUSAL, curve, marker="o", label=name.strip("`"))
    axes.set(xscale="log", xlabel="causal SNPs", ylabel="R² on other samples", ylim=(0, 0.55))
    axes.legend()
    picture = save(canvas, inputs.figures, "polygenic", "Accuracy against the number of causal SNPs")
    return f"{picture}\n\n{table(['causal SNPs', *METHODS], rows)}"
