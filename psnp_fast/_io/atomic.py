"""Writing a file whole or not at all."""

import os
import secrets
import shutil
import sys
import time
from contextlib import suppress

from .streams import PathName

# Seconds between attempts to replace a file. Windows refuses while any program has it open, as a virus scanner may.
PAUSES = (0.01, 0.05, 0.2, 0.5)


def open_descriptor(path: PathName) -> int | None:
    """The descriptor that a path such as /dev/stdout stands for, or that already writes to this very file."""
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
