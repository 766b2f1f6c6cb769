"""The difference between two levels in each of many tests, and how sure it is."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

ALPHA = 0.05
PERMUTATIONS = 4999
MIN_IN_A_TEST = 3  # patients, at each level


def _moments(x: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The count, mean and variance of what is not NaN."""
    count = np.isfinite(x).sum(axis)
    mean = np.nansum(x, axis) / count
    return count, mean, np.nansum((x - np.expand_dims(mean, axis)) ** 2, axis) / (count - 1)


def _size_of_t(*samples: np.ndarray, axis: int) -> np.ndarray:
    """Student's of one sample, or Welch's of two, which a noisier group does not mislead."""
    with np.errstate(all="ignore"):
        each = [_moments(sample, axis) for sample in samples]
        difference = each[0][1] - (each[1][1] if len(each) > 1 else 0)
        return np.nan_to_num(abs(difference) / np.sqrt(sum(v / n for n, _, v in each)))


class Contrast(NamedTuple):
    first: np.ndarray  # (patient, test), at level A
    second: np.ndarray  # at level B
    is_paired: bool
    used: np.ndarray  # whether each of all the patients is among these

    @classmethod
    def between(cls, values: np.ndarray) -> "Contrast":
        """Of (level, patient, test). It is paired unless more patients have only one level."""
        has_first, has_second = np.isfinite(values).any(axis=2)
        both = has_first & has_second
        only_first, only_second = has_first & ~both, has_second & ~both
        if both.sum() >= max(1, min(only_first.sum(), only_second.sum())):
            return cls(values[0, both], values[1, both], True, both)
        return cls(values[0, only_first], values[1, only_second], False, only_first | only_second)

    @property
    def _samples(self) -> tuple[np.ndarray, ...]:
        return (self.second - self.first,) if self.is_paired else (self.second, self.first)

    @property
    def counts(self) -> np.ndarray:
        """Of the patients in each test: those that have both levels, or the smaller group."""
        return np.min([np.isfinite(sample).sum(axis=0) for sample in self._samples], axis=0)

    @property
    def least_p(self) -> float:
        """That so many patients could give."""
        a, b = len(self.first), len(self.second)
        return 2 / 2**a if self.is_paired else (2 if a == b else 1) / math.comb(a + b, a)

    def effects(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """B less A, that in standard deviations (Cohen's d), and half of d's 95% interval."""
        with np.errstate(all="ignore"):
            counts, means, variances = np.swapaxes([_moments(x, 0) for x in self._samples], 0, 1)
            difference = means[0] - (0 if self.is_paired else means[1])
            d = difference / np.sqrt(variances.mean(axis=0))
            error = np.sqrt((1 / counts).sum(axis=0) + d**2 / (2 * counts.sum(axis=0)))
            reach = stats.t.ppf(0.975, (counts - 1).sum(axis=0)) * error
        found = np.where(self.counts >= MIN_IN_A_TEST, [difference, d, reach], np.nan)
        return found[0], found[1], found[2]

    def p_values(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each test's own, and corrected for all by the largest t (Westfall and Young 1993)."""
        testable = self.counts >= MIN_IN_A_TEST
        found = stats.permutation_test(
            [sample[:, testable] for sample in self._samples],
            _size_of_t,
            permutation_type="samples" if self.is_paired else "independent",
            vectorized=True,
            n_resamples=PERMUTATIONS,
            batch=max(1, 2**21 // self.first.size),
            alternative="greater",
            rng=rng,
        )
        largest = found.null_distribution.max(axis=1, keepdims=True)
        drawn = int(len(largest) == PERMUTATIONS)  # and then the true labels count as one more
        as_large = (largest >= found.statistic * (1 - 1e-9)).sum(axis=0)
        p = np.full((2, len(testable)), np.nan)
        p[:, testable] = found.pvalue, (as_large + drawn) / (len(largest) + drawn)
        return p[0], p[1]
