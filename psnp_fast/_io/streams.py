"""Reading and writing files: read once from the front and unpacked, so pipes work; written whole or not at all.

The loop over an archive's streams is written here because the library's would lose data: `bz2.open` and `lzma.open`
take a damaged later stream for trailing rubbish, and drop it in silence.
"""

import bz2
import glob
import io
import lzma
import mmap
import os
import secrets
import shutil
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from itertools import chain
from typing import IO, Any

PathName = str | os.PathLike[str]
# Both can be sliced and searched with `find`.
Content = bytes | mmap.mmap

CHUNK_BYTES = 1 << 18
LEAST_MAPPED = 1 << 22
DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    b"\x1f\x8b": partial(zlib.decompressobj, 16 + zlib.MAX_WBITS),
    b"BZh": bz2.BZ2Decompressor,
    b"\xfd7zXZ": partial(lzma.LZMADecompressor, lzma.FORMAT_XZ),
}
# Seconds between attempts to replace a file. Windows refuses while any program has it open, as a virus scanner may.
PAUSES = (0.01, 0.05, 0.2, 0.5)


class TextError(Exception):
    """The text has a fault just past what has been delivered."""


def is_url(path: PathName) -> bool:
    return isinstance(path, str) and "://" in path and not os.path.exists(path)


def file_system(url: Any) -> tuple[Any, str]:
    try:
        from fsspec.core import url_to_fs
    except ImportError:
        raise ImportError(f"reading {url} needs fsspec: install psnp_fast with its 'dask' extra") from None
    return url_to_fs(url)


def expand(paths: PathName | Sequence[PathName]) -> list[PathName]:
    """Return the files that a pattern stands for, or that are listed, as absolute paths or URLs."""
    if isinstance(paths, str) and is_url(paths):
        system, pattern = file_system(paths)
        found = [pattern] if system.exists(pattern) else sorted(system.glob(pattern))
        # What precedes the path may hold a host or a chain of protocols, which the workers need too.
        prefix = paths.removesuffix(pattern) if paths.endswith(pattern) else None
        paths = [system.unstrip_protocol(path) if prefix is None else prefix + path for path in found] or [paths]
    elif isinstance(paths, str | os.PathLike):
        paths = [paths] if os.path.exists(paths) else sorted(glob.glob(os.fspath(paths))) or [paths]
    if not len(paths):
        raise ValueError("paths must not be empty")
    return [path if is_url(path) else os.path.abspath(path) for path in paths]


def open_binary(path: PathName) -> AbstractContextManager[IO[bytes]]:
    if path == "-" and not os.path.exists(path):
        return nullcontext(sys.stdin.buffer)
    if is_url(path):
        system, inner = file_system(path)
        # An in-memory file system hands every reader the same object, and so the same position.
        return io.BytesIO(system.cat_file(inner)) if "memory" in system.protocol else system.open(inner, "rb")
    return open(path, "rb")


def chunks(path: PathName, span: tuple[int, int] | None = None) -> Iterator[bytes]:
    """Yield a file's bytes, at least CHUNK_BYTES at a time but for the last. `span` picks from a plain file."""
    with open_binary(path) as file:
        if span is not None:
            file.seek(span[0])
            for position in range(*span, CHUNK_BYTES):
                yield file.read(min(CHUNK_BYTES, span[1] - position))
            return
        head = file.read(CHUNK_BYTES)
        raw = chain([head], iter(partial(file.read, CHUNK_BYTES), b""))
        start = next((start for magic, start in DECOMPRESSORS.items() if head.startswith(magic)), None)
        yield from raw if start is None else _joined(_unpacked(raw, start))


def whole(path: PathName, content: Iterator[bytes] | None = None) -> Content:
    """Read all of a file, or of its chunks if it is open. A large plain file is mapped, which spares a copy."""
    if os.path.isfile(path) and os.path.getsize(path) >= LEAST_MAPPED:
        with open(path, "rb") as file, suppress(OSError):  # Some file systems cannot map.
            if not file.read(8).startswith(tuple(DECOMPRESSORS)):
                return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return b"".join(content or chunks(path))


def _unpacked(raw: Iterator[bytes], start: Callable[[], Any]) -> Iterator[bytes]:
    """Unpack every stream of an archive in turn. Only zeros may lie between or after them."""
    stream = None
    for data in raw:
        has_more = False
        while has_more or (data := data if stream else data.lstrip(b"\0")):
            stream = stream or start()
            try:
                out = stream.decompress(data, CHUNK_BYTES)
            except (OSError, zlib.error, lzma.LZMAError) as error:
                raise TextError(f"the archive is damaged ({error})") from None
            yield out
            if stream.eof:
                data, stream, has_more = stream.unused_data, None, False
            else:
                data, has_more = getattr(stream, "unconsumed_tail", b""), len(out) == CHUNK_BYTES
    if stream is not None:
        raise TextError("the archive is cut off here")


def _joined(pieces: Iterator[bytes]) -> Iterator[bytes]:
    """Join short pieces. What precedes a fault is handed over first, so that the error can name its line."""
    pending = bytearray()
    try:
        for piece in pieces:
            pending += piece
            if len(pending) >= CHUNK_BYTES:
                yield bytes(pending)
                pending.clear()
    except TextError:
        yield bytes(pending)
        raise
    yield bytes(pending)


def open_descriptor(path: PathName) -> int | None:
    """Return the descriptor that a path such as /dev/stdout stands for, or that already writes to this very file."""
    if os.path.realpath(os.path.dirname(os.path.abspath(path))) == os.path.realpath("/dev/fd"):
        with suppress(ValueError):
            return int(os.path.basename(path))
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None


def write_atomically(path: PathName, text: str) -> None:
    try:
        descriptor = open_descriptor(path)
        if descriptor is not None or (os.path.exists(path) and not os.path.isfile(path)):
            # A pipe, a device or a redirected stream must not be replaced, and a folder gets the usual error.
            sys.stdout.flush()
            with open(path if descriptor is None else os.dup(descriptor), "w", encoding="utf-8") as stream:
                stream.write(text)
        else:
            _replace(os.path.realpath(path), text)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def _replace(target: str, text: str) -> None:
    # The target's own name may already be as long as a name can be.
    temporary = os.path.join(os.path.dirname(target), f".{secrets.token_hex(8)}.partial")
    try:
        with open(temporary, "x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if os.path.exists(target):
            shutil.copymode(target, temporary)
        for pause in PAUSES:
            with suppress(PermissionError):
                return os.replace(temporary, target)
            time.sleep(pause)
        try:
            os.replace(temporary, target)
        except PermissionError as error:
            raise PermissionError(error.errno, f"{error.strerror}; close it if another program has it open") from None
    finally:
        with suppress(OSError):
            os.remove(temporary)
