"""Users' text, made safe to show."""

import re

# The typographic minus, and the full-width forms of East Asian keyboards.
PLAIN_FORMS = {0x2212: "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
# Control characters, and the marks that turn the direction of a line round.
UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Spell out escape codes, which a terminal would obey even in a column's name."""
    return UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def as_csv_cell(value: object) -> str:
    """Spreadsheets run text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    if not isinstance(value, str):
        return str(value)
    # Where semicolons or tabs separate, each starts a new cell.
    text = re.sub(r"[^;\t\r\n]+", lambda piece: _defused(piece[0]), value)
    return "'" + text if text.startswith(("\t", "\r")) else text


def _defused(text: str) -> str:
    is_formula = text.translate(PLAIN_FORMS).lstrip().startswith(tuple("=+-@"))
    is_number_or_sign = re.fullmatch(r" *[-+]([\d.]+([eE][-+]?\d+)?)?", text)
    return "'" + text if is_formula and not is_number_or_sign else text
