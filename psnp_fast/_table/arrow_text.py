"""A column of text in Arrow's memory, as from a CSV.

`convert` looks at each distinct text in Python, which is too slow for a million measurements. So a column of plain
numbers that leaves no choice open is converted here, to the very values that `convert` would give it.
"""

import re
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._types import Floats
from .numbers import OPTION_PAIR, may_mark_thousands
from .spelling import is_gap_among_numbers
from .table import Cells, cells_of_codes

Texts: TypeAlias = pa.Array | pa.ChunkedArray

PLAIN_NUMBER = re.compile(r" *-?\d+([.,]\d+)?([eE][-+]?\d+)? *", re.ASCII)
USUAL_GAPS = pa.array(["", "NA", "N/A", "n/a", "NULL", "null", "None", "?", ".", "-"])
# The cells that show whether the quick way is worth trying.
SAMPLE = 32


def cells_of_text(texts: Texts) -> Cells:
    return _plain_numbers(texts) or labelled_cells(texts)


def labelled_cells(texts: Texts) -> Cells:
    encoded = pc.dictionary_encode(texts)
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    return cells_of_codes(encoded.indices.fill_null(-1).to_numpy(), encoded.dictionary.to_pylist())


def _plain_numbers(texts: Texts) -> Cells | None:
    """None unless it is beyond doubt."""
    sample = [text for text in texts[:SAMPLE].to_pylist() if text]
    if not all(PLAIN_NUMBER.fullmatch(text) or is_gap_among_numbers(text) for text in sample):
        return None
    mark = "," if any("," in text for text in sample) else "."
    values = _cast(texts) if mark == "." else _cast_with_commas(texts)
    if values is None or np.isinf(values).any():
        return None
    if _shows_decimal_mark(sample, mark):
        return Cells("number", values, decimal=mark)
    is_marked = pc.match_substring(texts, mark)
    if pc.any(is_marked).as_py():
        marked = texts.filter(is_marked)[:SAMPLE].to_pylist()
        return Cells("number", values, decimal=mark) if _shows_decimal_mark(marked, mark) else None
    return None if _may_be_codes(texts) else Cells("number", values)


def _cast(texts: Texts) -> Floats | None:
    try:
        return texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        texts = pc.ascii_trim(texts, " ")
    try:
        without_gaps = pc.if_else(pc.is_in(texts, USUAL_GAPS), None, texts)
        return without_gaps.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def _cast_with_commas(texts: Texts) -> Floats | None:
    if pc.any(pc.match_substring(texts, ".")).as_py():
        return None
    return _cast(pc.replace_substring(texts, ",", "."))


def _shows_decimal_mark(sample: list[str], mark: str) -> bool:
    for text in map(str.strip, sample):
        is_decimal = mark in text and PLAIN_NUMBER.fullmatch(text)
        if is_decimal and not may_mark_thousands(text) and not OPTION_PAIR.fullmatch(text):
            return True
    return False


def _may_be_codes(texts: Texts) -> bool:
    """Whether any is padded with a zero."""
    trimmed = pc.ascii_ltrim(texts, " ")
    return bool(pc.any(pc.and_(pc.starts_with(trimmed, "0"), pc.greater(pc.binary_length(trimmed), 1))).as_py())
