"""Genotypes fitted where they lie: beside adelie, in each storage, at ten times the SNPs, and kernel by kernel."""

import multiprocessing
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import psnp_fast as pf
from psnp_fast._matrix.convert import as_matrix
from psnp_fast._matrix.missing import MissingValues
from psnp_fast._utils.threads import thread_scope

from .data import Inputs
from .report import side_by_side, table, timed

SAMPLES, TESTED, SNPS, CAUSAL, MISSING = 10_000, 2000, 100_000, 200, -127
# Neighbouring SNPs come in blocks, and each sample has two of a block's few patterns.
BLOCK, PATTERNS = 100, 32


class Outcome(NamedTuple):
    seconds: float
    explained: float  # R^2 on the test samples
    n_snps: int


def simulate(folder: Path) -> None:
    """The causal SNPs explain half of the trait. One genotype in 200 is missing."""
    rng, m = np.random.default_rng(0), SAMPLES + TESTED
    G = np.empty((m, SNPS), np.int8, order="F")
    for first in range(0, SNPS, BLOCK):
        patterns = (rng.random((BLOCK, PATTERNS)) < rng.uniform(0.05, 0.5, (BLOCK, 1))).astype(np.int8)
        G.T[first : first + BLOCK] = sum(patterns.take(rng.integers(PATTERNS, size=m), axis=1) for _ in range(2))
    score = G[:, rng.choice(SNPS, CAUSAL, replace=False)] @ rng.standard_normal(CAUSAL)
    np.save(folder / "trait.npy", score / score.std() + rng.standard_normal(m))
    G.T.reshape(-1)[rng.integers(G.size, size=G.size // 200)] = MISSING
    np.save(folder / "tested.npy", G[SAMPLES:])
    by_columns = np.asfortranarray(G[:SAMPLES])
    np.save(folder / "by_columns.npy", by_columns)
    np.save(folder / "by_rows.npy", np.hstack([np.ascontiguousarray(each) for each in np.hsplit(by_columns, 200)]))
    codes = np.ones(256, np.uint8)
    codes[:3] = 3, 2, 0
    bits = codes[by_columns.T.view(np.uint8)]
    packed = bits[:, ::4] | bits[:, 1::4] << 2 | bits[:, 2::4] << 4 | bits[:, 3::4] << 6
    _write_bed(folder / "study.bed", packed, 1)
    _write_bed(folder / "tenfold.bed", packed, 10)


def _write_bed(path: Path, packed: np.ndarray, copies: int) -> None:
    """Each further copy has its samples rotated, so that its SNPs are noise."""
    with open(path, "wb") as file:
        file.write(b"\x6c\x1b\x01")
        for copy in range(copies):
            np.roll(packed, 97 * copy, axis=1).tofile(file)
    path.with_suffix(".bim").write_text("".join(f"1 rs{j} 0 {j} A G\n" for j in range(SNPS * copies)))
    path.with_suffix(".fam").write_text("".join(f"0 p{i} 0 0 0 -9\n" for i in range(SAMPLES)))


def _open(path: Path) -> object:
    return pf.load_bed(path) if path.suffix == ".bed" else np.load(path, mmap_mode="r")


def _explained(folder: Path, coefficients: np.ndarray) -> float:
    """The squared correlation, which needs no intercept."""
    used = np.flatnonzero(coefficients[:SNPS])
    tested = np.ma.masked_equal(np.load(folder / "tested.npy", mmap_mode="r")[:, used], MISSING)
    score = (tested - tested.mean(axis=0)).filled(0) @ coefficients[used]
    return float(np.corrcoef(score, np.load(folder / "trait.npy")[SAMPLES:])[0, 1] ** 2)


def ours(estimator: str, file: str, folder: Path, start: Callable[[], None]) -> Outcome:
    model, y = getattr(pf, estimator)(missing=MISSING), np.load(folder / "trait.npy")[:SAMPLES]
    start()
    seconds, _ = timed(lambda: model.fit(_open(folder / file), y))
    return Outcome(seconds, _explained(folder, model.coef_), np.count_nonzero(model.coef_))


def adelie_path(folder: Path, start: Callable[[], None]) -> Outcome:
    """The best point of one lasso path, picked with hindsight. Writing adelie's own file is not timed."""
    import adelie

    io = adelie.io.snp_unphased(str(folder / "study.snpdat"))
    G = np.load(folder / "by_columns.npy", mmap_mode="r")
    io.write(np.where(G == MISSING, np.int8(-9), G), n_threads=2)
    y = np.load(folder / "trait.npy")[:SAMPLES]
    start()

    def fit() -> object:
        X = adelie.matrix.snp_unphased(io, n_threads=2)
        return adelie.grpnet(X, adelie.glm.gaussian(y), min_ratio=0.05, n_threads=2, progress_bar=False).betas

    seconds, path = timed(fit)
    points = [path[[row]].toarray()[0] for row in range(path.shape[0]) if path[[row]].nnz]
    explained, best = max((_explained(folder, point), np.count_nonzero(point)) for point in points)
    return Outcome(seconds, explained, best)


def _own_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.split("RssAnon:")[1].split()[0]) / 1e3 if "RssAnon:" in status else 0.0


def _in_child(fit: Callable[..., Outcome], folder: Path, pipe: "multiprocessing.connection.Connection") -> None:
    def start() -> None:
        pipe.send(None)
        pipe.recv()

    pipe.send(fit(folder, start))


def measured(fit: Callable[..., Outcome], folder: Path) -> list[object]:
    """In a process of its own, whose memory is watched from the moment that the fit starts. That needs Linux."""
    context = multiprocessing.get_context("spawn")
    here, there = context.Pipe()
    child = context.Process(target=_in_child, args=(fit, folder, there))
    child.start()
    there.close()
    here.recv()
    assert child.pid is not None
    before = peak = _own_megabytes(child.pid)
    here.send(None)
    while not here.poll():
        peak = max(peak, _own_megabytes(child.pid))
        time.sleep(0.02)
    outcome = here.recv()
    child.join()
    return [outcome.seconds, round(peak - before), f"{outcome.explained:.3f}", outcome.n_snps]


def kernels(folder: Path) -> str:
    u, rows = np.random.default_rng(0).standard_normal(SAMPLES), []
    for name, file in (("two bits", "study.bed"), ("bytes", "by_columns.npy")):
        stored = np.memmap(folder / file, np.uint8, "r")
        with thread_scope(None):
            matrix = as_matrix("X", _open(folder / file), missing=MissingValues(MISSING))
            runs = {
                "counting each column's values": partial(matrix._measure, u < np.inf),
                "Aᵀu to three digits": partial(matrix.approximate_transpose_times, u),
                "the same for five vectors": partial(matrix.approximate_transpose_times, u.repeat(5)),
                "Aᵀu, exact": partial(matrix.transpose_times, u),
            }
            *times, plain = side_by_side(*runs.values(), stored.max)
        for kernel, seconds in zip(runs, times, strict=True):
            rows.append([name, kernel, matrix.n_entries / seconds / 1e9, stored.size / seconds / 1e9, seconds / plain])
    return table(["storage", "kernel", "billion entries a second", "GB/s", "time / plain read"], rows)


FITS = {
    "`LqRegression()`, .bed": partial(ours, "LqRegression", "study.bed"),
    "the same at ten times the SNPs": partial(ours, "LqRegression", "tenfold.bed"),
    "`LqRegression()`, mapped int8 by columns": partial(ours, "LqRegression", "by_columns.npy"),
    "`LqRegression()`, mapped int8 by rows": partial(ours, "LqRegression", "by_rows.npy"),
    "`LqRegressionCV()`, .bed": partial(ours, "LqRegressionCV", "study.bed"),
    "adelie, one path": adelie_path,
}


def run(_: Inputs) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulate(folder)
        rows = [[title, *measured(fit, folder)] for title, fit in FITS.items()]
        return f"{table(['fit', 'seconds', 'extra MB', 'test R²', 'SNPs'], rows)}\n\n{kernels(folder)}"
