"""Splitting a text into *terms*, which are words and word pairs unless the user says otherwise.

scikit-learn's CountVectorizer does the splitting, and its arguments are the *settings*.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from numbers import Integral
from typing import TypeAlias

from .._utils import checks
from .table import Name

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


def settings_by_place(text: object, names: Sequence[Name]) -> dict[int, TextSettings]:
    """The checked settings of each column that an estimator's argument `text` names."""
    given = as_mapping(text)
    checked = {name: checked_settings(f"text[{name!r}]", own) for name, own in given.items()}
    in_order = checks.by_name("text", checked, names, {}) if checked else []
    return {place: own for place, own in enumerate(in_order) if own}


def as_mapping(text: object) -> Mapping[Name, object]:
    """The columns that `text` names, with the settings as they were given."""
    if text is None:
        return {}
    if isinstance(text, Mapping):
        return text
    names = [text] if isinstance(text, str) or not isinstance(text, Collection) else list(text)
    if not all(isinstance(name, str | tuple | Integral) and not isinstance(name, bool) for name in names):
        raise TypeError(f"text must list columns, as in ['body'], or give each its settings, got {text!r:.80}")
    return dict.fromkeys(names)


def checked_settings(argument: str, given: object) -> TextSettings:
    """The settings with the defaults written out, so that a stored model does not depend on a later release's."""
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
