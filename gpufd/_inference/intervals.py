"""Intervals that count patients, since one patient's seizures resemble each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

MIN_PATIENTS = 3
RESAMPLES = 2000


class Interval(NamedTuple):
    """Of 95%. Its ends are NaN where there are too few patients."""

    low: float
    high: float

    @property
    def sign(self) -> int:
        """0 unless it lies wholly on one side of zero."""
        return int(self.low > 0) - int(self.high < 0)


def _totals(values: np.ndarray, patients: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    numbers = np.unique(patients, return_inverse=True)[1]
    return np.bincount(numbers, values), np.bincount(numbers)


def patient_means(values: np.ndarray, patients: Sequence[str]) -> np.ndarray:
    return np.divide(*_totals(values, patients))


def mean_interval(
    values: np.ndarray, patients: Sequence[str], rng: np.random.Generator
) -> Interval:
    """From resampling whole patients. It uses t, since percentiles of so few are too narrow."""
    sums, counts = _totals(values, patients)
    if (count := len(sums)) < MIN_PATIENTS:
        return Interval(np.nan, np.nan)
    drawn = rng.integers(count, size=(RESAMPLES, count))
    error = (sums[drawn].sum(axis=1) / counts[drawn].sum(axis=1)).std()
    reach = stats.t.ppf(0.975, count - 1) * error * np.sqrt(count / (count - 1))
    return Interval(values.mean() - reach, values.mean() + reach)


def cross_validated_interval(
    values: np.ndarray, patients: Sequence[str], rng: np.random.Generator
) -> Interval:
    """For scores of models that were trained on each other's patients, and so err together.

    That about doubles the variance of their mean (Nadeau and Bengio 2003).
    """
    low, high = mean_interval(values, patients, rng)
    reach = (high - low) / 2 * np.sqrt(1 + len(values) / max(len(values) - 1, 1))
    return Interval(values.mean() - reach, values.mean() + reach)


def share_interval(share: float, count: int) -> Interval:
    """Wilson's, for this many independent cases."""
    found = stats.binomtest(round(share * count), count).proportion_ci(method="wilson")
    return Interval(min(found.low, share), max(found.high, share))


def signed_rank_p(differences: np.ndarray) -> float:
    return float(stats.wilcoxon(differences).pvalue) if np.count_nonzero(differences) else np.nan
