"""Readers of LIBSVM files (libsvm.py), of PLINK's (plink.py) and of tables (start with tables.py)."""
