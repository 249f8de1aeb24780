"""A file's bytes as text: in UTF-8 whatever their encoding, and in pieces of whole lines."""

import codecs
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import IO

import numpy as np

from .streams import CHUNK_BYTES, DECOMPRESSORS, Content, PathName, TextError, open_binary

# Without such short lists, charset_normalizer takes Western text for that of other code pages.
WIDE_ENCODINGS, CODE_PAGES = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"], ["cp1252"]
# Its default limit suits prose, and rejects a table with many signs such as £ or °.
MOST_MESS = 0.5
# The bytes by which a stream's encoding is told.
HEAD_BYTES = 1024
LONGEST_LINE = 1 << 26
# Formats of text that are not read, and would give a puzzling error: how each starts, and what to do about it.
UNSUPPORTED = {
    rb'\{\s*"|\[\s*[\[{]': "JSON, which is not read; pandas.read_json can convert it to a CSV or Parquet file",
    rb"([^\n]*[ \t])??__label__\w": "fastText's format, which is not read; save labels and texts as two CSV columns",
    rb"(?i)(%.*\s+)*+@relation": "ARFF, which is not read; convert it to a CSV file",
}


def is_wide(content: Content) -> bool:
    """Return whether it is UTF-16 or UTF-32, where each digit and line end has a zero byte, which no other text has."""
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
    """Convert a stream in UTF-16 or UTF-32 to UTF-8. Any other passes as it is, since its numbers are ASCII."""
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


def is_plain(path: PathName) -> bool:
    """Return whether a line can be found by seeking."""
    with open_binary(path) as file:
        head = file.read(8)
    return not head.startswith(tuple(DECOMPRESSORS)) and not is_wide(head)


def next_line_start(file: IO[bytes], position: int) -> int:
    file.seek(position)
    while chunk := file.read(CHUNK_BYTES):
        ends = [place for place in (chunk.find(b"\n"), chunk.find(b"\r")) if place >= 0]
        if ends:
            file.seek(position + min(ends))
            return position + min(ends) + (2 if file.read(2) == b"\r\n" else 1)
        position += len(chunk)
    return position


def whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    pending: list[bytes] = []
    length, after_return = 0, False
    for chunk in utf8_chunks(chunks):
        # A two-byte line end may straddle two chunks.
        chunk, after_return = chunk.removeprefix(b"\n") if after_return else chunk, chunk.endswith(b"\r")
        cut = chunk.rfind(b"\n") + 1
        cut = max(cut, chunk.rfind(b"\r", cut) + 1)
        if length + len(chunk) > LONGEST_LINE and length + len([*chunk.splitlines(), b""][0]) > LONGEST_LINE:
            raise TextError(f"the line is longer than the limit of {LONGEST_LINE:,} bytes")
        if cut:
            yield b"".join([*pending, memoryview(chunk)[:cut]])
            pending, length = [], 0
        pending.append(chunk[cut:])
        length += len(chunk) - cut
    if length:
        yield b"".join([*pending, b"\n"])


def unsupported_format(head: bytes) -> str | None:
    start = head.removeprefix(b"\xef\xbb\xbf").lstrip()
    return next((f"this is {what}" for pattern, what in UNSUPPORTED.items() if re.match(pattern, start)), None)
