"""Reading LIBSVM files, and saying what is wrong with a token that the parser refuses."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._kernels import libsvm as kernels
from .._utils import checks
from .._utils.help import FILES, documented
from .._utils.types import Floats, Indices
from .streams import PathName, TextError, chunks
from .text import unsupported_format, whole_lines

ZERO_BASED_COMMENT = re.compile(rb"(#.*\n)*# Column indices are zero-based")
NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
LARGEST_INDEX = 500_000_000
MULTI_LABEL = "if these are multi-label rows, give multilabel=True or --multilabel"


class Growing:
    """An array that grows in place, by little, so that peak memory stays near the final size."""

    def __init__(self, dtype: type, size: int = 0) -> None:
        self.array: NDArray[Any] = np.zeros(size, dtype)
        self.size = size

    def extend(self, values: NDArray[Any]) -> None:
        end = self.size + len(values)
        if end > len(self.array):
            self.array.resize(end + end // 4, refcheck=False)
        self.array[self.size : end], self.size = values, end

    def finish(self) -> NDArray[Any]:
        self.array.resize(self.size, refcheck=False)
        return self.array


@dataclass
class Parsed:
    """Rows with their indices as written, sorted."""

    labels: Floats
    label_pointers: Indices | None  # where each row's labels start, if it may have several
    pointers: Indices
    indices: NDArray[np.int32]
    values: Floats
    # The error to raise if indices turn out to start at 0, so that the highest allowed one is past the last column.
    past_the_end: str | None
    is_said_zero_based: bool  # by the comment that scikit-learn writes

    def __sizeof__(self) -> int:
        return sum(each.nbytes for each in (self.labels, self.pointers, self.indices, self.values))

    def index_range(self) -> tuple[int, int]:
        return int(self.indices.min(initial=0 if self.is_said_zero_based else 1)), int(self.indices.max(initial=0))

    def matrix(self, base: int, width: int, in_place: bool) -> sp.csr_array:
        indices = np.subtract(self.indices, base, out=self.indices if in_place else None) if base else self.indices
        pointers = self.pointers.astype(np.int32) if len(indices) < 1 << 31 else self.pointers
        return sp.csr_array((self.values, indices, pointers), shape=(len(pointers) - 1, width))

    def target(self, n_labels: int | None) -> Floats | sp.csr_array:
        if self.label_pointers is None:
            return self.labels
        shape = len(self.pointers) - 1, n_labels or int(self.labels.max(initial=0)) + 1
        ones = np.ones(len(self.labels), np.int64)
        matrix = sp.csr_array((ones, self.labels.astype(np.int32), self.label_pointers), shape)
        matrix.sum_duplicates()
        matrix.data[:] = 1
        return matrix


class IndexBase(NamedTuple):
    first: int  # the first column's index
    is_assumed: bool  # since the file has no index 0
    fits_both: bool  # since it does not reach the last column either

    def require_agreement(self, model_base: int | None, file: str, remedy: str) -> None:
        """Refuse new rows whose columns may be off by one from a model's."""
        if model_base == 0 and self.is_assumed:
            cause = "seems to count its indices from 1, but the model was fitted to a file that counts from 0"
        elif model_base is None and self.fits_both:
            cause = "does not show whether its indices count from 0 or from 1, and the model knows no index base"
        else:
            return
        raise ValueError(f"{file} {cause}; give {remedy}")


@documented(FILES)
def load_libsvm(
    path: PathName,
    n_features: int | None = None,
    zero_based: bool | str = "auto",
    *,
    multilabel: bool = False,
    n_labels: int | None = None,
) -> tuple[sp.csr_array, Floats | sp.csr_array]:
    """Read a LIBSVM file.

    Parameters
    ----------
    path : str or path
        The file: plain, or compressed by gzip, bzip2 or xz.
    multilabel : bool
        Whether each row starts with any number of labels, as in `0,4,7`. They must be whole numbers from 0.
    n_labels : int, optional
        With `multilabel`, the width of y. The default is what the largest label needs.

    Returns
    -------
    X : sparse array
        The rows, as CSR. A model that is fitted to this very array remembers the file's index base.
    y : array or sparse array
        The labels. With `multilabel`, a CSR matrix of 0 and 1 whose column k says which rows have the label k.
    """
    indexing = Indexing.checked(n_features, zero_based, multilabel, n_labels)
    X, y, base = read_libsvm(path, indexing)
    is_assumed = indexing.base is None and base == 1
    fits_both = is_assumed and indexing.width is not None and bool(X.indices.max(initial=0) < indexing.width - 1)
    # A plain tuple, so that a pickle of X does not need this library.
    X._index_base = tuple(IndexBase(base, is_assumed, fits_both))
    return X, y


def index_base_of(X: object) -> IndexBase | None:
    found = getattr(X, "_index_base", None) if sp.issparse(X) else None
    return None if found is None else IndexBase(*found)


def read_libsvm(
    path: PathName, indexing: "Indexing", content: Iterator[bytes] | None = None
) -> tuple[sp.csr_array, Floats | sp.csr_array, int]:
    """Read X, y and the first column's index. `content` is the file's chunks, if it has been opened already."""
    parsed = parse_file(path, indexing, None, content)
    if len(parsed.pointers) == 1:
        raise ValueError(f"{os.fspath(path)}: the file has no rows")
    base, width = indexing.settle(*parsed.index_range(), parsed.past_the_end)
    return parsed.matrix(base, width, in_place=True), parsed.target(indexing.n_labels), base


@dataclass(frozen=True)
class Indexing:
    """What the caller knows of the columns and the labels; None is left to the file."""

    width: int | None
    base: int | None
    is_multilabel: bool = False
    n_labels: int | None = None

    @classmethod
    def checked(
        cls, n_features: object, zero_based: object, multilabel: object = False, n_labels: object = None
    ) -> "Indexing":
        is_multilabel = checks.flag("multilabel", multilabel)
        if n_labels is not None and not is_multilabel:
            raise ValueError("n_labels needs multilabel=True")
        base = None
        if isinstance(zero_based, str):
            checks.choice("zero_based", zero_based, ["auto"])
        else:
            base = 0 if checks.flag("zero_based", zero_based) else 1
        return cls(_checked_width("n_features", n_features), base, is_multilabel, _checked_width("n_labels", n_labels))

    def limits(self) -> tuple[int, int, int]:
        """Return the least and the greatest index, and the greatest label, which is -1 unless rows list labels."""
        last_index = LARGEST_INDEX if self.width is None else self.width - (self.base == 0)
        last_label = (self.n_labels or LARGEST_INDEX) - 1 if self.is_multilabel else -1
        return self.base or 0, last_index, last_label

    def settle(self, lowest: int, highest: int, past_the_end: str | None) -> tuple[int, int]:
        """Return the base and the width, once all indices have been seen."""
        base = min(lowest, 1) if self.base is None else self.base
        if self.width is not None and highest - base >= self.width:
            raise ValueError(past_the_end)
        return base, self.width or max(highest + 1 - base, 1)


def _checked_width(name: str, given: object) -> int | None:
    width = None if given is None else checks.integer(name, given)
    if width is not None and width > LARGEST_INDEX:
        raise ValueError(f"{name} is past the limit of {LARGEST_INDEX:,}, got {width}")
    return width


def parse_file(
    path: PathName, indexing: Indexing, span: tuple[int, int] | None = None, content: Iterator[bytes] | None = None
) -> Parsed:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a string or a path, got {type(path).__name__}")
    labels, label_pointers, pointers = Growing(np.float64), Growing(np.int64, 1), Growing(np.int64, 1)
    indices, values = Growing(np.int32), Growing(np.float64)
    line, past_the_end, is_said_zero_based = 0, None, False
    limits = indexing.limits()

    def located(line: int, cause: object) -> str:
        earlier = 0 if span is None else sum(len(text.splitlines()) for text in whole_lines(chunks(path, (0, span[0]))))
        return f"{os.fspath(path)}, line {earlier + line + 1}: {cause}"

    try:
        for text in whole_lines(content or chunks(path, span)):
            is_said_zero_based |= line == 0 and bool(ZERO_BASED_COMMENT.match(text))
            rows, entries = len(text) // 2 + 1, len(text) // 4 + 1
            label = np.empty(rows)
            label_ends, ends, lines = (np.empty(rows, np.int64) for _ in range(3))
            index, value = np.empty(entries, np.int32), np.empty(entries)
            rows, n_lines, fault = kernels.parse(text, *limits, label, label_ends, ends, lines, index, value)
            piece, repeat = _sorted_rows(ends[:rows], index, value)
            if repeat is not None:
                line += int(lines[np.searchsorted(ends[:rows], repeat, side="right")])
                raise TextError(f"index {piece.indices[repeat]} is repeated (a duplicate)")
            if indexing.base is None and not past_the_end and piece.indices.max(initial=0) == indexing.width:
                row = np.searchsorted(ends[:rows], np.argmax(piece.indices), side="right")
                last = piece.indices.max() - 1
                cause = f"index {indexing.width} is past the last column, {last}, that n_features allows"
                past_the_end = located(line + int(lines[row]), cause)
            line += n_lines
            if fault >= 0:
                raise TextError(unsupported_format(text) or explain(text, fault, *limits))
            if indexing.is_multilabel:
                label_pointers.extend(label_ends[:rows] + labels.size)
            labels.extend(label[: label_ends[rows - 1] if rows else 0])
            pointers.extend(ends[:rows] + indices.size)
            indices.extend(piece.indices)
            values.extend(piece.data)
    except TextError as error:
        raise ValueError(located(line, error)) from None
    label_starts = label_pointers.finish() if indexing.is_multilabel else None
    return Parsed(
        labels.finish(),
        label_starts,
        pointers.finish(),
        indices.finish(),
        values.finish(),
        past_the_end,
        is_said_zero_based,
    )


def _sorted_rows(ends: Indices, indices: NDArray[np.int32], values: Floats) -> tuple[sp.csr_array, int | None]:
    """Return the rows with sorted indices, and the position of the first index that repeats, if one does."""
    pointers = np.r_[0, ends].astype(np.int32)
    piece = sp.csr_array((values[: pointers[-1]], indices[: pointers[-1]], pointers), (len(ends), LARGEST_INDEX + 1))
    if piece.has_canonical_format:
        return piece, None
    piece.sort_indices()
    repeats = np.setdiff1d(np.flatnonzero(np.diff(piece.indices) == 0) + 1, pointers)
    return piece, int(repeats[0]) if len(repeats) else None


def explain(text: bytes, start: int, least: int, most: int, last_label: int) -> str:
    before = re.split(rb"[\r\n]", text[max(start - 200, 0) : start])[-1]
    rest = re.split(rb"[\r\n#]", text[start : start + 200])[0].decode(errors="replace")
    token = re.split("[ \t]", rest)[0]
    shown = repr(token if len(token) <= 40 else token[:40] + "...")
    if any(ord(character) < 9 for character in rest):
        return "this is binary data, not LIBSVM text (archives must be .gz, .bz2 or .xz)"
    is_first = not before.strip(b" \t\xef\xbb\xbf")
    if is_first and last_label < 0:
        return _bad_label(token, rest, shown)
    if is_first and not re.match(r"(\d+|qid):", token):
        if re.fullmatch(r"\d+(,\d+)*", token, re.ASCII):
            return f"{shown} has a label past the last, {last_label:,}, that is allowed"
        return f"the labels {shown} must be whole numbers from 0, with commas between them and no spaces"
    index, colon, value = token.partition(":")
    if not colon:
        if token.startswith(","):
            return f"expected index:value, got {shown}; CSV rows are not LIBSVM, and multi-label lists have no spaces"
        return f"expected index:value, got {shown}; a table of plain columns, such as a CSV, is not LIBSVM"
    if index == "qid":
        return f"the query in {shown} must be a whole number"
    if not (index.isascii() and index.isdigit()):
        return f"the index in {shown} must be a whole number, not negative"
    if int(index) > LARGEST_INDEX:
        return f"the index in {shown} is past the limit of {LARGEST_INDEX:,}"
    if int(index) > most:
        return f"index {index} is past the last column, {most}, that n_features allows"
    if int(index) < least:
        return "found index 0, but indices were said to start at 1"
    if re.fullmatch(r"[+-]?\d*,\d+([eE][+-]?\d+)?", value):
        return f"{shown} has a decimal comma; use a point"
    return _bad_number("value", value, shown)


def _bad_label(token: str, line: str, shown: str) -> str:
    if re.search("[,;]", line) and ":" not in line:
        return f"{shown} looks like a CSV row (or a multi-label one); expected 'label index:value ...'"
    if re.fullmatch(r"[+-]?\d+,\d+", token):
        return f"the label {shown} has a comma: decimal commas are not supported; {MULTI_LABEL}"
    if re.fullmatch(rf"{NUMBER}(,({NUMBER})?)+", token):
        return f"the label {shown} lists several; {MULTI_LABEL}"
    if re.fullmatch(f"{NUMBER}:{NUMBER}", token):
        weighted = "XGBoost's label:weight form is not supported; give the weights as sample_weight"
        if not re.match(r"\d+:", token):
            return f"the row starts with {shown}: {weighted}"
        return f"the row starts with {shown}: either it has no label, or that is a weight. {weighted}; {MULTI_LABEL}"
    if re.match(r"(\d+|qid):", token):
        return f"the row starts with {shown} and has no label"
    if re.search("[,;]", token):
        return f"{shown} looks like a CSV row; separate the label and the entries by spaces"
    return _bad_number("label", token, shown)


def _bad_number(role: str, text: str, shown: str) -> str:
    if not text:
        return f"the {role} in {shown} is missing; is the file cut off?"
    if re.fullmatch(NUMBER, text, re.ASCII) or text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return f"the {role} in {shown} is NaN or inf, or too large for a double"
    return f"the {role} in {shown} is not a number"
