"""Sharing `max_time` among targets that are fitted apart, so that the last class gets as much of it as the first."""

from collections.abc import Callable
from functools import partial

from .._utils.checks import counted
from .._utils.progress import Bar
from .._utils.status import Status
from .._utils.threads import thread_count
from .._utils.threads.deadline import seconds_left, time_limit
from .._utils.threads.jobs import run_jobs
from .training import Model, Training

# A target that was cut short starts again only if it would get this many times as long.
LEAST_GROWTH = 1.5


def fit_in_turns(training: Training, fit: Callable[[int], Model], bar: Bar) -> list[Model]:
    """A model for each target. Time that the quick ones leave goes to the others, in further rounds."""
    n_targets = len(training.functions)
    n_workers = thread_count() if training.is_shareable else 1
    models: dict[int, Model] = {}
    allowed: dict[int, float] = {}

    def take_turn(target: int, n_waiting: int) -> bool:
        """Whether the target was fitted in this turn, but cut short."""
        seconds = seconds_left() * min(n_workers / n_waiting, 1)
        if target in models and seconds <= LEAST_GROWTH * max(allowed[target], 0):
            return False
        allowed[target] = seconds
        with time_limit(seconds):
            model = fit(target)
        if target not in models:
            bar.advance(note=counted(len(model.features), "feature"))
        models[target] = model
        return model.status == Status.MAX_TIME

    bar.expect(n_targets)
    waiting = list(range(n_targets))
    while waiting:
        turns = [partial(take_turn, target, len(waiting) - place) for place, target in enumerate(waiting)]
        are_cut = run_jobs(turns, training.is_shareable)
        waiting = [target for target, is_cut in zip(waiting, are_cut, strict=True) if is_cut]
    return [models[target] for target in range(n_targets)]
