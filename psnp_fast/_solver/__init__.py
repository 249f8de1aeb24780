"""The solver: it takes a `Problem` (problem.py) and returns a `Solution` (solution.py).

psnp.py        the paper's Algorithms 2 and 3, with their proximal and Newton steps
minimise.py    one problem at one lam: a local search (search/), and then `finish`, which runs PSNP
path.py        a batch of problems at falling values of lam
fixed_size.py  one problem with a given number of features
core.py        the door to the compiled core, src/core.pyx
api.py         the public `solve`, `solve_k`, `solve_path` and `lambda_max`; `solve_auto` is in _selection/ebic.py
certify.py     the public `certify`
exact/         branch and bound, for search="exact"
signal/        `solve_signal`

A run has its settings.py and its monitor.py, and a public one its history.py. layout.py maps its variables to the
user's columns, and result.py has what users get.
"""
