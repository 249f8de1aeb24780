"""The default search with one mechanism at a time switched off."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp
from scipy.stats import gmean

from psnp_fast._solver.search import local_search, opening, working_set

from .data import Inputs, correlated, dense_gaussian, sparse_gaussian
from .problems import Problem, logistic, sensing, svm, tall_problem
from .report import side_by_side, table


def _nothing(*_: Any) -> None:
    pass


SWITCHES = {
    "nothing": nullcontext(),
    "continuation in q": patch.object(local_search.Explorer, "continue_in_q", _nothing),
    "support moves": patch.object(local_search.Explorer, "swap", lambda explorer, _: explorer.keep()),
    "perturbation": patch.object(local_search, "EXPLORED_GROUPS", (0, local_search.EXPLORED_GROUPS[1])),
    "continuation in λ": patch.object(local_search, "MOST_ENTERING", 0.0),
    "the second continuation in q": patch.object(local_search, "SCHEDULES", local_search.SCHEDULES[:1]),
    "screening of wide CSR": patch.multiple(working_set, MIN_COPIED_SIZE=1 << 30, MARGIN=np.inf),
    "the subsampled Hessian": patch.object(opening, "MANY_ENTRIES", np.inf),
}


def solve_under(switch: Any, problem: Problem) -> Any:
    with switch:
        return problem.solve()


def compare(problem: Problem) -> tuple[list[float], Any]:
    """F and the seconds under each switch."""
    runs = [partial(solve_under, switch, problem) for switch in SWITCHES.values()]
    return [each().objective for each in runs], side_by_side(*runs, repeats=3)


def run(inputs: Inputs) -> str:
    dense, text = [each for each in inputs.datasets() if not sp.issparse(each.X)], inputs.text()
    qs = (0, 0.1, 0.3, 0.5, 0.9)
    groups = {
        "dense sets": [make(data, q) for data in dense for make in (logistic, svm) for q in qs],
        "hard sensing": [sensing(dense_gaussian(250, 2000, seed), 50, 0, 0, seed) for seed in range(20)],
        "few columns": [sensing(correlated(40, 20, seed), 5, 0.1, 0, seed) for seed in range(40)],
        "tall": [tall_problem("squared"), tall_problem("logistic")],
        "text": [
            logistic(text, 0), svm(text, 0.5), replace(logistic(text, 0.5), ridge=0.0),
            Problem("squared", text.X, text.y, 3.0, 0),
        ],
    }  # fmt: skip
    groups = {name: problems for name, problems in groups.items() if problems}
    large = [sensing(sparse_gaussian(), 2000, 0.06, q, seed) for q in (0, 0.5) for seed in range(10)]
    columns: dict[str, Any] = {}
    for name, problems in groups.items():
        objectives, seconds = np.transpose([compare(problem) for problem in problems], (1, 0, 2))
        columns[f"{name}: F"] = map("{:.3f}".format, gmean(objectives / objectives[:, :1]))
        columns[f"{name}: time"] = map("{:.2f}".format, seconds.sum(axis=0) / seconds[:, 0].sum())
    columns["large sensing: wrong features"] = [
        sum(np.count_nonzero((solve_under(switch, each).x != 0) != (each.truth != 0)) for each in large)
        for switch in SWITCHES.values()
    ]
    return table(["switched off", *columns], zip(SWITCHES, *columns.values(), strict=True))
