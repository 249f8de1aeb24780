"""Imitates what differs on Windows, once it is imported: narrow integers, no fork, and files that are locked."""

import multiprocessing
import os
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np


def narrowed(function):
    """NumPy 1 makes whole numbers as wide as C's long, which has 32 bits on Windows."""

    def narrow(*arguments, **options):
        result = function(*arguments, **options)
        is_ours = sys._getframe(1).f_globals.get("__name__", "").startswith("psnp_fast")
        is_stated = "dtype" in options or any(
            each is np.int64 or getattr(each, "dtype", each if isinstance(each, np.dtype) else None) == np.dtype("i8")
            for each in arguments
            if function.__name__ != "arange"
        )
        if is_ours and not is_stated and getattr(result, "dtype", None) == np.int64:
            return result.astype(np.int32)
        return result

    return narrow


def replace_unless_open(source, target, replace=os.replace):
    for descriptor in Path("/proc/self/fd").glob("*"):
        with suppress(FileNotFoundError):
            if os.readlink(descriptor) in (os.path.realpath(source), os.path.realpath(target)):
                raise PermissionError(13, "Access is denied")
    replace(source, target)


for name in ("arange", "cumsum", "full"):
    setattr(np, name, narrowed(getattr(np, name)))
os.replace = replace_unless_open
multiprocessing.set_start_method("spawn", force=True)
for name in ("fork", "register_at_fork"):
    if hasattr(os, name):
        delattr(os, name)
multiprocessing.get_all_start_methods = lambda: ["spawn"]
