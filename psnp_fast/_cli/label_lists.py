"""A column in which each cell lists a row's labels, as in "billing, urgent"."""

import re
from collections.abc import Sequence

import numpy as np

from .._preprocessing.spelling import tidy
from .._preprocessing.table import Cells
from .._utils.types import Floats, Label

SEPARATOR = re.compile(r"[,;|]")
# A list, an array, a tuple or a set, as pandas writes it to a CSV.
ITEM = r"""'[^']*'|"[^"]*"|\d++"""
PYTHON_LIST = re.compile(rf"[\[({{](?:(?:{ITEM})[\s,]*)*[\])}}]|set\(\)")


def label_matrix(cells: Cells, known: Sequence[str] = ()) -> tuple[list[str], Floats]:
    """The labels, with the known ones first, and a matrix of 0 and 1 with a column for each."""
    lists = [_split(text) for text in cells.labels]  # A cell's own "label" is its whole text.
    labels = [*known, *sorted({label for own in lists for label in own} - set(known))]
    places = {label: place for place, label in enumerate(labels)}
    by_text = np.zeros((len(lists) + 1, len(labels)))
    for row, own in enumerate(lists):
        by_text[row, [places[label] for label in own]] = 1
    return labels, by_text[cells.values]


def _split(text: Label) -> list[str]:
    """The labels in one cell. Inside a list, "NA" is a label like any other."""
    text = tidy(str(text))
    if PYTHON_LIST.fullmatch(text):
        return [item[1:-1] if item[0] in "'\"" else item for item in re.findall(ITEM, text)]
    return [part for part in map(tidy, SEPARATOR.split(text)) if part]
