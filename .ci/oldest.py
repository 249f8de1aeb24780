"""Prints the oldest version of each package that pyproject.toml gives a floor, as constraints for pip."""

import re
import tomllib
from pathlib import Path

settings = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
needs = settings["build-system"]["requires"] + settings["project"]["dependencies"]
for extra in settings["project"]["optional-dependencies"].values():
    needs += extra

for need in sorted(set(needs)):
    name, _, floor = need.partition(">=")
    if floor:
        name_without_extras = re.sub(r"\[.*\]", "", name)
        print(f"{name_without_extras}=={floor}")
