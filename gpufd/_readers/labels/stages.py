"""Which event names are stages of sleep, and how long a stage with no duration lasts."""

import math
import re
from collections.abc import Collection, Sequence
from itertools import pairwise

from gpufd._readers.recording import Event

EPOCH_S = 30
EPOCH_GRID_S = 10  # which divides the epochs of 20 s and of 30 s that people are scored in
GRID_SLACK_S = 0.1
INSTANT_S = 0.05  # some formats give every mark the length of one sample

# As in "N2", "Sleep stage 4", "SLEEP-S1", "Stage 2 sleep" or "REM".
_PREFIX = r"(comment/)?(sleep)?[ _:-]*"
_STAGE_NAME = r"(n[1-4]|n?-?rem[ _]?[1-4]?|sws|a?wake(fulness)?)"
PLAIN_STAGE = re.compile(
    rf"{_PREFIX}(stage[ _:-]*([ns]?\d|[wrm?]|mt|unscored)|(stage[ _:-]*)?{_STAGE_NAME})"
    r"([ _]sleep)?|sleep[ _-](s[0-4]|mt|unscored)|(light|deep)[ _]sleep",
    re.I,
)
# These are stages only beside those, since they have other uses too.
SHORT_STAGE = re.compile(
    r"wk?|r|s[0-4]|l|m|mt|movement( time)?|a|art([ie]fact)?|u|uns(cored)?|unknown|\?", re.I
)
STAGE_CODE = re.compile(r"-?\d|10|99")  # what each means differs between laboratories


def is_stage_word(name: str) -> bool:
    """Return whether a name is one that hypnograms have, as N2 and W are."""
    return bool(PLAIN_STAGE.fullmatch(name) or SHORT_STAGE.fullmatch(name))


def may_be_stage(name: str) -> bool:
    """Return whether a name is a word or a number that hypnograms have."""
    return is_stage_word(name) or STAGE_CODE.fullmatch(name) is not None


def has_stage_words(names: Collection[str]) -> bool:
    """Return whether names include two words for stages, one of which can be nothing else."""
    words = set(filter(is_stage_word, set(names)))
    return len(words) > 1 and any(map(PLAIN_STAGE.fullmatch, words))


def are_on_scoring_grid(onsets: Sequence[float]) -> bool:
    """Return whether most steps between sorted onsets are whole epochs."""
    steps = [later - earlier for earlier, later in pairwise(onsets)]
    n_whole = sum(
        step > 1.5 * EPOCH_GRID_S and abs(math.remainder(step, EPOCH_GRID_S)) < GRID_SLACK_S
        for step in steps
    )
    return 2 * n_whole > len(steps)


def _find_even_step(onsets: Sequence[float]) -> float | None:
    """Return the step between sorted onsets, if there are several and they are all alike."""
    steps = [later - earlier for earlier, later in pairwise(onsets)]
    return min(steps) if len(steps) > 1 and max(steps) - min(steps) < GRID_SLACK_S else None


def extend_stages(stages: Sequence[Event]) -> list[Event]:
    """Return stages in order, where one that has no duration lasts until the next.

    The last is as long as the others if they are all alike, and otherwise has no end.
    """
    in_order = sorted(stages, key=lambda stage: stage.onset)
    onsets = sorted({stage.onset for stage in stages})
    step_after = {earlier: later - earlier for earlier, later in pairwise(onsets)}
    last_step = _find_even_step(onsets) or math.inf
    return [
        stage
        if stage.duration > INSTANT_S
        else stage._replace(duration=step_after.get(stage.onset, last_step))
        for stage in in_order
    ]


def mark_stages(events: Sequence[Event]) -> list[Event]:
    """Return a recording's marks, with `is_stage` set by their words, and durations for stages.

    Marks with no duration are extended only if they follow a scoring grid, since a remark such as
    "awake" says nothing of the time until the next.
    """
    if has_stage_words([event.name for event in events]):
        events = [
            event._replace(is_stage=True) if is_stage_word(event.name) else event
            for event in events
        ]
    stages = [event for event in events if event.is_stage and not math.isnan(event.onset)]
    onsets = sorted(stage.onset for stage in stages)
    if not (are_on_scoring_grid(onsets) or _find_even_step(onsets)):
        return list(events)
    others = [event for event in events if not event.is_stage or math.isnan(event.onset)]
    return others + extend_stages(stages)


def has_lasting_stages(events: Sequence[Event]) -> bool:
    """Return whether any of these events is a stage that has a duration."""
    return any(event.is_stage and event.duration > INSTANT_S for event in events)
