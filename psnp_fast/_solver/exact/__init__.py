"""Proving a minimum at q = 0, by branch and bound. Start with prove.py.

goal     what is minimised: F at a given lam, or the loss with at most so many groups
node     the supports that have some chosen groups, and any of some free ones
bound    of a node: a lower bound on the goal for all its supports
least    the incumbent's value, which is the lowest found
cutoff   just under that value. A node whose bound reaches it is pruned
tree     the nodes that are still open, and one way to bound and split them
floor    the lowest bound of the nodes that a tree has given up, since it can neither prune nor split them
cost     what a group adds to the goal by being in the support
room     how many free groups a node may still take
box      the user's bounds on the coefficients, which are no bounds in the sense above

There are two trees, each with its kernel in src/exact/. subsets.py is for least squares on few columns, and gets its
matrices from least_squares.py. perspective.py is for any width, and needs a ridge or a box. Work is counted in
estimated nanoseconds, by formulas that were fitted to timings on one machine.
"""
