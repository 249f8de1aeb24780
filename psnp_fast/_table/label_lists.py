"""A column in which each cell lists a row's labels, as in "billing, urgent"."""

import re
from collections.abc import Sequence

import numpy as np

from .._types import Floats
from .spelling import is_gap, tidy
from .table import Cells, Label

SEPARATOR = re.compile(r"[,;|]")


def label_matrix(cells: Cells, known: Sequence[str] = ()) -> tuple[list[str], Floats]:
    """The labels, with the known ones first, and a matrix of 0 and 1 with a column for each. A gap has no label."""
    lists = [_split(text) for text in cells.labels]
    labels = [*known, *sorted({label for own in lists for label in own} - set(known))]
    places = {label: place for place, label in enumerate(labels)}
    by_text = np.zeros((len(lists) + 1, len(labels)))
    for row, own in enumerate(lists):
        by_text[row, [places[label] for label in own]] = 1
    return labels, by_text[cells.values]


def _split(text: Label) -> list[str]:
    text = tidy(str(text))
    is_python_list = text.startswith("[") and text.endswith("]")  # As pandas writes a list to a CSV.
    parts = map(tidy, SEPARATOR.split(text[1:-1] if is_python_list else text))
    return [part.strip("'\"") if is_python_list else part for part in parts if not is_gap(part)]
