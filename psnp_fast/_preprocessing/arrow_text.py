"""A column of text in Arrow's memory, as from a CSV.

`convert` looks at each distinct text in Python, which is too slow for a million measurements. So a column of plain
numbers that leaves no choice open is converted here, to the very values that `convert` would give it.
"""

import re
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._utils.types import Floats
from .spelling import MARKS, OPTION_PAIR, are_codes, is_missing_among_numbers, may_mark_thousands
from .table import Cells, cells_of_codes

Texts: TypeAlias = pa.Array | pa.ChunkedArray

PLAIN_NUMBER = re.compile(r"-?\d+([.,]\d+)?([eE][-+]?\d+)?", re.ASCII)
USUAL_MISSING = ["", "NA", "N/A", "n/a", "NULL", "null", "None", "?", ".", "-"]
# The cells that show whether the quick way is worth trying.
SAMPLE = 32


def cells_of_text(texts: Texts) -> Cells:
    return _plain_numbers(_without_views(texts)) or labelled_cells(texts)


def _without_views(texts: Texts) -> Texts:
    """Cast away Arrow's string views, which few of its functions take."""
    return texts if texts.type == pa.string() else texts.cast(pa.large_string())


def labelled_cells(texts: Texts) -> Cells:
    encoded = pc.dictionary_encode(_without_views(texts))
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    labels = encoded.dictionary.to_pylist()
    cells = cells_of_codes(encoded.indices.fill_null(-1).to_numpy(), labels)
    return cells.relabelled([label or None for label in labels]) if "" in labels else cells


def shown_mark(sample: Sequence[str]) -> str | None:
    """Return the decimal mark, if these are plain numbers of which one can be read with no other."""
    texts = [text.strip() for text in sample if not is_missing_among_numbers(text)]
    if not all(map(PLAIN_NUMBER.fullmatch, texts)):
        return None
    for text in texts:
        if not may_mark_thousands(text) and not OPTION_PAIR.fullmatch(text):
            for mark in MARKS:
                if mark in text:
                    return mark
    return None


def _plain_numbers(texts: Texts) -> Cells | None:
    """Return the column as numbers, or None unless that reading is beyond doubt."""
    sample = [text for text in texts[:SAMPLE].to_pylist() if text]
    if not all(PLAIN_NUMBER.fullmatch(text.strip()) or is_missing_among_numbers(text) for text in sample):
        return None
    if are_codes(sample):
        return None
    if all(text.isdigit() for text in sample) and (whole := _whole_numbers(texts)):
        return whole
    mark = "," if any("," in text for text in sample) else "."
    if mark == "," and _any_has(texts, "."):
        return None
    values = _cast(texts if mark == "." else pc.replace_substring(texts, ",", "."))
    if values is None or np.isinf(values).any():
        return None
    if shown_mark(sample) == mark:
        return Cells("number", values, decimal=mark)
    if not _any_has(texts, mark):
        return None if _may_be_codes(pc.ascii_ltrim(texts, " ")) else Cells("number", values)
    marked = texts.filter(pc.match_substring(texts, mark))[:SAMPLE].to_pylist()
    return Cells("number", values, decimal=mark) if shown_mark(marked) == mark else None


def _whole_numbers(texts: Texts) -> Cells | None:
    """Counts are common, and need fewer passes: what casts to an integer has no mark and no spaces."""
    try:
        values = texts.cast(pa.int64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return None if _may_be_codes(texts) else Cells("number", values.astype(np.float64))


def _any_has(texts: Texts, character: str) -> bool:
    return bool(pc.any(pc.match_substring(texts, character)).as_py())


def _cast(texts: Texts) -> Floats | None:
    try:
        return texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        texts = pc.ascii_trim(texts, " ")
    try:
        with_nulls = pc.if_else(pc.is_in(texts, pa.array(USUAL_MISSING)), None, texts)
        return with_nulls.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _may_be_codes(texts: Texts) -> bool:
    """Return whether any number is padded with a zero."""
    return bool(pc.any(pc.and_(pc.starts_with(texts, "0"), pc.greater(pc.binary_length(texts), 1))).as_py())
