"""Two small problems that need no download."""

import time

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from ._estimators.single import LqLogisticRegression
from ._loss.linear import LeastSquares
from ._solve import solve


def run_demo() -> None:
    _recover_signal()
    print()
    _classify_tumours()


def _recover_signal(m: int = 300, n: int = 2000, k: int = 50) -> None:
    rng = np.random.default_rng(0)
    A = rng.standard_normal((m, n)) / np.sqrt(m)
    truth = np.zeros(n)
    truth[rng.choice(n, k, replace=False)] = rng.uniform(0.5, 1.5, k) * rng.choice([-1, 1], k)
    b = A @ truth + 0.01 * rng.standard_normal(m)
    started = time.perf_counter()
    result = solve(LeastSquares(A, b), lam=0.02, q=0)
    print(f"Recovering {k} non-zeros among {n:,} from {m} noisy measurements (q = 0)")
    print(f"  {result.status} in {time.perf_counter() - started:.2f} s")
    print(f"  {len(result.support)} non-zeros, {np.count_nonzero(truth[result.support])} of them in the right place")
    print(f"  relative error {np.linalg.norm(result.x - truth) / np.linalg.norm(truth):.4f}")


def _classify_tumours() -> None:
    data = load_breast_cancer()
    X, X_test, y, y_test = train_test_split(data.data, data.target, random_state=0, stratify=data.target)
    model = LqLogisticRegression().fit(X, y)
    chosen = model.get_support(indices=True)
    print("Classifying the Wisconsin breast cancer data that scikit-learn ships (q = 1/2)")
    print(f"  {len(chosen)} of {X.shape[1]} features, test accuracy {model.score(X_test, y_test):.1%}")
    for column in chosen:
        print(f"  {model.coef_[0, column]:12.4g}  {data.feature_names[column]}")
