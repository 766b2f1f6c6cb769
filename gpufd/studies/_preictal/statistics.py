"""The statistics of Lucas et al. (2023), and those that count recordings in place of windows.

Exponents come as (window, component).
"""

import math
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats
from sklearn.metrics import roc_curve

ALPHA = 0.05
NULL_WINDOWS, MIN_TEST_WINDOWS = 100, 10
SHUFFLES = 2000
FALSE_ALARMS = np.linspace(0, 1, 101)

Draw = tuple[np.ndarray, np.ndarray]  # the interictal windows of the null, and those to test


def thresholds(count: int) -> np.ndarray:
    """Benjamini and Hochberg's, for sorted p-values."""
    return ALPHA * np.arange(1, count + 1) / count


def rank_sum(preictal: np.ndarray, interictal: np.ndarray) -> np.ndarray:
    return stats.mannwhitneyu(preictal, interictal, method="asymptotic").pvalue


def score(p: np.ndarray) -> float:
    """Equation 6."""
    return float(np.mean(thresholds(len(p)) - np.sort(p)))


def draws(groups: np.ndarray, tested: int, count: int, rng: np.random.Generator) -> Iterator[Draw]:
    """Random splits in which no group has windows on both sides. Those too small are skipped."""
    for _ in range(count):
        place = rng.permutation(groups.max() + 1)[groups]
        for_null = place <= np.sort(place)[NULL_WINDOWS - 1]
        null, rest = (rng.permutation(np.flatnonzero(side)) for side in (for_null, ~for_null))
        if len(rest) >= MIN_TEST_WINDOWS:
            yield null[:NULL_WINDOWS], rest[:tested]


def papers_alarm(null: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """For each window, less the least false discovery rate at which a component rejects the null.

    No p is below 2/101, so one component among many cannot raise it, however far out it lies.
    """
    below, above = (
        (side(null[:, None], windows)).sum(axis=0) for side in (np.less_equal, np.greater_equal)
    )
    p = np.minimum(2 * (np.minimum(below, above) + 1) / (len(null) + 1), 1)
    return -stats.false_discovery_control(p, axis=1).min(axis=1)


def distance_alarm(null: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """For each window, its farthest component, in the null's standard deviations."""
    return (abs(windows - null.mean(axis=0)) / null.std(axis=0).clip(1e-12)).max(axis=1)


class Windows(NamedTuple):
    """Of one state."""

    values: np.ndarray
    recording: np.ndarray  # of each, as a number


class Detection(NamedTuple):
    area: float  # under the ROC curve
    low: float  # the ends of its 95% interval
    high: float
    curve: np.ndarray  # at FALSE_ALARMS


def _by_recording(values: np.ndarray, recording: np.ndarray) -> np.ndarray:
    return np.array([values[recording == each].mean() for each in np.unique(recording)])


def detection(
    preictal: Windows,
    interictal: Windows,
    splits: list[Draw],
    alarm: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> Detection:
    """The mean over the splits. The interval is DeLong's, with recordings as the cases."""
    wins, losses, tested, curves = [], [], [], []
    for null, own in splits:
        both = [
            alarm(interictal.values[null], x) for x in (preictal.values, interictal.values[own])
        ]
        above = (np.sign(both[0][:, None] - both[1]) + 1) / 2
        wins.append(above.mean(axis=1))
        losses.append(above.mean(axis=0))
        tested.append(interictal.recording[own])
        truth = np.repeat([True, False], above.shape)
        curves.append(np.interp(FALSE_ALARMS, *roc_curve(truth, np.concatenate(both))[:2]))
    area = float(np.mean(wins))
    before = _by_recording(np.mean(wins, axis=0), preictal.recording)
    far = _by_recording(np.concatenate(losses), np.concatenate(tested))
    reach = 1.0
    if (freedom := len(before) + len(far) - 2) > 0:
        # A few preictal recordings can agree by chance, so they get at least the others' spread.
        spreads = [each.var(ddof=1) if len(each) > 1 else 0 for each in (before, far)]
        variance = max(spreads) / len(before) + (spreads[1] or spreads[0]) / len(far)
        reach = stats.t.ppf(0.975, freedom) * math.sqrt(variance)
    return Detection(area, max(area - reach, 0), min(area + reach, 1), np.mean(curves, axis=0))


def p_by_recording(
    preictal: Windows, interictal: Windows, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """For each component, and the least that is possible, from shuffling whole recordings.

    Each is set against the largest difference of any component (Westfall and Young 1993). Every
    recording gives equally many windows, or the shorter ones would stand out by their noise alone.
    """
    size = int(min(np.median(np.unique_counts(s.recording).counts) for s in (preictal, interictal)))
    before, far = (
        [
            own[(at := rng.integers(max(len(own) - size, 0) + 1)) : at + size].mean(axis=0)
            for own in (state.values[state.recording == r] for r in np.unique(state.recording))
            if 2 * len(own) >= size
        ]
        for state in (preictal, interictal)
    )
    means, count = np.array(before + far), len(before)
    means = (means - means.mean(axis=0)) / means.std(axis=0).clip(1e-12)
    if math.comb(len(means), count) <= SHUFFLES:
        picks = np.array(list(combinations(range(len(means)), count)))
    else:
        picks = np.array(
            [range(count), *(rng.permutation(len(means))[:count] for _ in range(SHUFFLES))]
        )
    chosen = np.zeros((len(picks), len(means)))
    np.put_along_axis(chosen, picks, 1, axis=1)
    differences = abs(chosen @ means)  # the true split comes first
    p = (differences.max(axis=1, keepdims=True) >= differences[0] - 1e-9).mean(axis=0)
    ties = 2 if 2 * count == len(means) else 1  # a split into equal halves has a mirror image
    return p, ties / len(picks)
