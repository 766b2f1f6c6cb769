"""Effect sizes and permutation tests for the difference between two levels, A and B."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

ALPHA = 0.05
PERMUTATIONS = 4999
MIN_IN_A_TEST = 3  # patients, at each level
MAX_VALUES_PER_BATCH = 2**21  # bounds the memory that permuted samples take


class _Moments(NamedTuple):
    """A sample's size, mean and unbiased variance."""

    size: np.ndarray
    mean: np.ndarray
    variance: np.ndarray


class Effects(NamedTuple):
    """The size of the difference in each test. It is NaN where there are too few patients."""

    difference: np.ndarray  # B minus A
    cohens_d: np.ndarray  # the same in standard deviations
    margin: np.ndarray  # half the width of the 95% interval of Cohen's d


class PValues(NamedTuple):
    """The p-values of each test. They are NaN where there are too few patients."""

    uncorrected: np.ndarray
    corrected: np.ndarray  # for the family-wise error of all the tests


def _compute_moments(x: np.ndarray, axis: int) -> _Moments:
    """Return the moments along an axis, ignoring NaN."""
    size = np.isfinite(x).sum(axis)
    mean = np.nansum(x, axis) / size
    deviations = x - np.expand_dims(mean, axis)
    return _Moments(size, mean, np.nansum(deviations**2, axis) / (size - 1))


def _compute_absolute_t(*samples: np.ndarray, axis: int) -> np.ndarray:
    """Return |t|: Student's for one sample, or Welch's for two, whose variances may differ."""
    with np.errstate(all="ignore"):
        moments = [_compute_moments(sample, axis) for sample in samples]
        difference = moments[0].mean - (moments[1].mean if len(moments) > 1 else 0)
        standard_error = np.sqrt(sum(sample.variance / sample.size for sample in moments))
        return np.nan_to_num(abs(difference) / standard_error)


class Contrast(NamedTuple):
    """Patients' values at two levels, for many tests at once. A missing value is NaN."""

    first: np.ndarray  # (n_patients, n_tests), at level A
    second: np.ndarray  # at level B
    is_paired: bool
    used: np.ndarray  # a mask of these patients among all that were offered

    @classmethod
    def between(cls, values: np.ndarray) -> "Contrast":
        """Choose a paired or an unpaired design for values of shape (2, n_patients, n_tests).

        It is paired unless the patients who have only one level make two larger groups.
        """
        has_first, has_second = np.isfinite(values).any(axis=2)
        both = has_first & has_second
        only_first = has_first & ~both
        only_second = has_second & ~both
        smaller_group = min(only_first.sum(), only_second.sum())
        if both.sum() >= max(1, smaller_group):
            return cls(values[0, both], values[1, both], is_paired=True, used=both)
        used = only_first | only_second
        return cls(values[0, only_first], values[1, only_second], is_paired=False, used=used)

    @property
    def _samples(self) -> tuple[np.ndarray, ...]:
        """What is tested: the paired differences, or the two groups with B first."""
        return (self.second - self.first,) if self.is_paired else (self.second, self.first)

    @property
    def counts(self) -> np.ndarray:
        """The number of patients in each test: those with both levels, or the smaller group."""
        return np.min([np.isfinite(sample).sum(axis=0) for sample in self._samples], axis=0)

    @property
    def smallest_possible_p(self) -> float:
        """The smallest p-value that permuting this many patients can give."""
        n_first = len(self.first)
        n_second = len(self.second)
        if self.is_paired:
            return 2 / 2**n_first
        n_ties = 2 if n_first == n_second else 1  # equal groups can be swapped
        return n_ties / math.comb(n_first + n_second, n_first)

    def effects(self) -> Effects:
        """Return the size of the difference in each test."""
        with np.errstate(all="ignore"):
            moments = [_compute_moments(sample, 0) for sample in self._samples]
            sizes, means, variances = np.swapaxes(moments, 0, 1)
            difference = means[0] - (0 if self.is_paired else means[1])
            cohens_d = difference / np.sqrt(variances.mean(axis=0))
            variance_of_d = (1 / sizes).sum(axis=0) + cohens_d**2 / (2 * sizes.sum(axis=0))
            margin = stats.t.ppf(0.975, (sizes - 1).sum(axis=0)) * np.sqrt(variance_of_d)
        is_testable = self.counts >= MIN_IN_A_TEST
        return Effects(*np.where(is_testable, [difference, cohens_d, margin], np.nan))

    def p_values(self, rng: np.random.Generator) -> PValues:
        """Return permutation p-values, also corrected by max-T (Westfall and Young 1993)."""
        is_testable = self.counts >= MIN_IN_A_TEST
        test = stats.permutation_test(
            [sample[:, is_testable] for sample in self._samples],
            _compute_absolute_t,
            permutation_type="samples" if self.is_paired else "independent",
            vectorized=True,
            n_resamples=PERMUTATIONS,
            batch=max(1, MAX_VALUES_PER_BATCH // self.first.size),
            alternative="greater",
            rng=rng,
        )
        max_t = test.null_distribution.max(axis=1, keepdims=True)
        # The factor keeps rounding from breaking a tie with the true statistic.
        n_as_large = (max_t >= test.statistic * (1 - 1e-9)).sum(axis=0)
        # An exact test includes the true labels. Among random permutations they count as one more.
        n_extra = int(len(max_t) == PERMUTATIONS)

        uncorrected = np.full(len(is_testable), np.nan)
        corrected = np.full(len(is_testable), np.nan)
        uncorrected[is_testable] = test.pvalue
        corrected[is_testable] = (n_as_large + n_extra) / (len(max_t) + n_extra)
        return PValues(uncorrected, corrected)
