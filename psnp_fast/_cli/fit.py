"""The command `fit`: it chooses the family, fits its estimator and reports on the model."""

import sys
import time
from argparse import Namespace
from collections import defaultdict
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._estimators.base import LqEstimator
from .._estimators.public import CROSS_VALIDATED, SINGLE_FITS
from .._estimators.record import Record, linear_predictions, offset_for
from .._estimators.stored import write_model
from .._estimators.summary import summarise
from .._inference.significance import significance
from .._inference.stability import Stability, stability_selection
from .._loss.families import FAMILIES, Family
from .._loss.families.base import Observed, flagged_options
from .._loss.families.classes import ClassifierFamily
from .._loss.targets import places_of_labels
from .._matrix.cluster import in_memory, is_partitioned, map_rows
from .._preprocessing.table import names_at
from .._utils.checks import RowError, counted, first_few
from .._utils.printable import as_csv_cell
from .._utils.types import Labels
from .arguments import STANDARDIZE
from .inputs import cluster_at
from .output import check_output, report, say
from .split_table import TrainingData
from .training_data import training_data

# Whole-number labels are classes up to this many, if each is used by a few rows on average.
MOST_INFERRED_CLASSES = 30
ROWS_PER_CLASS = 3
MOST_CLASSES = 1000


def _choose_loss(options: Namespace, data: TrainingData) -> tuple[type[Family], dict[str, object], Labels | None]:
    """Say which loss is taken, and return its family, that family's options and any classes."""
    name, reason = (options.loss, "") if options.loss else _inferred(options, data)
    family = next(each for each in FAMILIES.values() if name == each.name or name in each.aliases)
    if family.is_survival != bool(options.event):
        raise ValueError("--loss cox and --event go together: --target names the time, and --event whether it was seen")
    for flag in ("start", "strata"):
        if getattr(options, flag) and not family.is_survival:
            raise ValueError(f"--{flag} is for --loss cox")
    if options.multilabel and not family.is_classifier:
        raise ValueError("--multilabel is for --loss logistic or svm")
    if data.y.ndim == 2 and not (family.is_survival or family.is_classifier or family.takes_several_targets):
        raise ValueError(f"--loss {name} takes one --target; only squared, logistic and svm take several")
    if not family.is_classifier and data.y.dtype.kind not in "biuf":
        raise ValueError(f"--loss {name} needs a target of numbers, and {options.train} has text or dates there")
    classes = None
    if family.is_classifier:
        classes = _checked_classes(data.y, options.train) if data.y.ndim == 1 else _checked_labels(data, options.train)
    stated = _stated_options(options, family, name)
    say(f"loss      {name}{reason}", options.output)
    return family, stated, classes


def _stated_options(options: Namespace, family: type[Family], name: str) -> dict[str, object]:
    found = dict(family.aliases.get(name, {}))
    for option, (_, owners) in flagged_options().items():
        value, flag = getattr(options, option), f"--{option.replace('_', '-')}"
        if value is None:
            continue
        if option in found:
            raise ValueError(f"--loss {name} fixes {flag}; to choose it, give --loss {family.name}")
        if family.name not in owners:
            raise ValueError(f"{flag} is for --loss {' or '.join(owners)}")
        found[option] = value
    return found


def _inferred(options: Namespace, data: TrainingData) -> tuple[str, str]:
    y = data.y
    if options.event:
        return "cox", ""
    if y.ndim == 2:
        return "logistic" if options.multilabel else "squared", ""
    if data.is_duration:
        return "squared", " (the target is a duration, and is predicted in days)"
    if y.dtype.kind == "M":
        raise ValueError(
            f"the target {data.roles.names['target'][0]!r} holds dates; to predict when, give the time since a start "
            "as a number or a duration, and to take each date as a class, give --loss logistic"
        )
    is_text = y.dtype.kind not in "iuf"
    if options.offset and not is_text and y.min() >= 0:
        return "poisson", " (inferred from an offset beside a target that is never negative; --loss overrides)"
    labels = _distinct(y)
    count = f"over {MOST_CLASSES:,}" if len(labels) > MOST_CLASSES else f"{len(labels):,}"
    reason = f" (inferred from {count} distinct labels; --loss overrides)"
    if is_text or len(labels) <= 2:
        return "logistic", reason
    if len(labels) > min(MOST_INFERRED_CLASSES, len(y) // ROWS_PER_CLASS) or (labels % 1).any():
        return "squared", reason
    report(
        "note",
        f"the {len(labels)} whole numbers to predict are taken as classes, in no order; if they are counts or scores, "
        "give --loss poisson or --loss squared",
    )
    return "logistic", reason


def _checked_classes(y: Labels, file: str) -> Labels:
    labels = _distinct(y)
    if len(labels) == 1:
        raise ValueError(f"{file} has only one class, {as_csv_cell(labels.tolist()[0])}; a classifier needs two")
    is_text = labels.dtype.kind not in "iuf"
    most = MOST_CLASSES if is_text or not (labels % 1).any() else 2
    if len(labels) > most or (is_text and len(labels) == len(y) > 2):
        raise ValueError(f"the labels of {file} are not classes; use --loss squared, or another --target")
    return labels


def _checked_labels(data: TrainingData, file: str) -> Labels:
    if data.y.shape[1] < 2:
        raise ValueError(f"--multilabel needs at least two labels, and {file} has {data.y.shape[1]}")
    if data.labels is not None:
        return data.labels
    names = np.array(data.roles.names["target"])
    is_binary = np.isin(data.y, (0, 1)).all(axis=0)
    if not is_binary.all():
        name = str(names[np.argmin(is_binary)])
        raise ValueError(f"{file}: several targets are labels, which must be 0 or 1, but {name!r} has other values")
    return names


def _distinct(y: Any) -> Labels:
    """Return the sorted labels; from a cluster, just enough of them to show that they are too many."""
    if is_partitioned(y):
        y = in_memory(map_rows(lambda block: np.unique(block)[: MOST_CLASSES + 1], y))
    return np.unique(np.asarray(y))


def run(options: Namespace) -> None:
    check_output(options.output, options.train, options.table)
    if options.groups and not (options.cv or options.stability or options.significance):
        raise ValueError("--groups is for --cv, --stability or --significance")
    started = time.perf_counter()
    with cluster_at(options.scheduler):
        data = training_data(options)
        say(_describe(data), options.output)
        family, stated, classes = _choose_loss(options, data)
        if options.features is not None and options.features > data.X.shape[1] and "text" not in data.arguments:
            raise ValueError(
                f"--features is {options.features}, but {options.train} has {counted(data.X.shape[1], 'column')}"
            )
        estimator = _estimator(options, family, stated | data.arguments)
        if classes is not None and data.y.ndim == 1:
            # Classes are fitted by their numbers, since scikit-learn would take labels such as 0.5 for measurements.
            data = replace(data, y=map_rows(places_of_labels, data.y, classes))
        record = _fit(estimator, data, uses_groups=bool(options.cv))
        record, findings = _resampled(options, estimator, data, record)
        verdict = _verdict(record, data)
    if classes is not None and isinstance(record.family, ClassifierFamily):
        record = replace(record, family=replace(record.family, classes=classes))
    write_model(record, options.output)
    caution = "" if options.cv else "; --cv 5 estimates it for new rows"
    lines = [
        f"\n{summarise(record, type(estimator).__name__)}\n",
        *findings,
        f"training  {verdict}, on the rows that it was fitted to{caution}",
        f"wrote     {options.output} after {time.perf_counter() - started:.1f} s",
    ]
    say("\n".join(lines), options.output)


def _describe(data: TrainingData) -> str:
    size = [counted(data.X.shape[0], "row"), counted(data.X.shape[1], "column")]
    if sp.issparse(data.X):
        size.append(counted(data.X.nnz, "non-zero"))
    if data.index_base is not None:
        size.append(f"indices from {data.index_base}")
    lines = [] if data.matching is None else [data.matching]
    lines.append(f"data      {', '.join(size)}")
    names = defaultdict(list)
    for name, words in data.read_as.items():
        if words != "number":
            names[words].append(repr(name))
    lines += [f"read as   {words}: {first_few(own, 8)}" for words, own in names.items()]
    return "\n".join(lines)


def _estimator(options: Namespace, family: type[Family], stated: dict[str, object]) -> LqEstimator:
    arguments: dict[str, Any] = {"n_nonzero": options.features, "verbose": sys.stderr.isatty()}
    arguments |= {"max_time": options.max_time, "weighting": options.weighting or "auto"}
    arguments |= stated
    if options.missing is not None:
        arguments["missing"] = options.missing
    if options.exact:
        arguments |= {"search": "exact", "q": 0.0}
    if options.q is not None:
        arguments["q"] = options.q
    if options.ridge is not None:
        arguments["ridge"] = options.ridge
    if options.standardize is not None:
        arguments["standardize"] = STANDARDIZE[options.standardize]
    if options.cv is None:
        return SINGLE_FITS[family.name](**arguments | {"alpha": options.alpha})
    return CROSS_VALIDATED[family.name](**arguments | {"cv": options.cv})


def _fit(estimator: Any, data: TrainingData, uses_groups: bool) -> Record:
    keywords = {name: value for name, value in data.keywords.items() if uses_groups or name != "groups"}
    try:
        with redirect_stdout(sys.stderr):  # Where all progress belongs.
            record = estimator.fit(data.X, data.y, **keywords)._fitted_record()
    except RowError as error:
        if data.table is None:
            raise
        raise ValueError(f"{data.table.locate_rows([error.row])}: {error.cause}") from None
    base = data.index_base
    encoder = replace(record.encoder, index_base=base, goes_by_index=base is not None, roles=data.roles)
    return replace(record, encoder=encoder)


def _resampled(
    options: Namespace, estimator: LqEstimator, data: TrainingData, record: Record
) -> tuple[Record, list[str]]:
    """Return the record with any frequencies of its features, and what the fits to halves of the rows have found."""
    findings: list[str] = []
    if not (options.stability or options.significance):
        return record, findings
    X, names = data.X, None
    if record.encoder.goes_by_index:
        # The results have an entry for each column, and hashed indices leave nearly all of those empty.
        columns = np.unique(X.indices) if sp.issparse(X) else np.arange(X.shape[1])
        if sp.issparse(X):
            X = sp.csr_array((X.data, np.searchsorted(columns, X.indices), X.indptr), (X.shape[0], len(columns)))
        names = np.array(record.encoder.shown_names(columns), object)
    keywords: dict[str, Any] = data.keywords | {"verbose": sys.stderr.isatty()}
    if options.stability:
        stable = stability_selection(estimator, X, data.y, n_subsamples=options.stability, **keywords)
        stable = stable if names is None else replace(stable, feature_names=names)
        record = _with_frequencies(record, stable)
        shares = zip(names_at(stable.feature_names, stable.support), stable.frequency[stable.support], strict=True)
        listed = ", ".join(f"{name} ({share:.0%})" for name, share in shares)
        findings.append(
            f"stable    {listed or 'none'}: chosen in at least {stable.threshold:.0%} of {stable.n_subsamples} random "
            "halves of the rows\n"
            f"          by chance alone, at most {stable.expected_false:.2g} features are expected to be that stable"
        )
    if options.significance:
        tested = significance(estimator, X, data.y, **keywords)
        findings.append(f"{tested if names is None else replace(tested, feature_names=names)}\n")
    return record, findings


def _with_frequencies(record: Record, stable: Stability) -> Record:
    encoder = record.encoder
    features = encoder.coding.features_of(record.used)
    if encoder.goes_by_index or encoder.coding.vocabularies:  # The halves were offered other columns than it has.
        assert stable.feature_names is not None
        places = {name: place for place, name in enumerate(stable.feature_names)}
        names = encoder.shown_names(features) if encoder.goes_by_index else names_at(encoder.feature_names(), features)
        features = np.array([places[name] for name in names], np.int64)
    frequencies = stable.frequency[features]
    return replace(record, frequencies=dict(zip(record.used.tolist(), frequencies.tolist(), strict=True)))


def _verdict(record: Record, data: TrainingData) -> str:
    offset, weight = data.keywords.get("offset"), data.keywords.get("sample_weight")
    z = linear_predictions(record, data.X, offset, is_partitioned(data.X))
    seen = Observed(data.y, z, offset_for(record, z, offset), weight, data.keywords.get("strata"))
    return record.family.verdict(seen)
