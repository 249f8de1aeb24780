"""Choosing q, the ridge and alpha by cross-validation. Start with `cross_validate` in choose.py.

setting    a q and a ridge (candidates.py)
heat       settings that run one after the other, so that a later one can give up once it is behind
fold       a training set, and the rows that it holds out (splits.py, folds.py, and scoring.py for a user's scorer)
trace      one setting's scores in every fold, along falling alphas or at one size (traces.py)
candidate  one row of a trace. The traces' rows together are the table that users see (results.py)
merit      a candidate's score, less a price for its size (merit.py)
"""
