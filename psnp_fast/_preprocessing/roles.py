"""The columns of a training file that were not features, such as the target and the weights."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .reading import Reading


@dataclass(frozen=True)
class Roles:
    """The columns that were not features. A model keeps them, to find and read them again in new rows."""

    names: dict[str, list[str]] = field(default_factory=dict)  # by role
    # The labels that mean an event, if the last target says whether there was one.
    event: list[str] | None = None
    readings: dict[str, Reading] = field(default_factory=dict)  # by name

    def stored(self) -> dict[str, object]:
        readings = {name: reading.stored() for name, reading in self.readings.items()}
        return {"roles": self.names, "event": self.event, "role_readings": readings}

    @classmethod
    def restored(cls, content: Mapping[str, Any]) -> "Roles":
        readings = {name: Reading(**choices) for name, choices in content["role_readings"].items()}
        return cls(dict(content["roles"]), content["event"], readings)
