from .._utils.types import EntryScores, Indices

MARGIN: float
LARGE_SUPPORT: int
MIN_COPIED_SIZE: int
INEXACT: float
NEGLIGIBLE: float
INEXACT_ROUND_GAIN: float

def working_set_size(least: int, n_groups: int, n_support: int) -> int: ...
def working_set_of(scores: EntryScores, support: Indices, margin: float, size: int) -> Indices: ...
def has_violators(scores: EntryScores, support: Indices, working: Indices, tolerance: float) -> bool: ...
