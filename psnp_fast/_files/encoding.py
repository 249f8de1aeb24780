"""A table's text as UTF-8 with plain line ends."""

import codecs
import re
import warnings

import numpy as np

from .streams import Content
from .tables.source import TableFile
from .text import wide_encoding


def as_utf8(content: Content, file: TableFile) -> Content:
    if not file.encoding and _is_plain_ascii(content):
        return content
    content = bytes(content)
    if file.encoding or wide_encoding(content[:4]) or not content.isascii():
        content = _decoded(content, file).replace("\ufeff", "").encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = content.rstrip(b"\x1a\0")
    if b"\0" in content:
        line = content.count(b"\n", 0, content.index(b"\0")) + 1
        raise ValueError(
            f"{file.name}, line {line}: a NUL byte, as in binary data; tables are CSV, TSV, Parquet or xlsx"
        )
    return content


def _is_plain_ascii(content: Content) -> bool:
    codes = np.frombuffer(content, np.uint8)
    return (
        bool(codes.max(initial=0) < 128)
        and content.find(b"\r") < 0
        and content.find(b"\0") < 0
        and content[-1:] != b"\x1a"
    )


def _decoded(content: bytes, file: TableFile) -> str:
    encoding = file.encoding or wide_encoding(content[:4])
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding} is not an encoding that Python knows") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if encoding or _is_meant_as_utf8(content):
        cause = f"this is not valid {encoding or 'UTF-8'}; correct the line, or give the right --encoding"
        raise ValueError(f"{file.name}, line {line}: {cause}")
    if b"\0" not in content:
        warnings.warn(
            f"{file.name} is not UTF-8 (line {line}), and is read as Windows-1252; "
            "if names look wrong, give --encoding",
            stacklevel=2,
        )
    return content.decode("cp1252", errors="replace")


def _is_meant_as_utf8(content: bytes) -> bool:
    """Text in a code page hardly ever spells a UTF-8 letter by chance, so such letters show damage or a mixture."""
    letters = re.findall("[^\0-\x7f]", content.decode("utf-8", "replace"))
    return content.startswith(codecs.BOM_UTF8) or 2 * letters.count("\ufffd") <= len(letters)
