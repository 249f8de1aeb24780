"""The scikit-learn classes. Start with `_fit` in base.py: it reads the data, chooses a model, and keeps its record.

An estimator (public.py) is made of three things:

a family      the kind of model, from _families/
a chooser     how its size is found: single.py or cross_validated.py
a predictor   the methods that users call on a fitted model (predictors.py)

read_task.py turns the arguments of `fit` into a *task* (task.py), which is all that a chooser works on.
"""
