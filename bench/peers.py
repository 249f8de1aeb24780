"""The default solve beside other libraries. Each peer runs in a process of its own, under a time limit."""

import multiprocessing
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .data import Inputs
from .problems import Problem, large_problems
from .report import figure, save, side_by_side, table, timed

Fit = Callable[[], np.ndarray]
# Seconds for imports, compiling and choosing a parameter, none of which is timed.
PREPARATION_LIMIT = 300


def skglm(problem: Problem, _: int) -> Fit:
    from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

    def fit(problem: Problem) -> np.ndarray:
        is_squared = problem.model == "squared"
        penalty = (penalties.L0_5 if problem.q == 0.5 else penalties.L2_3)(
            problem.lam / (len(problem.y) if is_squared else 1)
        )
        solver = solvers.AndersonCD(ws_strategy="fixpoint", fit_intercept=False)
        model = GeneralizedLinearEstimator(datafits.Quadratic() if is_squared else datafits.Logistic(), penalty, solver)
        return model.fit(sp.csc_matrix(problem.A), problem.y).coef_.ravel()

    fit(replace(problem, A=problem.A[:, :50], lam=problem.lam / 100))  # Compiles it.
    return lambda: fit(problem)


def l0learn(problem: Problem, size: int) -> Fit:
    import fastsparsegams

    is_squared = problem.model == "squared"
    # It scales the target, and the columns, to length 1, and sums the logistic loss.
    lam = problem.lam / (problem.y @ problem.y) if is_squared else problem.lam * len(problem.y)

    def fit() -> np.ndarray:
        model = fastsparsegams.fit(
            sp.csc_matrix(problem.A), problem.y, loss="SquaredError" if is_squared else "Logistic", penalty="L0",
            lambda_grid=[[float(lam)]], num_lambda=None, num_gamma=None, intercept=False, max_support_size=20 * size,
        )  # fmt: skip
        return model.coeffs[0].toarray()[:, -1]

    return fit


def abess(problem: Problem, size: int) -> Fit:
    from abess import LinearRegression, LogisticRegression

    kind, y = (LinearRegression, problem.y) if problem.model == "squared" else (LogisticRegression, 1 * (problem.y > 0))
    return lambda: kind(support_size=[size], fit_intercept=False, thread=0).fit(sp.coo_matrix(problem.A), y).coef_


def l1_logistic(X: Any, y: np.ndarray, C: float, intercept: bool) -> Any:
    import sklearn
    from sklearn.linear_model import LogisticRegression

    is_old = tuple(map(int, sklearn.__version__.split(".")[:2])) < (1, 8)
    penalty = {"penalty": "l1"} if is_old else {"l1_ratio": 1}
    options = {"solver": "liblinear", "fit_intercept": intercept, "intercept_scaling": 10, "random_state": 0}
    return LogisticRegression(C=C, **penalty, **options).fit(X, y)


def l1_strength(X: Any, y: np.ndarray, size: int, intercept: bool, slack: float) -> float:
    """A C that gives about `size` features."""
    C = 20 * np.sqrt(size) / np.abs(y @ X).max()
    for step in range(15):
        ratio = size / max(np.count_nonzero(l1_logistic(X, y, C, intercept).coef_), 1)
        if abs(ratio - 1) <= slack:
            break
        C *= np.clip(ratio, 0.2, 5) ** (1 if step < 5 else 0.5)
    return float(C)


def liblinear(problem: Problem, size: int) -> Fit:
    C = l1_strength(problem.A, problem.y, size, False, 0.05)
    return lambda: l1_logistic(problem.A, problem.y, C, False).coef_.ravel()


def peers_of(problem: Problem) -> dict[str, Callable[[Problem, int], Fit]]:
    chosen = {"L0Learn": l0learn, "abess": abess} if problem.q == 0 else {"skglm": skglm}
    return chosen | ({"LIBLINEAR L1": liblinear} if problem.model == "logistic" else {})


def shares_objective(peer: str, problem: Problem) -> bool:
    """abess fixes the size and LIBLINEAR has the L1 penalty. L0Learn cannot state a ridge on unnormalised columns."""
    return peer == "skglm" or (peer == "L0Learn" and problem.model == "squared")


def _work(pipe: Any, prepare: Callable[..., Callable[[], Any]], arguments: tuple[Any, ...]) -> None:
    warnings.simplefilter("ignore")
    try:
        fit = prepare(*arguments)
        pipe.send(None)
        pipe.send(timed(fit))
    except Exception as error:
        pipe.send(f"failed: {type(error).__name__}")


def under_limit(limit: float, prepare: Callable[..., Callable[[], Any]], *arguments: Any) -> Any:
    """(seconds, result) of what `prepare` returns, or a few words on why there is none."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_work, args=(theirs, prepare, arguments))
    process.start()
    theirs.close()
    try:
        if not ours.poll(PREPARATION_LIMIT):
            return "did not start"
        return ours.recv() or (ours.recv() if ours.poll(limit) else f"over {limit:g} s")
    except EOFError:
        return "crashed"
    finally:
        process.kill()
        process.join()


def run(inputs: Inputs) -> str:
    rows, bars = [], []
    for name, problem in large_problems(inputs).items():
        x, (ours,) = problem.solve().x, side_by_side(problem.solve, repeats=3)
        best, size = problem.objective(x), int(np.count_nonzero(x))
        rows.append([name, "**psnp_fast**", ours, 1, f"{best:.6g}", 1, size])
        bars.append((f"{name}: psnp_fast", ours, "C0", f"{ours:.2f} s"))
        for peer, prepare in peers_of(problem).items():
            outcome = under_limit(inputs.limit, prepare, problem, size)
            if isinstance(outcome, str):
                rows.append(["", peer, outcome, "", "", "", ""])
                bars += [(peer, inputs.limit, "0.85", outcome)] * outcome.startswith("over")
                continue
            seconds, value, is_alike = outcome[0], problem.objective(outcome[1]), shares_objective(peer, problem)
            objectives = [f"{value:.6g}", f"{value / best:.4f}"] if is_alike else ["another objective", ""]
            rows.append(["", peer, seconds, seconds / ours, *objectives, np.count_nonzero(outcome[1])])
            note = f"{seconds / ours:.0f}× the time" + f", {value / best:.2f}× the objective" * is_alike
            bars.append((peer, seconds, "0.6", note))

    canvas, ax = figure(1, 1, (9.5, 0.27 * len(bars) + 0.8))
    labels, lengths, colours, notes = zip(*bars, strict=True)
    ax.bar_label(ax.barh(range(len(bars)), lengths, color=colours, tick_label=labels), notes, padding=3, fontsize=9)
    ax.set(xscale="log", xlabel="seconds", xlim=(min(lengths) / 2, 80 * max(lengths)), ylim=(len(bars) - 0.4, -0.6))
    header = ["problem", "solver", "seconds", "time / ours", "F", "F / ours", "features"]
    return table(header, rows) + "\n\n" + save(canvas, inputs.figures, "peers", "Time beside the peers")
