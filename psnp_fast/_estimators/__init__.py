"""The scikit-learn classes. Start with `_fit` in base.py.

An estimator (public.py) combines a family from _loss/families/, a way to select its model (single.py or
cross_validated.py), and the methods that predict (predictors.py). recording.py turns the solutions into a
Record (record.py), which predicts, prints (summary.py) and is saved (stored.py).
"""
