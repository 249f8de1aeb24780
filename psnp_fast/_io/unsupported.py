"""Formats that are text, but are not read. Taken for a table or for LIBSVM rows, they would give a puzzling error."""

import re

# How each starts, and what to do about it.
FORMATS = {
    rb'\{\s*"|\[\s*[\[{]': "JSON, which is not read; pandas.read_json can convert it to a CSV or Parquet file",
    rb"([^\n]*[ \t])??__label__\w": "fastText's format, which is not read; save labels and texts as two CSV columns",
    rb"(?i)(%.*\s+)*+@relation": "ARFF, which is not read; convert it to a CSV file",
}


def unsupported_format(head: bytes) -> str | None:
    """What a file that starts with these bytes is, if that is one of those formats."""
    start = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    return next((f"this is {what}" for pattern, what in FORMATS.items() if re.match(pattern, start)), None)
