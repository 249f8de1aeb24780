"""The statistical constants: each number that says which model the library chooses, or what it warns of.

None of them changes an objective that the user has stated, except PRIOR_PRECISION, which is what ridge="auto" means.
Numbers that only set a speed or bound a loop stay beside their code, as do those of the search and of `solve_signal`.

`python -m bench constants` switches them off one at a time, and docs/benchmarks/choice.md has what that does. Read
them as `tuning.NAME`, so that it can.
"""

import numpy as np

# Columns and weights (_selection/training_set.py, weights.py and copies.py)

# ridge="auto" is this over the number of rows: a normal prior with a standard deviation of 2.5 on each standardised
# coefficient. It bounds a separable fit, and fades as evidence grows.
PRIOR_PRECISION = 0.16
# Under standardize="auto", entries within this factor of the typical size are taken to share its unit. Their
# differences are then meant, as the weights of tf-idf are, and must not be scaled away.
SAME_UNIT = 4.0
# A column is rare if it is non-zero in less than this share of the rows. Common genotypes and flags are not, and
# predict better on their standard deviations.
RARE_SHARE = 0.05
# A rare column's scale grows as this power of the share of the rows that are non-zero, where a standard deviation grows
# as the power 0.5. Above 0, since a common word says less about a text than a rare one.
SHARE_POWER = 0.08
# Whole weights whose mean is over this are more likely a survey's than repeats, unless the rows are a table of counts.
# And in choosing a model, the copies of one row weigh as much as this many rows at most.
MOST_REPEATS = 10
# Equal rows are copies if they are this many times as common as chance would make them, among so many distinct rows.
COPY_ODDS = 20
FEWEST_DISTINCT_ROWS = 5
# Balancing counts a smaller class as if it had this many rows.
LEAST_BALANCED_CLASS = 10

# Selection by extended BIC (_selection/stepwise.py)

# The factor on the entry threshold from one point of its path to the next.
EBIC_STRIDE = 0.7
# With this many rows for each group, none hides behind others, and a coarser and shorter path finds them all.
SPARE_ROWS = 100

# A category with fewer levels than this is not shrunk: little could be gained, and its spread is hard to tell.
FEWEST_SHRUNK_LEVELS = 10

# Outliers, in scales of the noise from the fit (_selection/outliers.py)

# Targets are clipped here while features are chosen.
CLIPPED_SCALES = 2.0
# A row beyond this is left out.
OUTLIER_SCALES = 6.0
# Clipping here leaves Huber's minimiser as it is, but keeps a fill value such as 1e20 from drowning the other rows.
FAR_SCALES = 1e3

# The folds (_selection/cv/splits.py)

USUAL_FOLDS = 5
# With fewer rows than this the folds' noise would decide, so they are drawn again, up to so many times in all.
REDRAW_BELOW_ROWS = 400
MOST_DRAWS = 4
# This many test rows rank the candidates well enough, so further folds would only cost time. Two show the noise.
AMPLE_TEST_ROWS = 2000
FEWEST_FOLDS = 2

# What cross-validation tries (_selection/cv/candidates.py and folds.py)

# The ridge is searched from the first, by this factor. It is a share of the loss's curvature along a standardised
# column.
FIRST_RIDGE = 0.04
RIDGE_FACTOR = 5.0
# A score is flat if it changes by less than this many standard errors. Between ridges, whose paths take long, it is
# also flat within this share of the gain over the null model.
FLAT_ERRORS = 0.5
FLAT_SHARE = 0.015
# If the score is flat and no model gains this much over the null model, the signal may be spread too thinly for a small
# model to show it. The search then jumps to the strongest ridge of its grid that is under DENSE_RIDGE. With fewer
# columns than rows, that limit is lower in proportion.
WEAK_GAIN = 0.4
DENSE_RIDGE = 6.0
# The q of the search, and that at the default ridge. Where a stronger ridge helps, many features matter, and a q near
# the elastic net's predicts best. Where it does not, a lower q shrinks the few features less.
SEARCH_Q = 0.9
Q_AT_DEFAULT_RIDGE = 0.7
# At a given size a high q may shrink far too much, so these follow at the best ridge, while they improve the score.
LOWER_QS = (0.5, 0.0)
# What is tried beside a ridge that the user has fixed.
OTHER_QS = (0.9, 0.7, 0.5, 0.0)
# A path skips alphas so that its models grow by about this factor in a step, once they have MANY_TERMS.
# A later path also skips them until it nears the best alpha so far. It tries at least one in so many.
PATH_GROWTH = 3.0
LONGEST_STRIDE = 3
# The entry threshold falls by at most this factor in a step, and by this one in all steps.
PATH_STRIDE = 0.5
PATH_SPAN = 1e-4
# The factors that are tried on an SVM's scores, before they are judged as if they were log-probabilities.
SCORE_FACTORS = np.geomspace(0.5, 8, 13)

# Which candidate it takes (_selection/cv/choice.py)

# A model ties with the best unless a one-sided paired t-test on the folds' scores rejects it at this level.
TIE_SIGNIFICANCE = 0.05
# Among those, a model e times as large must lower the logarithm of the loss by this many standard errors.
SIZE_PENALTY = 2.35
# That penalty counts from few features, since one more or less matters little to anyone. It ends at so many for each
# output, since nobody reads such a model, and its user wants accuracy.
FEW_FEATURES = 20
MANY_FEATURES = 1000
# A lower q has noisier scores, and so wins by chance more often. It must win by this times the gap in q, over N.
Q_MARGIN = 150

# When it ends a path (_selection/cv/choice.py)

# Once so many alphas have not replaced the chosen model, and the models have grown past it by so many groups. A later
# path starts near its best, and waits less. If the models do not grow, as where the columns are few, it waits longer.
PATIENCE = 3
LATER_PATIENCE = 2
MORE_GROUPS = 5
LONG_PATIENCE = 9
# From this many coefficients on, a model counts as large: its score shows more than chance, and its step takes long. A
# path then skips alphas, and ends at once when it is this far past the chosen model.
MANY_TERMS = 300
# Without max_features, it also ends at this many coefficients for each row, times log2 of the number of one-vs-rest
# classes. Each further gain would cost several times the time and the size.
TERMS_PER_ROW = 0.8

# What is reported (_selection/dependence.py and proxies.py, _inference/significance.py)

# The share of rows that repeat another, and the product of the residuals' and a column's correlation from one row to
# the next, from which the evidence is overstated by about a half.
REPEATED_SHARE = 0.2
SERIAL_PRODUCT = 0.2
# An offset is doubted if it adds more than this share of a row's noise to the loss, and the noise of so many rows.
BAD_OFFSET = 0.1
BAD_OFFSET_ROWS = 10
# A proxy shares at least this much of a chosen column's own variance.
PROXY_R2 = 0.8
# The swap may cost this share of the model's loss, or the share of so many rows if that is more.
PROXY_COST = 0.01
PROXY_ROWS = 4
# A feature is tested beside so many of the columns that share at least this much of its own variance.
MOST_RIVALS = 8
RIVAL_R2 = 0.1
# But not if it has this p-value beside them already on the half that selected it.
RIVALS_BEATEN = 3e-4
# If most rows are in strata of at most this size, such as matched pairs, each stratum is kept in one half.
SMALL_STRATUM = 10
# A feature can be significant only if at least this share of the splits finds it so.
LEAST_SPLIT_SHARE = 0.05
