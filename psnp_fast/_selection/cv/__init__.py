"""Choosing q, the ridge and alpha by cross-validation. Start with `cross_validate` in cross_validate.py.

candidates.py    the values of q, the ridge and alpha to try
splits.py        how the rows are split
folds.py         a fold's training set, and the loss on its test rows, with class_losses.py for one-vs-rest
curves.py        the validation curve of a candidate, from a path through all folds at once
ridge_search.py  which ridges get a curve
choice.py        which point of the curves to take, and when a path may end
"""
