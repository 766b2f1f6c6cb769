"""Confidence intervals that count patients, since one patient's seizures resemble each other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

MIN_PATIENTS = 3
RESAMPLES = 2000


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


def mean_interval(
    values: np.ndarray, patients: Sequence[str], rng: np.random.Generator
) -> Interval:
    """Return the interval of the mean, from a bootstrap of whole patients.

    It uses Student's t, since the bootstrap's percentiles are too narrow for few patients.
    """
    sums, counts = _sum_by_patient(values, patients)
    n_patients = len(sums)
    if n_patients < MIN_PATIENTS:
        return Interval(np.nan, np.nan)
    drawn = rng.integers(n_patients, size=(RESAMPLES, n_patients))
    resampled_means = sums[drawn].sum(axis=1) / counts[drawn].sum(axis=1)
    bias_correction = np.sqrt(n_patients / (n_patients - 1))
    margin = stats.t.ppf(0.975, n_patients - 1) * resampled_means.std() * bias_correction
    return Interval(values.mean() - margin, values.mean() + margin)


def cross_validated_interval(
    values: np.ndarray, patients: Sequence[str], rng: np.random.Generator
) -> Interval:
    """Return the interval of the mean of scores from cross-validation.

    The models were trained on each other's patients, and so err together. That about doubles the
    variance of their mean (Nadeau and Bengio 2003).
    """
    low, high = mean_interval(values, patients, rng)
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
