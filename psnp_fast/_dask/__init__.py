"""Data on a Dask cluster: a matrix in blocks of rows, a loss on it, and LIBSVM files that the workers read.

Dask is optional, so the layers import these modules only once they meet a Dask collection. holdings.py and pairing.py
need no Dask to be imported.
"""
