"""Saying what is wrong with a token that the LIBSVM parser refused."""

import re

NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
LARGEST_INDEX = 500_000_000
MULTI_LABEL = "if these are multi-label rows, give multilabel=True or --multilabel"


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
        return _bad_label_list(token, shown, last_label)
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


def _bad_label_list(token: str, shown: str, last_label: int) -> str:
    if re.fullmatch(r"\d+(,\d+)*", token, re.ASCII):
        return f"{shown} has a label past the last, {last_label:,}, that is allowed"
    return f"the labels {shown} must be whole numbers from 0, with commas between them and no spaces"


def _bad_number(role: str, text: str, shown: str) -> str:
    if not text:
        return f"the {role} in {shown} is missing; is the file cut off?"
    if re.fullmatch(NUMBER, text, re.ASCII) or text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
        return f"the {role} in {shown} is NaN or inf, or too large for a double"
    return f"the {role} in {shown} is not a number"
