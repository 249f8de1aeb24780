"""Which texts are missing values, and which spell the same category."""

import re
import unicodedata
from collections.abc import Sequence

from .._utils.types import Label

MISSING = {"", "na", "n/a", "nan", "#n/a", "null", "<na>", "?", "\\n"}
# Among numbers, dates and durations these mean nothing else either.
MISSING_AMONG_NUMBERS = MISSING | {"none", "nat", ".", "-", "--", "\u2013", "\u2014"}
# A spreadsheet's error codes in any language, such as #DIV/0! and #NV.
ERROR_CODE = re.compile(r"#(NV|N/[A-Z]|[^\W\d][\w/]*[!?])")
TRUTHS = {"true": 1.0, "false": 0.0}


def tidy(text: str) -> str:
    if text.isascii():
        return text.strip()
    text = re.sub("[\u00a0\u202f\u2009]", " ", text).replace("\u200b", "")
    return unicodedata.normalize("NFC", text).strip()


def is_missing(label: Label | None) -> bool:
    if not isinstance(label, str):
        return label is None
    text = tidy(label)
    return text.lower() in MISSING and text != "Na"  # That is sodium.


def is_missing_among_numbers(label: Label) -> bool:
    if not isinstance(label, str):
        return False
    text = tidy(label)
    return text.lower() in MISSING_AMONG_NUMBERS or (text.startswith("#") and bool(ERROR_CODE.fullmatch(text)))


def as_levels(labels: Sequence[Label]) -> list[Label | None]:
    """The labels with one spelling for each category, and None for a missing value."""
    tidied = [tidy(label) if isinstance(label, str) else label for label in labels]
    has_region_na = "NA" in tidied and _are_short_codes([label for label in tidied if not is_missing(label)])
    first_spellings: dict[str, Label] = {}
    levels: list[Label | None] = []
    for label in tidied:
        if is_missing(label) and not (has_region_na and label == "NA"):
            levels.append(None)
        else:
            levels.append(first_spellings.setdefault(level_key(label), label))
    return levels


def _are_short_codes(labels: Sequence[Label]) -> bool:
    """Whether all are short codes in capitals, among which NA is North America or Namibia."""
    texts = [str(label) for label in labels]
    return 2 in map(len, texts) and all(re.fullmatch("[A-Z]{2,5}", text) for text in texts)


def level_key(label: object) -> str:
    """A spelling that is the same for 1, 1.0 and "1", and for True and "TRUE"."""
    text = tidy(str(label))
    if text.endswith("0"):
        text = re.sub(r"^([-+]?\d+)[.,]0{1,2}$", r"\1", text)
    return text.lower() if text.lower() in TRUTHS else text


def joined_spellings(labels: Sequence[Label], levels: Sequence[Label | None]) -> tuple[Label, Label] | None:
    """Two texts, such as "250" and "250.0", that `as_levels` has made one level although codes may differ so."""
    for label, level in zip(labels, levels, strict=True):
        if isinstance(label, str) and isinstance(level, str) and tidy(label).lower() != level.lower():
            return level, label
    return None


def two_spellings(labels: Sequence[Label]) -> tuple[Label, Label] | None:
    """Two categories that differ only in case, spacing or markup. Signs count: "ER+" and "ER-" are meant to differ."""
    seen: dict[str, Label] = {}
    for label in labels[:10_000]:
        folded = unicodedata.normalize("NFKC", str(label)).casefold()
        first = seen.setdefault(re.sub(r"\x1b\[[\d;]*m|</?[a-z]+>|[\s*_]|\.$", "", folded), label)
        if first != label:
            return first, label
    return None
