"""The hook through which stored data reaches `_migrations.py`, which lies above every layer and registers its steps."""

from collections.abc import Callable
from typing import Any

STEPS: dict[str, Callable[..., Any]] = {}


def upgraded(kind: str, stored: object, *context: object) -> Any:
    """Return today's form of the data that any release stored for this kind of object."""
    return STEPS[kind](stored, *context)
