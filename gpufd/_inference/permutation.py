"""Turns resampled statistics into p-values that are corrected for many tests."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

ALPHA = 0.05
PERMUTATIONS = 4999
MIN_IN_A_TEST = 3  # participants, at each level
TESTS_PER_BLOCK = 32  # bounds the memory that resampled statistics take
TIE = 1e-7  # the relative difference within which two statistics count as equal
ROUNDING = 1e-12  # the share of a sum of squares below which what is left of it is rounding


class FStatistics(NamedTuple):
    """F statistics as (n_resamples, n_tests). The first row is that of the data as they are."""

    f: np.ndarray
    numerator_df: int
    denominator_df: np.ndarray  # of each test

    def nominal_p(self) -> np.ndarray:
        """Return the p-values of the first row, by the F distribution."""
        return special.fdtrc(self.numerator_df, self.denominator_df, self.f[0])

    def smallest_p(self) -> np.ndarray:
        """Return each row's smallest p-value by the F distribution."""
        by_df = [
            special.fdtrc(self.numerator_df, df, self.f[:, self.denominator_df == df].max(axis=1))
            for df in np.unique(self.denominator_df)
        ]
        return np.min(by_df, axis=0)


class PValues(NamedTuple):
    """The p-values of each test. They are NaN where it could not be done."""

    uncorrected: np.ndarray
    corrected: np.ndarray  # for the family-wise error of all the tests


class Effects(NamedTuple):
    """The size of the effect in each test. What a design does not give is NaN."""

    size: np.ndarray  # standardised
    low: np.ndarray  # the ends of its 95% interval
    high: np.ndarray
    difference: np.ndarray  # B minus A, or a slope, in the values' own unit


Block = tuple[np.ndarray, FStatistics]  # the indices of some tests, and their statistics


def split_by_presence(is_present: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each mask of participants that occurs in (n_participants, n_tests), with its tests."""
    masks, mask_of_test = np.unique(is_present.T, axis=0, return_inverse=True)
    for number, mask in enumerate(masks):
        yield mask, np.flatnonzero(mask_of_test.ravel() == number)


def split_into_blocks(tests: np.ndarray) -> list[np.ndarray]:
    """Split the indices of tests into blocks that are small enough to resample at once."""
    return np.split(tests, range(TESTS_PER_BLOCK, len(tests), TESTS_PER_BLOCK))


def draw_orders(n_items: int, rng: np.random.Generator) -> np.ndarray:
    """Return permutations as (n_resamples, n_items), the first of which changes nothing."""
    orders = np.tile(np.arange(n_items), (PERMUTATIONS + 1, 1))
    orders[1:] = rng.permuted(orders[1:], axis=1)
    return orders


def restrict_orders(orders: np.ndarray, is_present: np.ndarray) -> np.ndarray:
    """Return permutations of the items that are present, as like the given ones as can be.

    An item that would go to an absent one's place goes where that one would. So tests with
    different participants stay correlated, and each keeps the sizes of its groups.
    """
    places = orders[:, is_present]
    while (is_vacant := ~is_present[places]).any():
        places = np.where(is_vacant, np.take_along_axis(orders, places, axis=1), places)
    return (np.cumsum(is_present) - 1)[places]


def draw_signs(n_items: int, rng: np.random.Generator) -> np.ndarray:
    """Return signs as (n_resamples, n_items), first all positive. Few items get every choice."""
    if 2**n_items <= PERMUTATIONS:
        is_flipped = np.arange(2**n_items)[:, None] >> np.arange(n_items) & 1
    else:
        is_flipped = rng.integers(2, size=(PERMUTATIONS + 1, n_items))
        is_flipped[0] = 0
    return 1.0 - 2 * is_flipped


def compute_p_values(blocks: Iterable[Block], n_tests: int) -> PValues:
    """Return permutation p-values, also corrected by min-P (Westfall and Young 1993).

    Each test's nominal p-value is set against the smallest of all tests in each resample. That
    is max-T where all have the same participants. Elsewhere the largest statistic would mostly come
    from the tests that have few.
    """
    uncorrected = np.full(n_tests, np.nan)
    nominal = np.full(n_tests, np.nan)
    smallest = np.ones(1)
    for tests, statistics in blocks:
        uncorrected[tests] = (statistics.f >= statistics.f[0] * (1 - TIE)).mean(axis=0)
        nominal[tests] = statistics.nominal_p()
        smallest = np.minimum(smallest, statistics.smallest_p())
    n_as_small = np.sort(smallest).searchsorted(nominal * (1 + TIE), side="right")
    return PValues(uncorrected, np.maximum(n_as_small / len(smallest), uncorrected))


def take_stricter(by_scheme: Sequence[PValues]) -> PValues:
    """Return the first scheme's p-values, with the largest corrected ones of all the schemes.

    Those hold if the assumptions of any one scheme do.
    """
    corrected = np.max([p_values.corrected for p_values in by_scheme], axis=0)
    return PValues(by_scheme[0].uncorrected, corrected)
