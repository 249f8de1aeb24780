"""Warnings that point at the user's own line, however deep they arise."""

import sys
import warnings
from types import FrameType


def warn_user(warning: Warning | str) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(("psnp_fast.", "sklearn.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)
