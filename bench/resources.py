"""Memory, growth with size, a busy machine, paths and the reader."""

import multiprocessing
import os
import tempfile
import time
from dataclasses import replace
from functools import partial

import numpy as np
import scipy.sparse as sp
from scipy.stats import gmean
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

import psnp_fast as pf

from .data import Inputs, click_block, dense_gaussian, sparse_gaussian, zipf_text
from .problems import QS, Problem, logistic, sensing, svm, tall_problem
from .report import megabytes, peak_megabytes, side_by_side, table


def memory(inputs: Inputs) -> str:
    """Also times each solve in passes, and a general q beside q = 1/2."""
    makers = {
        "sensing": lambda q: sensing(sparse_gaussian(), 2000, 0.05, q),
        "text, logistic": partial(logistic, inputs.text()),
        "text, SVM": partial(svm, inputs.text()),
    }
    rows = []
    for name, make in makers.items():
        problems = {label: make(q) for label, q in (QS | {"0.3": 0.3, "0.6": 0.6}).items()}
        first = problems["0"]
        one_pass = partial(first.A.tocsc().T.__matmul__, first.y)
        *seconds, unit = side_by_side(*(problem.solve for problem in problems.values()), one_pass)
        for (label, problem), taken in zip(problems.items(), seconds, strict=True):
            peak = peak_megabytes(problem.solve)
            rows.append([name, label, taken, taken / unit, taken / seconds[1], peak, peak / megabytes(problem.A)])
    return table(["problem", "q", "seconds", "passes", "time / q = 1/2", "extra MB", "extra / matrix"], rows)


def at_size_of(base: Problem, other: Problem) -> Problem:
    """With lam moved until its support is about as large as the base's."""
    wanted = len(base.solve().support)
    for _ in range(8):
        ratio = max(len(other.solve().support), 1) / wanted
        if abs(ratio - 1) < 0.1:
            break
        other = replace(other, lam=other.lam * ratio**0.7)
    return other


def tall(_: Inputs) -> str:
    blocks, labels = zip(*map(click_block, range(4)), strict=True)
    clicks = Problem("logistic", sp.vstack(blocks, format="csr"), 2 * np.concatenate(labels) - 1, 1e-5, 0.5, 1e-7)
    rows = []
    for name, problem in {
        "dense, least squares": tall_problem("squared"), "dense, logistic": tall_problem("logistic"), "clicks": clicks,
    }.items():  # fmt: skip
        estimator = pf.LqRegression() if problem.model == "squared" else pf.LqLogisticRegression()
        solve, fit, unit = side_by_side(
            problem.solve, partial(estimator.fit, problem.A, problem.y), partial(problem.A.T.__matmul__, problem.y),
            repeats=3,
        )  # fmt: skip
        rows.append([name, "{:,} × {:,}".format(*problem.A.shape), solve, solve / unit, fit, fit / unit])
    return table(["problem", "size", "solve, s", "passes", "default estimator, s", "passes"], rows)


def scaling(_: Inputs) -> str:
    def text(m: int, n: int, length: int = 200, seed: int = 0) -> Problem:
        return logistic(zipf_text.__wrapped__(m, n, length, seed), 0.5)

    def signal(m: int, n: int) -> Problem:
        return sensing(sparse_gaussian.__wrapped__(m, n), 500, 0.05, 0.5)

    def padded() -> Problem:
        parts = [text(20_000, 500_000, seed=seed) for seed in range(10)]
        return replace(parts[0], A=sp.hstack([part.A for part in parts], "csr"))

    sensed, worded = signal(10_000, 50_000), text(20_000, 500_000)
    cases = [
        ("sensing", sensed, "rows", partial(signal, 100_000, 50_000)),
        ("sensing", sensed, "columns", partial(signal, 10_000, 500_000)),
        ("synthetic text", worded, "rows", partial(text, 200_000, 500_000)),
        ("synthetic text", worded, "columns, the new ones noise", padded),
        ("synthetic text", worded, "columns, and words in a row", partial(text, 20_000, 5_000_000, 2000)),
    ]
    rows = []
    for name, base, grown, make in cases:
        large = at_size_of(base, make())
        before, after = side_by_side(base.solve, large.solve, repeats=3)
        memory = peak_megabytes(large.solve) / peak_megabytes(base.solve)
        support = len(large.solve().support) / len(base.solve().support)
        shape = "{}, {:,} × {:,}".format(name, *base.A.shape)
        rows.append([shape, grown, large.A.nnz / base.A.nnz, support, after / before, memory])
    return table(["problem", "ten times the", "non-zeros grow", "support", "time", "memory"], rows)


def _spin(seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        pass


def busy_core(inputs: Inputs) -> str:
    problems = {
        "text, logistic": logistic(inputs.text(), 0.5),
        "sensing": sensing(sparse_gaussian(), 2000, 0.05, 0.5),
        "dense sensing, 500 × 2,000": sensing(dense_gaussian(500, 2000, 0), 50, 0.05, 0.5),
    }
    context = multiprocessing.get_context("spawn")
    others = [context.Process(target=_spin, args=(600,), daemon=True) for _ in range((os.cpu_count() or 2) - 1)]
    for process in others:
        process.start()
    try:
        rows = []
        for name, problem in problems.items():
            default, single = side_by_side(
                problem.solve, partial(problem.solve, n_threads=1), repeats=9, summary=np.median
            )
            rows.append([name, default, single, default / single])
    finally:
        for process in others:
            process.kill()
    return table(["problem, q = 1/2", "default threads, s", "one thread, s", "ratio"], rows)


def path(inputs: Inputs) -> str:
    rows = []
    for label, q in QS.items():
        problem = logistic(inputs.text(), q)
        scout = pf.solve_path(problem.loss(), q, max_features=3000)
        lams = np.geomspace(scout.lams[0], scout.lams[-1], 50)
        whole, last = side_by_side(
            lambda problem=problem, lams=lams: pf.solve_path(problem.loss(), problem.q, lams),
            partial(replace(problem, lam=lams[-1]).solve, tol=None),
            repeats=3,
        )
        rows.append(["text", label, scout.n_nonzero[-1], whole, whole / last, *nearness([problem], lams)])
    dense = [each for each in inputs.datasets() if not sp.issparse(each.X)]
    for label, q in QS.items() if dense else ():
        rows.append(["dense sets", label, "", "", "", *nearness([logistic(data, q) for data in dense])])
    header = ["problem", "q", "features at the end", "50 points, s", "in solves", "F / solve's: mean", "worst", "best"]
    return table(header, rows)


def nearness(problems: list[Problem], lams: np.ndarray | None = None) -> list[str]:
    """F at every third point of each path, over that of a default solve at the same lam."""
    ratios = []
    for problem in problems:
        loss = problem.loss()
        found = pf.solve_path(loss, problem.q, lams)
        ratios += [
            objective / pf.solve(loss, lam, problem.q).objective
            for lam, objective in zip(found.lams[::-3], found.objectives[::-3], strict=True)
        ]
    return [f"{each:.4f}" for each in (gmean(ratios), max(ratios), min(ratios))]


def reader(inputs: Inputs) -> str:
    with tempfile.TemporaryDirectory() as folder:
        name = os.path.join(folder, "text.svm")
        dump_svmlight_file(inputs.text().X, inputs.text().y, name, zero_based=False)
        ours, theirs = side_by_side(partial(pf.load_libsvm, name), partial(load_svmlight_file, name), repeats=3)
        X, expected = pf.load_libsvm(name)[0], load_svmlight_file(name)[0]
        same = np.array_equal(X.data, expected.data) and np.array_equal(X.indices, expected.indices)
        peak = peak_megabytes(partial(pf.load_libsvm, name)) / megabytes(X)
        row = [os.path.getsize(name) / 1e6, ours, theirs, theirs / ours, "yes" if same else "no", peak]
    return table(["file, MB", "load_libsvm, s", "scikit-learn, s", "ratio", "identical", "peak / matrix"], [row])
