"""Which family `fit` takes."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

from .._loss.families import FAMILIES, Family
from .._loss.families.base import flagged_options
from .._matrix.cluster import in_memory, is_partitioned, map_rows
from .._utils.printable import as_csv_cell
from .._utils.types import Labels
from .output import report
from .split_table import TrainingData

# Whole-number labels are classes up to this many, if each is used by a few rows on average.
MOST_INFERRED_CLASSES = 30
ROWS_PER_CLASS = 3
MOST_CLASSES = 1000


class ChosenLoss(NamedTuple):
    family: type[Family]
    options: dict[str, object]  # of that family
    description: str
    classes: Labels | None


def choose_loss(options: Namespace, data: TrainingData) -> ChosenLoss:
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
    return ChosenLoss(family, _stated_options(options, family, name), f"{name}{reason}", classes)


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
    """The loss's name, and the reason."""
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
    """The sorted labels; from a cluster, just enough of them to show that they are too many."""
    if is_partitioned(y):
        y = in_memory(map_rows(lambda block: np.unique(block)[: MOST_CLASSES + 1], y))
    return np.unique(np.asarray(y))
