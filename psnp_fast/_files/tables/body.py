"""The rows of a CSV below its header. pandas parses pieces of them side by side."""

import io
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..._threads.jobs import run_jobs
from ..._types import Indices
from .columns import pandas

# Bytes in a piece: few enough that the parser's buffers are used again, and not asked for anew.
PIECE = 1 << 22
# Pieces are longer than that where they would have fewer rows, since each column of each has a fixed cost.
LEAST_ROWS = 10_000


@dataclass(frozen=True)
class Body:
    content: bytes
    start: int
    separator: str
    decimal: str
    width: int
    has_spaces: bool  # after the separator, before a quote or a gap

    def read(self, words: set[int], texts: set[int]) -> Any:
        """Text comes as categories. Columns of `words` seem to hold some, and `texts` must be read as text."""
        try:
            return self._joined(self._cuts(), words, texts)
        except pandas().errors.ParserError:
            # A stray quote may have misplaced a cut, and an error must count its lines from the top.
            return self._joined([self.start, len(self.content)], words, texts)

    def _cuts(self) -> list[int]:
        content, cuts, has_quotes = self.content, [self.start], b'"' in self.content
        length = max(PIECE, LEAST_ROWS * (content.find(b"\n", self.start) - self.start))
        while cuts[-1] < len(content):
            end = content.find(b"\n", cuts[-1] + length) + 1
            if end and has_quotes and content.count(b'"', cuts[-1], end) % 2:
                end = content.find(b"\n", max(content.find(b'"', end), end)) + 1
            cuts.append(end or len(content))
        return cuts

    def _joined(self, cuts: list[int], words: set[int], texts: set[int]) -> Any:
        pd = pandas()
        for _ in range(self.width + 1):
            found = run_jobs([partial(self._piece, *span, words, texts) for span in pairwise(cuts)])
            if not (more := set().union(*(others for _, others in found)) - texts):
                break
            texts = texts | more
        if len(found) == 1:
            return found[0][0]

        def whole(place: int) -> Any:
            parts = [frame[place] for frame, _ in found]
            return pd.api.types.union_categoricals(parts) if place in texts | words else np.concatenate(parts)

        return pd.DataFrame(
            dict(enumerate(run_jobs([partial(whole, place) for place in range(self.width)]))), copy=False
        )

    def _piece(self, start: int, end: int, words: set[int], texts: set[int]) -> tuple[Any, set[int]]:
        """Its rows, and the columns that must be read as text, which is slower."""
        piece = self.content[start:end]
        frame = pandas().read_csv(
            io.BytesIO(piece), sep=self.separator, header=None, names=range(self.width), skip_blank_lines=False,
            skipinitialspace=self.has_spaces, keep_default_na=False, decimal=self.decimal, low_memory=False,
            na_values={k: [""] if k in texts | words else ["", "NA", "NaN", "nan"] for k in range(self.width)},
            dtype=dict.fromkeys(texts, str), **_exact_numbers(),
        )  # fmt: skip
        if frame.index.dtype.kind != "i" or (len(frame) and frame.index[-1] != len(frame) - 1):
            raise pandas().errors.ParserError("line 1 has more cells than the header")
        found = {place for place, dtype in enumerate(frame.dtypes) if dtype.kind not in "iuf"}
        others, texts = (words - found) | (found - words), (texts | words) & found
        for place in texts:  # Asked for categories, pandas would read numbers among them.
            codes, labels = frame[place].factorize()
            if labels.inferred_type not in ("string", "empty"):
                return frame, others | {place}
            frame[place] = pandas().Categorical.from_codes(codes, labels.astype(object), validate=False)
        # pandas would drop a code's zeros. Those in the columns of text are counted off first.
        codes = np.frombuffer(self.content, np.uint8, end - start + 1, start - 1)
        padded = self._padded(codes)
        columns = [frame[place].array for place in texts] if len(padded) else []
        known = sum(
            np.r_[each.categories.str.match(r"0\d"), False][each.codes].sum()
            for each in columns
            if len(each.categories)
        )
        return frame, others if len(padded) == known else others | self._columns_at(codes, padded)

    def _padded(self, codes: Any) -> Indices:
        """The places of the cells that start with 0 and another digit."""
        is_first = (codes[:-2] == ord(self.separator)) | (codes[:-2] <= ord('"'))
        hits = np.flatnonzero(is_first & (codes[1:-1] == ord("0")) & (codes[2:] - np.uint8(ord("0")) < 10)) + 1
        return hits[(codes[hits - 1] != ord(" ")) | (codes[hits - 2] == ord(self.separator)) | (self.separator == " ")]

    def _columns_at(self, codes: Any, places: Indices) -> set[int]:
        is_quoted = np.logical_xor.accumulate(codes == ord('"'))
        cuts, ends = (np.flatnonzero((codes == ord(mark)) & ~is_quoted) for mark in (self.separator, "\n"))
        columns = np.searchsorted(cuts, places) - np.searchsorted(cuts, ends[np.searchsorted(ends, places) - 1])
        return set(np.unique(columns[columns < self.width]).tolist())


def _exact_numbers() -> dict[str, str]:
    """Before 3.1, pandas rounds correctly only if asked; since, it warns if asked."""
    is_old = [int(part) for part in pandas().__version__.split(".")[:2]] < [3, 1]
    return {"float_precision": "round_trip"} if is_old else {}
