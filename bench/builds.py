"""The same solves under several builds, taking turns. Usage: python bench/builds.py FOLDER..."""

import json
import os
import subprocess
import sys
import timeit

import numpy as np
import scipy.sparse as sp


def seconds() -> dict[str, float]:
    import psnp_fast as pf

    rng = np.random.default_rng(0)
    matrices = {
        "wide": rng.standard_normal((200, 20_000)),
        "tall": rng.standard_normal((100_000, 200)),
        "sparse": sp.random_array((20_000, 200_000), density=1e-3, format="csr", random_state=rng),
    }
    found = {}
    for name, A in matrices.items():
        b = A[:, :50] @ rng.standard_normal(50) + 0.1 * rng.standard_normal(A.shape[0])
        for loss in (pf.LeastSquares(A, b), pf.Logistic(A, b > 0, ridge=1e-6)):
            lam = pf.lambda_max(loss, 0.5) / 20
            times = timeit.repeat(lambda loss=loss, lam=lam: pf.solve(loss, lam, 0.5), number=1, repeat=3)
            found[f"{name}, {type(loss).__name__}"] = min(times)
    return found


def compare(folders: list[str]) -> None:
    def under(folder: str) -> dict[str, float]:
        return json.loads(subprocess.check_output([sys.executable, __file__], env=os.environ | {"PYTHONPATH": folder}))

    turns = [[under(folder) for folder in folders] for _ in range(3)]
    print(f"{'time over the first':22}", *folders)
    for name in turns[0][0]:
        least = np.min([[run[name] for run in turn] for turn in turns], axis=0)
        print(f"{name:22}", *(f"{each:8.2f}" for each in least / least[0]))


if __name__ == "__main__":
    compare(sys.argv[1:]) if sys.argv[1:] else print(json.dumps(seconds()))
