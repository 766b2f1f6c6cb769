"""The statistics of Lucas et al. (2023). Exponents come as (window, component)."""

from collections.abc import Iterator

import numpy as np
from scipy import stats
from sklearn.metrics import roc_auc_score, roc_curve

ALPHA = 0.05
NULL_WINDOWS, FEWEST_TEST_WINDOWS = 100, 10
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
        if len(rest) >= FEWEST_TEST_WINDOWS:
            yield null[:NULL_WINDOWS], rest[:tested]


def _least_rate(null: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """For each window, the least false discovery rate at which some component rejects the null."""
    below, above = (
        (side(null[:, None], windows)).sum(axis=0) for side in (np.less_equal, np.greater_equal)
    )
    p = np.minimum(2 * (np.minimum(below, above) + 1) / (len(null) + 1), 1)
    return stats.false_discovery_control(p, axis=1).min(axis=1)


def detection(preictal: np.ndarray, interictal: np.ndarray, draw: Draw) -> tuple[float, np.ndarray]:
    """The area under the ROC curve, and the curve at FALSE_ALARMS."""
    null, tested = (interictal[windows] for windows in draw)
    alarm = -_least_rate(null, np.vstack([preictal, tested]))
    truth = np.arange(len(alarm)) < len(preictal)
    false_alarms, detections, _ = roc_curve(truth, alarm)
    return float(roc_auc_score(truth, alarm)), np.interp(FALSE_ALARMS, false_alarms, detections)
