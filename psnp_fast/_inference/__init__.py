"""Stability selection (stability.py) and p-values (significance.py), from fits to halves of the rows."""
