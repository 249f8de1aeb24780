"""The scikit-learn classes. Start with `_fit` in base.py.

An estimator (public.py) combines a family from _loss/families/, a way to select its model (single.py or
cross_validated.py), and the methods that predict (predictors.py). read_data.py turns the arguments of `fit` into a
Dataset, and recording.py turns the solutions into the record that model/ describes.
"""
