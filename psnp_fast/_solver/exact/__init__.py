"""Proving a minimum at q = 0, by branch and bound. Start with `prove` in search.py.

goal     what is minimised: F at a given lam, or the loss with at most so many units (goal.py)
node     a part of all supports: those that have some *chosen* units, and any of some *free* ones
bound    of a node: a number that none of its supports is under
cutoff   just under the lowest value found. A node whose bound reaches it needs no search
least    the lowest value found
tree     the nodes that are still open, and one way to bound and split them (tree.py)
floor    the lowest bound of the nodes that a tree has given up, since it can neither prune nor split them
price    what a unit adds to the goal by being in the support
room     how many free units a node may still take
box      the user's bounds on the coefficients, which are no bounds in the sense above

There are two trees, each with its kernel in src/exact/. subsets.py is for least squares on few columns, and gets its
matrices from squares.py and products.py. perspective.py is for any width, needs a ridge or a box, and gets its bounds
from tangents.py. Work is counted in rough nanoseconds, by formulas that were fitted to timings on one machine.
"""
