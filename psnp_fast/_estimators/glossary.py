"""The arguments and attributes that the estimators' docstrings share."""

from .._utils.help import SOLVING

COMMON = f"""{SOLVING}\
fit_intercept : bool
    Fit a constant, which is never penalised.
weighting : {{"auto", "repeats", "relative"}}
    What `sample_weight` means: repeats of a row, or importance, as in a survey. Only under "repeats", or in a table of
    counts, is a larger weight or a copy of a row more evidence for features.
missing : {{"auto", "fill", "error"}} or number
    "auto" imputes a DataFrame's missing values, and refuses NaN in an array. "fill" imputes and "error" refuses in
    both. A number, such as -127, marks missing values in any column of numbers; NaN is then treated as under "auto".
read_as : dict, optional
    How to read columns of a table, by name, as in `{{"zip": "category", "sold": "day-first"}}`. docs/tables.md lists
    the words. By default each column is read in the one way that fits its cells.
text : list or dict, optional
    The columns that hold free text, whose words and word pairs then become features. A dict gives each its own settings
    for scikit-learn's `CountVectorizer`, as in `{{"body": {{"stop_words": "english"}}}}`. If X is only a list of texts,
    this gives it its name.
class_weight : "balanced" or dict, optional
    A weight for each class.
"""

SINGLE = f"""{COMMON}\
standardize : bool or "auto"
    Penalise each coefficient times its column's standard deviation. "auto" does so too, but measures a column that is
    mostly 0 by the size of its entries, which suits words. `coef_` stays in the units of X.
alpha : float, optional
    The penalty's strength. The objective is `mean loss + alpha * sum(|w|**q) + ridge * sum(w**2) / 2`.
n_nonzero : int, optional
    The exact number of features, or of groups. With neither this nor `alpha`, extended BIC (EBIC) selects the
    features that the data give evidence for, which may be none.
ridge : float, array or "auto"
    The strength of a penalty on the squared coefficients. "auto" is 0.16 over the number of rows.
warm_start : bool
    With `alpha`, start from the last fit, if its features and classes match.
"""

CROSS_VALIDATED = f"""{COMMON}\
q : float or list, optional
    The penalty's exponent, in [0, 1), or several to choose from. By default it is chosen.
ridge : float, array or "auto", optional
    A fixed ridge. By default it is searched, for as long as a stronger or a weaker one improves the score.
ridges : list, optional
    Ridges to choose from.
alphas : list, optional
    Strengths of the penalty to choose from, by the score alone. q and the ridge then default as without CV.
n_alphas : int
    Without `alphas`, the most that are tried, falling from the one at which the first feature enters.
n_nonzero : int, optional
    Take the model of exactly this size that predicts best.
max_features : int, optional
    The most features of each class or target. It replaces the default end of the paths, at about 0.8 coefficients for
    each row, and so may be above that. With `alphas` there is no default.
standardize : bool or "auto", optional
    As without CV. The default is "auto", or True if `alphas`, `ridge` or `ridges` is given.
cv : int or splitter, optional
    A number of shuffled folds, or a splitter, such as `TimeSeriesSplit()` for rows in time order. The default is five
    folds, of which as few as two are tested on if the rows are plentiful.
random_state : int or None
    The seed of the shuffle.
scoring : str or callable, optional
    As in scikit-learn. The default is minus the estimator's own mean loss, and for any classifier minus a log loss.
one_se : bool
    Take the sparsest model within one standard error of the best score.
n_jobs : int, optional
    Send the work to the processes or the cluster that `joblib.parallel_config` names. Otherwise threads share it.
"""

FITTED = """
coef_ : array
    The coefficients, which are read-only. They are stored sparse, and made dense when first read. Of a text,
    only the chosen words have one.
coef_names_ : array of str
    The name of each, such as "colour=red" or "body: crude oil".
intercept_ : float or array
    The constant.
selected_features_ : array of str
    The names of the chosen columns of X.
read_as_ : dict
    How each column of a table was read, in the words of `read_as`.
stand_ins_ : dict
    For each chosen feature, its proxies: the columns that could take its place at almost no loss.
alpha_ : float or array
    The penalty's strength.
path_ : Path
    The models among which EBIC or cross-validation chose.
index_base_ : int or None
    The first column's index in the LIBSVM file that the model was fitted to, if that is known.
n_iter_ : int
    The iterations of the last solve.
converged_ : bool
    Whether it converged.
gap_ : float
    With `search="exact"`, the share of the objective by which a better model could be lower. Up to 1e-6 it is proved.
"""

FITTED_BY_FOLDS = f"""{FITTED}\
q_ : float
    The chosen exponent.
ridge_ : float, array or "auto"
    The ridge of the fitted model.
standardize_ : bool or "auto"
    The scales that `alpha_` and `ridge_` are meant for.
best_score_ : float
    The chosen model's mean score on the folds.
cv_results_ : dict
    For each candidate its "q", "ridge", "alpha", "mean_score", "std_error", "mean_n_nonzero", "split0_score" and so on,
    with NaN beyond the end of a path. Alphas that a path skipped are left out. "paired_std_error" is that of the
    difference from the best score, and inf for a single fold. A DataFrame accepts it.
"""

DATA = """
X : matrix or DataFrame
    A row for each sample. It may be sparse, on disk, Dask's, or what `load_bed` and `hstack` give.
y : array
    The target.
sample_weight : array, optional
    A weight for each row.
offset : array, optional
    A known part of each row's prediction, such as the logarithm of its exposure.
groups : array, optional
    Rows that share a label are never split.
strata : array, optional
    For Cox regression. Rows are compared only with those that share their label.
params : dict
    Metadata that the scorer has requested.
"""

HALVES = f"""{DATA}\
estimator : estimator
    One of this library's. Copies of it select the features.
random_state : int or None
    The seed of the halves.
n_jobs : int, optional
    Send the work through joblib. By default threads share it.
verbose : bool
    Show the progress.
"""
