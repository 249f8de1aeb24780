"""A column of free text as a sparse matrix of tf-idf weights, with sublinear tf and a column for each term.

An entry is 1 + log(count), divided by the text's *length*, times the term's *idf*. The length is the Euclidean norm of
1 + log(count) over all the text's terms, known or not. The idf is 1 + log((1 + texts) / (1 + texts with the term)).

The usual tf-idf takes the length after the idf, and so needs that of every term. Here a prediction needs only the
terms that have a coefficient, and a model forgets all others.

scikit-learn's CountVectorizer splits a text into its *terms*, and its arguments are the *settings*.
"""

import re
import unicodedata
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, count, repeat
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._matrix.base import mixing_factors
from .._utils import checks, tuning
from .._utils.types import Floats, Indices, Mask
from .table import Cells, Name

TextSettings: TypeAlias = Mapping[str, object]
Tokeniser: TypeAlias = Callable[[str], Iterable[str]]

# scikit-learn's own pattern takes two or more letters or digits. It would make one word of a whole clause in scripts
# without spaces, and break words at the vowel signs of others, which are not letters.
# Thai, Lao, Burmese, Khmer, Japanese, Chinese, and emoji. Each sign is a word, so that pairs find the real words.
UNSPACED = (
    "\u0e01-\u0eff\u1000-\u1049\u1780-\u17d3\u3041-\u30fa\u30fc\u3400-\u9fff\uf900-\ufaff\uff66-\uff9f"
    "\U00020000-\U0003ffff\u203c\u2049\u231a-\u23ff\u25aa-\u27bf\u2b05-\u2b55\U0001f000-\U0001faff"
)
# Accents, and the vowel signs of Hebrew, Arabic, the scripts of India and Tibetan.
SIGNS = "\u0300-\u036f\u0591-\u05bd\u05bf\u05c1\u05c2\u05c7\u064b-\u065f\u0670\u0900-\u0963\u0981-\u0df3\u0f71-\u0fbc"
WORD = rf"[^\W{UNSPACED}](?:[^\W{UNSPACED}]+|[{SIGNS}])+|[{UNSPACED}]"

DEFAULTS: TextSettings = {
    "token_pattern": WORD,
    "ngram_range": (1, 2),
    "min_df": 2,
    "max_df": 1.0,
    "max_features": None,
}
OTHER_SETTINGS = ("analyzer", "lowercase", "strip_accents", "stop_words", "tokenizer", "preprocessor")
# More would only lengthen model files.
IDF_DECIMALS = 4


def settings_by_place(text: object, names: Sequence[Name]) -> dict[int, TextSettings]:
    """Return the checked settings of each column that an estimator's argument `text` names."""
    given = as_mapping(text)
    checked = {name: checked_settings(f"text[{name!r}]", own) for name, own in given.items()}
    in_order = checks.by_name("text", checked, names, {}) if checked else []
    return {place: own for place, own in enumerate(in_order) if own}


def as_mapping(text: object) -> Mapping[Name, object]:
    """Return the columns that `text` names, with the settings as they were given."""
    if text is None:
        return {}
    if isinstance(text, Mapping):
        return text
    names = [text] if isinstance(text, str) or not isinstance(text, Collection) else list(text)
    if not all(isinstance(name, str | tuple | Integral) and not isinstance(name, bool) for name in names):
        raise TypeError(f"text must list columns, as in ['body'], or give each its settings, got {text!r:.80}")
    return dict.fromkeys(names)


def checked_settings(argument: str, given: object) -> TextSettings:
    """Return the settings with the defaults written out, so that a stored model does not depend on later ones."""
    from sklearn.feature_extraction.text import CountVectorizer

    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f"{argument} must be a dict of settings, such as {{'ngram_range': (1, 3)}}, got {given!r:.80}")
    settings = {**DEFAULTS, **(given or {})}
    for name in settings:
        if name not in DEFAULTS and name not in OTHER_SETTINGS:
            raise ValueError(f"{argument} has no setting {name!r}; it has {', '.join([*DEFAULTS, *OTHER_SETTINGS])}")
    if settings.get("tokenizer") is not None or settings.get("analyzer", "word") != "word":
        settings["token_pattern"] = None
    if isinstance(settings["ngram_range"], list):
        settings["ngram_range"] = tuple(settings["ngram_range"])
    if isinstance(stop_words := settings.get("stop_words"), list | set | frozenset | tuple):
        if not all(isinstance(word, str) for word in stop_words):
            raise TypeError(f"{argument} must have stop_words that are all text, got {stop_words!r:.80}")
        settings["stop_words"] = sorted(stop_words)  # A copy, which the user cannot change under a fitted model.
    # A user's analyzer makes its own terms, and scikit-learn would warn of the pairs that it is not asked for.
    if callable(settings.get("analyzer")) and "ngram_range" not in (given or {}):
        settings["ngram_range"] = (1, 1)
    try:
        CountVectorizer(**settings, vocabulary=["word"]).fit(["a word"])
    except (ValueError, TypeError, re.error) as error:
        raise ValueError(f"{argument} has a setting that CountVectorizer refuses: {error}") from None
    return settings


def tokeniser_for(settings: TextSettings) -> Tokeniser:
    from sklearn.feature_extraction.text import CountVectorizer

    return CountVectorizer(**settings).build_analyzer()


@dataclass(frozen=True)
class Vocabulary:
    settings: TextSettings
    terms: list[str]  # sorted
    idf: Floats
    n_offered: int  # the terms that the fit chose among

    def stored(self) -> dict[str, object]:
        return {"settings": dict(self.settings), "terms": self.terms, "idf": self.idf, "n_offered": self.n_offered}

    @classmethod
    def restored(cls, content: Mapping[str, Any]) -> "Vocabulary":
        terms = list(content["terms"])
        idf = checks.vector("idf", content["idf"], len(terms), "term")
        return cls(checked_settings("its text", content["settings"]), terms, idf, int(content["n_offered"]))

    @cached_property
    def places(self) -> dict[str, int]:
        return {term: place for place, term in enumerate(self.terms)}

    @cached_property
    def _tokeniser(self) -> Tokeniser:
        return tokeniser_for(self.settings)

    def encode(self, cells: Cells) -> sp.csr_array:
        counted = _count(cells, self._tokeniser, lambda terms: map(self.places.get, terms, repeat(-1)))
        return _weighted(counted, cells, self.idf)


@dataclass(frozen=True)
class _Counted:
    """The distinct terms of each distinct text, one text after the other."""

    numbers: Indices  # of the terms; -1 for one that is not wanted
    counts: Indices
    texts: Indices  # the number of each entry's text


class LearnedText(NamedTuple):
    """All that fitting needs of a text column, together, so that its texts are split only once."""

    vocabulary: Vocabulary
    matrix: sp.csr_array
    fingerprints: Floats  # equal for rows with the same terms, offered or not; 0 for a row without any


def learn_vocabulary(cells: Cells, settings: TextSettings, weight: Floats, weighting: str) -> LearnedText:
    copies = _repeats(weight, weighting)
    numbering: defaultdict[str, int] = defaultdict(count().__next__)
    counted = _count(cells, tokeniser_for(settings), lambda terms: map(numbering.__getitem__, terms))
    copies_of_text = np.bincount(cells.values + 1, copies, len(cells.labels) + 1)[1:]
    copies_of_entry = copies_of_text[counted.texts]
    n_texts = np.bincount(counted.numbers, copies_of_entry, len(numbering)).astype(np.float64)
    n_uses = np.bincount(counted.numbers, copies_of_entry * counted.counts, len(numbering))
    terms = sorted(compress(numbering, _are_wanted(settings, n_texts, float(copies.sum())).tolist()))
    numbers = np.fromiter(map(numbering.__getitem__, terms), np.int64, len(terms))
    commonest = np.sort(np.argsort(-n_uses[numbers], kind="stable")[: settings["max_features"]])  # type: ignore[misc]
    numbers = numbers[commonest]
    idf = np.round(1 + np.log((1 + copies.sum()) / (1 + n_texts[numbers])), IDF_DECIMALS)
    vocabulary = Vocabulary(settings, [terms[place] for place in commonest.tolist()], idf, len(numbers))
    places = np.full(len(numbering), -1)
    places[numbers] = np.arange(len(numbers))
    matrix = _weighted(replace(counted, numbers=places[counted.numbers]), cells, idf)
    mixtures = np.bincount(counted.texts, mixing_factors(len(numbering))[counted.numbers], len(cells.labels) + 1)
    return LearnedText(vocabulary, matrix, mixtures[cells.values])


def _repeats(weight: Floats, weighting: str) -> Floats:
    """Say how often each row's text counts in the document frequencies."""
    is_counted = weight > 0
    are_small_and_whole = (weight == np.floor(weight)).all() and weight.sum() <= tuning.MOST_REPEATS * is_counted.sum()
    if weighting == "repeats" or (weighting == "auto" and are_small_and_whole):
        return weight
    return is_counted.astype(np.float64)


def _are_wanted(settings: TextSettings, n_texts: Floats, total: float) -> Mask:
    """Apply min_df and max_df. As in scikit-learn, a whole number counts texts, and a float is a share of them."""

    def in_texts(name: str) -> float:
        limit = checks.number(name, settings[name])
        return limit if isinstance(settings[name], Integral) else limit * total

    return (n_texts > 0) & (n_texts >= in_texts("min_df")) & (n_texts <= in_texts("max_df"))


def _count(cells: Cells, tokenise: Tokeniser, numbers_of: Callable[[Iterable[str]], Iterable[int]]) -> _Counted:
    numbers, counts, n_terms = array("i"), array("i"), array("i")
    for text in cells.labels:
        terms = Counter(tokenise(unicodedata.normalize("NFC", str(text))))
        numbers.extend(numbers_of(terms))
        counts.extend(terms.values())
        n_terms.append(len(terms))
    return _Counted(np.asarray(numbers), np.asarray(counts), np.repeat(np.arange(len(n_terms)), n_terms))


def _weighted(counted: _Counted, cells: Cells, idf: Floats) -> sp.csr_array:
    n_texts = len(cells.labels) + 1  # The last is empty.
    sizes = 1 + np.log(counted.counts)
    lengths = np.sqrt(np.bincount(counted.texts, sizes**2))
    kept = np.flatnonzero(counted.numbers >= 0)
    numbers, texts = counted.numbers[kept], counted.texts[kept]
    pointers = np.searchsorted(texts, np.arange(n_texts + 1))
    matrix = sp.csr_array((sizes[kept] / lengths[texts] * idf[numbers], numbers, pointers), (n_texts, len(idf)))
    matrix.sort_indices()
    return matrix[cells.values]  # A missing value's -1 picks the empty text.
