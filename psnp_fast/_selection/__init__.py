"""Choosing a model for a `Dataset` (dataset.py), whose `TrainingSet` (training_set.py) states the problems.

ebic.py      selection by extended BIC, with its score in criterion.py and its search in stepwise.py
cv/          cross-validation
proxies.py   the columns that could replace a selected one

The other modules say what the rows are worth (weights.py, copies.py, dependence.py, outliers.py), shrink the levels
of large categories (shrunk_levels.py), and share the time among classes (one_vs_rest.py).
"""
