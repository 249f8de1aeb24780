import numpy as np, warnings
from . import _checks
from ._iteration.monitor import *
from ._iteration.problem import *
from ._iteration.settings import *
from ._iteration.psnp import iterate
from ._iteration.proximal import UniformStep
from ._penalty import checked_penalty
from ._result import Result
from ._threads import thread_scope
from ._search.descent import descend
def lambda_max(): ...
def solve(loss, lam, q, method="psnp", search="fast", tol=None, tau=None, verbose=False,n_threads=None):
    with thread_scope(n_threads):
        pen = checked_penalty(loss.n_features, lam, q, None, False)
        loss = loss._for_one_solve()
        z = Problem(loss, pen).zero()
        problem = Problem(loss, pen, abs(z.objective))
        st = Settings(method, tol, tau)
        mon = Monitor(problem, 10000, verbose=verbose); mon.begin(z)
        if search == "local":
            p, status, _ = iterate(problem, z, UniformStep(st), 10000, mon.record)
        else:
            p, status = descend(problem, z, st, 10000, mon.record)
        return Result(p.dense(loss.n_features), 0, p.support, p.objective, p.smooth, mon.residual_at(p), status, mon.n_iter, mon.history(), lam, q)
