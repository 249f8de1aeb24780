"""Turning a file's bytes into UTF-8. charset_normalizer tells which encoding they are in."""

import codecs
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import numpy as np

from .streams import Content, TextError

# Without such short lists, charset_normalizer takes Western text for that of other code pages.
WIDE_ENCODINGS, CODE_PAGES = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"], ["cp1252"]
# Its default limit suits prose, and rejects a table with many signs such as £ or °.
MOST_MESS = 0.5
# The bytes by which a stream's encoding is told.
HEAD_BYTES = 1024


def is_wide(content: Content) -> bool:
    """Whether it is UTF-16 or UTF-32, where each digit and line end has a zero byte, which no other text has."""
    return content.find(b"\0", 0, HEAD_BYTES) >= 0


def _encoding_of(content: bytes) -> str | None:
    from charset_normalizer import from_bytes  # Most files are UTF-8, and need not wait for this import.

    candidates = WIDE_ENCODINGS if is_wide(content) else CODE_PAGES
    match = from_bytes(content, cp_isolation=candidates, threshold=MOST_MESS).best()
    return None if match is None else match.encoding


def _is_utf8(content: Content) -> bool:
    if np.frombuffer(content, np.uint8).max(initial=0) < 128:
        return not is_wide(content)
    with suppress(UnicodeDecodeError):
        return "\0" not in str(content, "utf-8")
    return False


def as_utf8(content: Content, name: str, encoding: str | None) -> Content:
    """Convert the whole of the file with this name. `encoding` is the one that the user has stated, if any."""
    # Valid UTF-8 is not copied. Nor is it left to charset_normalizer, which takes some short files of it for cp1252.
    if encoding is None and _is_utf8(content):
        return content
    content = bytes(content)
    found = encoding or _encoding_of(content)
    if found is None:
        raise ValueError(
            f"{name} is not UTF-8 or UTF-16, and does not look like Windows-1252 (cp1252); if it is a CSV or TSV file, "
            "name its encoding with --encoding. The other formats that are read are Parquet, .xlsx and LIBSVM"
        )
    if encoding is None and found in CODE_PAGES:
        warnings.warn(f"{name} is read as Windows-1252; if names look wrong, give --encoding", stacklevel=2)
    try:
        return content.decode(found).encode()
    except LookupError:
        raise ValueError(f"--encoding {found} is not an encoding that Python knows") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{name}, line {line}: this is not valid {found}; give the right --encoding") from None


def utf8_chunks(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """A stream in UTF-16 or UTF-32 as UTF-8. Any other passes as it is, since its numbers are in ASCII already."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= HEAD_BYTES or not is_wide(head):
            break
    chunks = chain([head], chunks)
    encoding = _encoding_of(head[:HEAD_BYTES]) if is_wide(head) else None
    try:
        yield from chunks if encoding is None else map(str.encode, codecs.iterdecode(chunks, encoding))
    except UnicodeError:
        raise TextError(f"the {encoding} text is damaged or cut off, here or a little further on") from None
