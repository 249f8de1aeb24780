"""Data on a Dask cluster: a matrix in blocks of rows, a loss on it, and LIBSVM files that the workers read.

The layers reach it only through `_matrix/cluster.py`, which calls backend.py. Dask is optional, so
that module is imported once a Dask collection is met.
"""


def is_collection(value: object) -> bool:
    return hasattr(value, "__dask_graph__") and hasattr(value, "to_delayed")
