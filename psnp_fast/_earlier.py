"""Opening what earlier releases stored."""

import sys
from importlib import import_module
from types import ModuleType

# Pickled losses name these classes by the modules that they were in.
MOVED = {
    "_matrix.partitioned": ("_dask.matrix", ["PartitionedMatrix", "Traffic"]),
    "_matrix.blocks": ("_dask.blocks", ["RowBlock", "checked", "work_on"]),
    "_loss.partitioned": ("_dask.function", ["PartitionedFunction"]),
}


class FormerModule(ModuleType):
    """It imports its successor only when a pickle asks for a class, since Dask is optional."""

    def __getattr__(self, name: str) -> object:
        successor, names = MOVED[self.__name__.removeprefix("psnp_fast.")]
        if name not in names:
            raise AttributeError(name)
        return getattr(import_module(f"psnp_fast.{successor}"), name)


def restore_former_names() -> None:
    for name in MOVED:
        sys.modules[f"psnp_fast.{name}"] = FormerModule(f"psnp_fast.{name}")
