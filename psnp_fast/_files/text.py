"""A file as pieces of whole lines in UTF-8, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import lzma
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import IO, Any

PathName = str | os.PathLike[str]

CHUNK_BYTES = 1 << 18
LONGEST_LINE = 1 << 26
ARCHIVES: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


class TextError(Exception):
    """A fault just past the lines delivered so far."""


def is_plain(path: PathName) -> bool:
    """Whether a line can be found by seeking."""
    with open(path, "rb") as file:
        head = file.read(8)
    return not head.startswith(tuple(ARCHIVES)) and _wide_encoding(head) is None


def next_line_start(file: IO[bytes], position: int) -> int:
    """The first start of a line after `position`, or the end of the file."""
    file.seek(position)
    while chunk := file.read(CHUNK_BYTES):
        ends = [place for place in (chunk.find(b"\n"), chunk.find(b"\r")) if place >= 0]
        if ends:
            file.seek(position + min(ends))
            return position + min(ends) + (2 if file.read(2) == b"\r\n" else 1)
        position += len(chunk)
    return position


def whole_lines(path: PathName, span: tuple[int, int] | None = None) -> Iterator[bytes]:
    """Pieces that each end with a line end. `span` picks a range of bytes from a plain file."""
    pending: list[bytes] = []
    length, after_return = 0, False
    for chunk in _decoded(_chunks(path, span)):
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


def _chunks(path: PathName, span: tuple[int, int] | None) -> Iterator[bytes]:
    with ExitStack() as stack:
        file = stack.enter_context(open(path, "rb"))
        if span is not None:
            file.seek(span[0])
            for position in range(*span, CHUNK_BYTES):
                yield file.read(min(CHUNK_BYTES, span[1] - position))
            return
        opener = next((opener for magic, opener in ARCHIVES.items() if file.peek(8).startswith(magic)), None)
        stream = file if opener is None else stack.enter_context(opener(file))
        try:
            # read1 hands over all that precedes a fault, so the error can name its line.
            while chunk := stream.read1(CHUNK_BYTES):
                yield chunk
        except EOFError:
            raise TextError("the archive is cut off here") from None
        except (OSError, zlib.error, lzma.LZMAError) as error:
            if opener is None:
                raise
            raise TextError(f"the archive is damaged ({error})") from None


def _wide_encoding(head: bytes) -> str | None:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows itself by the zero half of each ASCII character.
    zeros = "".join("x" if byte else "0" for byte in head[:4])
    return {"x0x0": "utf-16-le", "0x0x": "utf-16-be"}.get(zeros)


def _decoded(chunks: Iterator[bytes]) -> Iterator[bytes]:
    first = next(chunks, b"")
    encoding = _wide_encoding(first)
    if encoding is None:
        yield first
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        yield decoder.decode(first).encode()
        yield from (decoder.decode(chunk).encode() for chunk in chunks)
        decoder.decode(b"", final=True)
    except UnicodeError:
        raise TextError(f"the {encoding} text is damaged or cut off, here or a little further on") from None
