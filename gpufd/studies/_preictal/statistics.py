"""The statistics of Lucas et al. (2023), and those that count recordings in place of windows.

Exponents come as (n_windows, n_components). The "null" is a set of interictal windows, which the
windows that are tested are compared with.
"""

import math
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import stats
from sklearn.metrics import roc_curve

ALPHA = 0.05
NULL_WINDOWS = 100
MIN_TEST_WINDOWS = 10
SHUFFLES = 2000
FALSE_ALARM_RATES = np.linspace(0, 1, 101)

# Takes the null and some windows, and returns a score for each window: higher if more unusual.
Alarm = Callable[[np.ndarray, np.ndarray], np.ndarray]


class StateWindows(NamedTuple):
    """A patient's preictal windows, or the interictal ones."""

    values: np.ndarray
    recording: np.ndarray  # of each window, as a number


class Split(NamedTuple):
    """The indices of the interictal windows that make the null, and of those to test."""

    null: np.ndarray
    test: np.ndarray


class Roc(NamedTuple):
    """An ROC curve, and the area under it."""

    area: float
    low: float  # the ends of the area's 95% interval
    high: float
    curve: np.ndarray  # the detection rate at each of FALSE_ALARM_RATES


def fdr_thresholds(n_tests: int) -> np.ndarray:
    """Return Benjamini and Hochberg's thresholds for sorted p-values."""
    return ALPHA * np.arange(1, n_tests + 1) / n_tests


def p_by_rank_sum(preictal: np.ndarray, interictal: np.ndarray) -> np.ndarray:
    """Return each component's p-value by the paper's test, which takes windows as independent."""
    return stats.mannwhitneyu(preictal, interictal, method="asymptotic").pvalue


def compute_score(p_values: np.ndarray) -> float:
    """Return the paper's equation 6: how far the p-values lie below their thresholds on average."""
    return float(np.mean(fdr_thresholds(len(p_values)) - np.sort(p_values)))


def draw_splits(
    groups: np.ndarray, max_tested: int, n_splits: int, rng: np.random.Generator
) -> Iterator[Split]:
    """Split the interictal windows at random, with no group on both sides.

    `groups` numbers each window's group. A split that leaves too few windows to test is skipped.

    One side is the null: NULL_WINDOWS windows, which those on the other side are compared with.
    """
    for _ in range(n_splits):
        group_ranks = rng.permutation(groups.max() + 1)[groups]
        is_for_null = group_ranks <= np.sort(group_ranks)[NULL_WINDOWS - 1]
        null = rng.permutation(np.flatnonzero(is_for_null))
        rest = rng.permutation(np.flatnonzero(~is_for_null))
        if len(rest) >= MIN_TEST_WINDOWS:
            yield Split(null[:NULL_WINDOWS], rest[:max_tested])


def papers_alarm(null: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Score each window by minus the lowest false discovery rate at which a component stands out.

    No p is below 2/101, so one component among many cannot raise it, however far out it lies.

    `null` has the interictal windows that the others are compared with.
    """
    n_below = (null[:, None] <= windows).sum(axis=0)
    n_above = (null[:, None] >= windows).sum(axis=0)
    p_values = np.minimum(2 * (np.minimum(n_below, n_above) + 1) / (len(null) + 1), 1)
    return -stats.false_discovery_control(p_values, axis=1).min(axis=1)


def distance_alarm(null: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Score each window by its farthest component, in the null's standard deviations.

    `null` has the interictal windows that the others are compared with.
    """
    return (abs(windows - null.mean(axis=0)) / null.std(axis=0).clip(1e-12)).max(axis=1)


def compute_roc(
    preictal: StateWindows, interictal: StateWindows, splits: list[Split], alarm: Alarm
) -> Roc:
    """Return an alarm's mean ROC curve over the splits.

    The area's interval is DeLong's, with recordings as the cases. A window's "placement" is the
    share of its pairs with the other state in which the preictal window scores higher.
    """
    preictal_placements = []
    interictal_placements = []
    tested_recordings = []
    curves = []
    for split in splits:
        null = interictal.values[split.null]
        preictal_scores = alarm(null, preictal.values)
        interictal_scores = alarm(null, interictal.values[split.test])
        wins = (np.sign(preictal_scores[:, None] - interictal_scores) + 1) / 2  # a tie is a half
        preictal_placements.append(wins.mean(axis=1))
        interictal_placements.append(wins.mean(axis=0))
        tested_recordings.append(interictal.recording[split.test])

        is_preictal = np.repeat([True, False], wins.shape)
        scores = np.concatenate([preictal_scores, interictal_scores])
        false_alarms, detections, _ = roc_curve(is_preictal, scores)
        curves.append(np.interp(FALSE_ALARM_RATES, false_alarms, detections))

    area = float(np.mean(preictal_placements))
    margin = _compute_margin(
        _mean_by_recording(np.mean(preictal_placements, axis=0), preictal.recording),
        _mean_by_recording(
            np.concatenate(interictal_placements), np.concatenate(tested_recordings)
        ),
    )
    return Roc(area, max(area - margin, 0), min(area + margin, 1), np.mean(curves, axis=0))


def _mean_by_recording(values: np.ndarray, recording: np.ndarray) -> np.ndarray:
    """Return each recording's mean, given the number of the recording that each value is in."""
    return np.array([values[recording == number].mean() for number in np.unique(recording)])


def _compute_margin(preictal: np.ndarray, interictal: np.ndarray) -> float:
    """Return half the width of an area's 95% interval, from each recording's mean placement.

    A placement is the share of a window's pairs with the other state in which the preictal one
    scores higher. With one recording of each state, the margin is 1, which spans every area.
    """
    degrees_of_freedom = len(preictal) + len(interictal) - 2
    if degrees_of_freedom <= 0:
        return 1.0
    preictal_variance = preictal.var(ddof=1) if len(preictal) > 1 else 0
    interictal_variance = interictal.var(ddof=1) if len(interictal) > 1 else 0
    # A few preictal recordings can agree by chance, so they get at least the others' spread.
    variance = max(preictal_variance, interictal_variance) / len(preictal)
    variance += (interictal_variance or preictal_variance) / len(interictal)
    return stats.t.ppf(0.975, degrees_of_freedom) * math.sqrt(variance)


def standardise(values: np.ndarray) -> np.ndarray:
    """Return each column with a mean of 0 and a standard deviation of 1, unless it is constant."""
    return (values - values.mean(axis=0)) / values.std(axis=0).clip(1e-12)


def p_by_largest_difference(differences: np.ndarray) -> np.ndarray:
    """Return each component's p-value, corrected by max-T permutation (Westfall and Young 1993).

    The absolute differences are (n_labellings, n_components), with the true labelling first.
    """
    return (differences.max(axis=1, keepdims=True) >= differences[0] - 1e-9).mean(axis=0)


def p_by_recording(
    preictal: StateWindows, interictal: StateWindows, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Return each component's corrected p-value from shuffling recordings, and the least possible.

    Every recording gives equally many windows, or the shorter ones would stand out by their noise.
    """
    usual_counts = [
        np.median(np.unique_counts(state.recording).counts) for state in (preictal, interictal)
    ]
    n_windows = int(min(usual_counts))
    preictal_means = _draw_recording_means(preictal, n_windows, rng)
    interictal_means = _draw_recording_means(interictal, n_windows, rng)
    means = standardise(np.array(preictal_means + interictal_means))
    n_preictal = len(preictal_means)
    n_recordings = len(means)

    # Each labelling lists the recordings that count as preictal. The true one comes first.
    if math.comb(n_recordings, n_preictal) <= SHUFFLES:
        labellings = np.array(list(combinations(range(n_recordings), n_preictal)))
    else:
        shuffled = [rng.permutation(n_recordings)[:n_preictal] for _ in range(SHUFFLES)]
        labellings = np.array([np.arange(n_preictal), *shuffled])
    is_preictal = np.zeros((len(labellings), n_recordings))
    np.put_along_axis(is_preictal, labellings, 1, axis=1)
    p_values = p_by_largest_difference(abs(is_preictal @ means))
    n_ties = 2 if 2 * n_preictal == n_recordings else 1  # equal halves can be swapped
    return p_values, n_ties / len(labellings)


def _draw_recording_means(
    state: StateWindows, n_windows: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """Return the mean of a random run of `n_windows` in each recording that has half as many."""
    means = []
    for number in np.unique(state.recording):
        values = state.values[state.recording == number]
        if 2 * len(values) >= n_windows:
            start = rng.integers(max(len(values) - n_windows, 0) + 1)
            means.append(values[start : start + n_windows].mean(axis=0))
    return means
