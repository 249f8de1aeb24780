"""The solver: it takes a `Problem` (problem.py) and returns a `Solution` (solution.py).

psnp.py        the paper's Algorithms 2 and 3, with their proximal and Newton steps
minimise.py    one problem at one lam: a local search (search/), and then `finish`, which runs PSNP
path.py        a batch of problems at falling values of lam
fixed_size.py  one problem with a given number of features
api.py         the public `solve`, `solve_k`, `solve_path` and `lambda_max`
exact/         branch and bound, for search="exact"
signal/        `solve_signal`
"""
