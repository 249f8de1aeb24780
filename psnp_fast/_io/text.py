"""Bytes as pieces of whole lines in UTF-8, whatever their encoding."""

from collections.abc import Iterator
from typing import IO

from .encoding import is_wide, utf8_chunks
from .streams import CHUNK_BYTES, DECOMPRESSORS, PathName, TextError, open_binary

LONGEST_LINE = 1 << 26


def is_plain(path: PathName) -> bool:
    """Whether a line can be found by seeking."""
    with open_binary(path) as file:
        head = file.read(8)
    return not head.startswith(tuple(DECOMPRESSORS)) and not is_wide(head)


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


def whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Pieces that each end with a line end."""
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
