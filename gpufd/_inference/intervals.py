"""Confidence intervals that count patients, since one patient's seizures resemble each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

MIN_PATIENTS = 3


class Interval(NamedTuple):
    """A 95% confidence interval. Its ends are NaN where there are too few patients."""

    low: float
    high: float

    @property
    def sign(self) -> int:
        """1 if it lies wholly above zero, -1 if wholly below, and otherwise 0."""
        return int(self.low > 0) - int(self.high < 0)


def _sum_by_patient(values: np.ndarray, patients: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the sum and the number of each patient's values."""
    patient_numbers = np.unique(patients, return_inverse=True)[1]
    return np.bincount(patient_numbers, values), np.bincount(patient_numbers)


def patient_means(values: np.ndarray, patients: Sequence[str]) -> np.ndarray:
    """Return each patient's mean. `patients` names the patient of each value."""
    sums, counts = _sum_by_patient(values, patients)
    return sums / counts


def mean_interval(values: np.ndarray, patients: Sequence[str]) -> Interval:
    """Return the interval of the mean, from a jackknife of whole patients.

    That is Student's interval if all have equally many values. Where one has most of them, nothing
    shows how far off that one is, so it is widened to cover the interval of the patients' means.
    """
    sums, counts = _sum_by_patient(values, patients)
    n_patients = len(sums)
    if n_patients < MIN_PATIENTS:
        return Interval(np.nan, np.nan)
    means_without_one = (sums.sum() - sums) / (counts.sum() - counts)
    variance = (n_patients - 1) * np.mean((means_without_one - values.mean()) ** 2)
    centres = np.array([values.mean(), np.mean(sums / counts)])
    standard_errors = np.array([np.sqrt(variance), stats.sem(sums / counts)])
    margins = stats.t.ppf(0.975, n_patients - 1) * standard_errors
    return Interval(min(centres - margins), max(centres + margins))


def count_effective_patients(patients: np.ndarray) -> int:
    """Return how many patients with equally many cases would be worth as much (Kish 1965)."""
    counts = np.unique_counts(patients).counts
    return round(counts.sum() ** 2 / (counts**2).sum())


def cross_validated_interval(values: np.ndarray, patients: Sequence[str]) -> Interval:
    """Return the interval of the mean of scores from cross-validation.

    The models were trained on each other's patients, and so err together. That about doubles the
    variance of their mean (Nadeau and Bengio 2003).
    """
    low, high = mean_interval(values, patients)
    # This is their sqrt(1 + n * n_test / n_train), with one value tested at a time.
    widening = np.sqrt(1 + len(values) / max(len(values) - 1, 1))
    margin = (high - low) / 2 * widening
    return Interval(values.mean() - margin, values.mean() + margin)


def share_interval(share: float, count: int) -> Interval:
    """Return Wilson's interval of a proportion among `count` independent cases."""
    wilson = stats.binomtest(round(share * count), count).proportion_ci(method="wilson")
    return Interval(min(wilson.low, share), max(wilson.high, share))


def signed_rank_p(differences: np.ndarray) -> float:
    """Return the p-value of Wilcoxon's signed-rank test, or NaN if all differences are zero."""
    if not np.count_nonzero(differences):
        return np.nan
    return float(stats.wilcoxon(differences).pvalue)
