"""The paper's tables and figures, with its comparators."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np

from .comparators import History, irucl, nl0r
from .data import Inputs, dense_gaussian, sparse_gaussian
from .problems import QS, Problem, logistic, sensing, svm
from .published import TABLE_3, TABLES_5_AND_6
from .report import figure, save, table, timed

NOISES = (0, 0.05, 0.1)
# Each figure varies one of m = 500, s = 50 and no noise.
GRIDS = {"m": range(200, 801, 100), "s": range(20, 161, 20), "noise": np.linspace(0, 0.1, 6)}


def methods(q: float, limit: float) -> dict[str, Callable[[Problem], History]]:
    def ours(method: str | None, problem: Problem) -> History:
        result = problem.solve() if method is None else problem.solve_as_in_paper(method)
        return result.x, list(result.history["residual"][1:])

    return {
        "PSNP": partial(ours, "psnp"),
        "PCSNP": partial(ours, "pcsnp"),
        "IRucLq" if q else "NL0R": partial(irucl if q else nl0r, limit=limit),
        "TFPC" if q > 0.5 else "IHT": partial(ours, "prox_grad"),
        "default": partial(ours, None),
    }


def measure(method: Callable[[Problem], History], problems: list[Problem]) -> np.ndarray:
    """The medians of relative error, false detection rate and seconds."""
    rows = []
    for problem in problems:
        seconds, (x, _) = timed(partial(method, problem))
        true = problem.truth != 0
        error = np.linalg.norm(x - problem.truth) / np.linalg.norm(problem.truth)
        rows.append((error, np.mean(x[true] == 0) + np.mean(x[~true] != 0), seconds))
    return np.median(rows, axis=0)


def table_3(inputs: Inputs) -> str:
    rows = []
    for label, q in QS.items():
        for name, method in methods(q, inputs.limit).items():
            # IRucLq takes minutes where the others take a second.
            seeds, cells = range(1 if name == "IRucLq" else inputs.trials), []
            for place, noise in enumerate(NOISES):
                found = measure(method, [sensing(sparse_gaussian(), 2000, noise, q, seed) for seed in seeds])
                printed = TABLE_3.get((name, label), [None] * 3)[place]
                for column, digits in enumerate((".3f", ".2g", ".2f")):
                    cells.append(f"{found[column]:{digits}}" + (f" ({printed[column]:{digits}})" if printed else ""))
            rows.append([label, name, *cells])
    measures = [f"{name}, noise {noise:g}" for noise in NOISES for name in ("error", "FDR", "seconds")]
    return table(["q", "method", *measures], rows)


def tables_5_and_6(inputs: Inputs) -> str:
    rows = []
    for make, data, (place, (label, q)) in product((logistic, svm), inputs.datasets(), enumerate(QS.items())):
        problem, cells = make(data, q), []
        named = (
            each
            for (model, name), each in TABLES_5_AND_6.items()
            if model == problem.model and data.name.startswith(name)
        )
        printed = next(named, None)
        for offset, method in enumerate(("psnp", "pcsnp", "prox_grad", None)):
            seconds, result = timed(partial(problem.solve_as_in_paper, method) if method else problem.solve)
            accuracy = np.mean((problem.A @ result.x > 0) == (problem.y > 0))
            cell = f"{accuracy:.3f}, {problem.smooth(result.x):.3f}, {seconds:.2f} s" + "*" * (not result.converged)
            if printed and method:
                cell += " ({:.3f}, {:.3f}, {:.2f} s)".format(*(row[3 * place + offset] for row in printed))
            cells.append(cell)
        rows.append([problem.model, data.name, label, *cells])
    return table(["loss", "data", "q", "PSNP", "PCSNP", "IHT or TFPC", "default"], rows) if rows else "Needs --data."


def figures(inputs: Inputs) -> str:
    return "\n\n".join([_convergence(inputs), *(_effect_of(inputs, name) for name in GRIDS)])


def _convergence(inputs: Inputs) -> str:
    canvas, axes = figure(2, 3, (11, 5.5))
    for ax, (noise, (label, q)) in zip(axes.flat, product((0, 0.05), QS.items()), strict=True):
        problem = sensing(dense_gaussian(500, 2000, 0), 50, noise, q)
        for name, method in list(methods(q, inputs.limit).items())[:4]:
            residuals = np.maximum(method(problem)[1], 1e-15)
            ax.semilogy(np.arange(1, len(residuals) + 1), residuals, marker=".", label=name)
        ax.set(
            title=f"q = {label}, noise {noise:g}", xlabel="iteration", ylabel="gradient on the support", xlim=(0, 60)
        )
        ax.legend(fontsize="small")
    return save(canvas, inputs.figures, "convergence", "Convergence")


def _effect_of(inputs: Inputs, varied: str) -> str:
    canvas, axes = figure(3, 3, (11, 7))
    for column, (label, q) in zip(axes.T, QS.items(), strict=True):
        settings = [{"m": 500, "s": 50, "noise": 0.0, varied: value} for value in GRIDS[varied]]
        draws = [
            [
                sensing(dense_gaussian(each["m"], 2000, seed), each["s"], each["noise"], q, seed)
                for seed in range(inputs.trials)
            ]
            for each in settings
        ]
        for (name, method), marker in zip(methods(q, inputs.limit).items(), "osv^*", strict=True):
            for ax, line in zip(column, np.transpose([measure(method, problems) for problems in draws]), strict=True):
                ax.plot(GRIDS[varied], line, marker=marker, fillstyle="none", label=name)
        column[0].set(title=f"q = {label}", ylabel="relative error")
        column[1].set(ylabel="false detection rate")
        column[2].set(ylabel="seconds", yscale="log", xlabel=varied)
        column[0].legend(fontsize="small")
    return save(canvas, inputs.figures, f"effect_of_{varied}", f"Effect of {varied}")
