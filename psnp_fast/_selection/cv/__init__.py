"""Choosing q, the ridge and alpha by cross-validation. Start with `cross_validate` in choose.py.

target     what one model is fitted to: y, or one class against the rest
pair       a q and a ridge (candidates.py)
heat       pairs whose paths are walked in step, so that one can give up once it is behind
fold       a training set, and the rows that it holds out (splits.py, folds.py, and scoring.py for a user's scorer)
trace      one pair's scores in every fold, along falling alphas or at one size (traces.py)
candidate  one row of a trace. The traces' rows together are the table that users see (results.py)
merit      a candidate's score, less a price for its size (merit.py)

The paths are walked by `walk_together` in _solver/together.py, which has these words:

party      the targets of one fold
guide      what the parties are roughly like, which here is the problem on all rows
standing   a party's models after a step, and their predictions

A step goes from `trace_paths` through `walk_together` and `Convoy.step` to `BatchSolver.step` in src/batch.pyx.
"""
