"""Proving a minimum at q = 0, by branch and bound. Start with `prove` in search.py.

goal     what is minimised: F at a given lam, or the loss with at most so many units (goal.py)
node     a part of all supports: those that have some *chosen* units, and any of some *free* ones
bound    of a node: a number that none of its supports is under
cutoff   just under the lowest value found. A node whose bound reaches it needs no search
tree     the nodes that are still open, and one way to bound and split them (tree.py)

There are two trees. subsets.py is for least squares on few columns. perspective.py is for any width, and needs a ridge
or bounds. Each has its kernel in src/proof/.
"""
