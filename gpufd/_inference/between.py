"""Tests of what differs between participants: by group, or along a number, with covariates.

Values are (n_cells, n_tests), where a cell is one participant at one level. A missing one is NaN.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy import linalg, stats

from gpufd._inference import permutation
from gpufd._inference.permutation import MIN_IN_A_TEST, Block, Effects, FStatistics, PValues

RANK_TOLERANCE = 1e-8
MIN_RESIDUAL_DF = 3


class _Scheme(Enum):
    """A statistic, and a way to resample it."""

    POOLED = auto()  # the ordinary F, by Freedman–Lane permutation (Winkler et al. 2014)
    ROBUST = auto()  # an F that allows for unequal variances, by the same
    RESCALED = auto()  # that F, with standardised residuals permuted and given each group's SD
    FLIPPED = auto()  # the ordinary F, with the residuals' signs flipped (the wild bootstrap)


class _Regression:
    """The least-squares fit of an effect and of covariates, for one set of participants."""

    def __init__(self, effect: np.ndarray, covariates: np.ndarray, groups: np.ndarray) -> None:
        """`effect` and `covariates` have a row for each participant, and `groups` a number."""
        nuisance = np.column_stack([np.ones(len(groups)), covariates])
        self._nuisance_basis = linalg.orth(nuisance, RANK_TOLERANCE)
        self.effect = self.remove_covariates(effect)
        directions, sizes, _ = np.linalg.svd(self.effect, full_matrices=False)
        self._effect_basis = directions[:, sizes > RANK_TOLERANCE * np.linalg.norm(effect)]
        self._basis = np.hstack([self._effect_basis, self._nuisance_basis])
        self.effect_df = self._effect_basis.shape[1]
        self.residual_df = len(groups) - self._basis.shape[1]
        self._members = np.array([groups == group for group in np.unique(groups)], float)
        self._freedom = (1 - (self._basis**2).sum(axis=1)).clip(RANK_TOLERANCE)  # 1 - leverage
        self.group_df = self._members @ self._freedom

    @property
    def is_possible(self) -> bool:
        """Whether the covariates leave the effect, and enough participants to test it."""
        has_whole_effect = self.effect_df == self.effect.shape[1]
        return has_whole_effect and self.residual_df >= MIN_RESIDUAL_DF

    def remove_covariates(self, y: np.ndarray) -> np.ndarray:
        """Return what the mean and the covariates do not explain."""
        return y - self._nuisance_basis @ (self._nuisance_basis.T @ y)

    def residuals(self, y: np.ndarray) -> np.ndarray:
        """Return what the whole model does not explain."""
        return y - self._basis @ (self._basis.T @ y)

    def group_variances(self, y: np.ndarray) -> np.ndarray:
        """Return the residuals' variances, as (n_groups, n_tests)."""
        return self._members @ self.residuals(y) ** 2 / self.group_df[:, None]

    def resample(self, y: np.ndarray, draws: np.ndarray, scheme: _Scheme) -> FStatistics:
        """Return the statistic for each draw: an order of the participants, or their signs."""
        adjusted = self.remove_covariates(y)
        # What is left of a constant is rounding, and no effect.
        adjusted[:, (adjusted**2).sum(axis=0) <= permutation.ROUNDING * (y**2).sum(axis=0)] = 0
        unit_scales = np.ones((len(self._members), y.shape[1]))
        if scheme is not _Scheme.RESCALED:
            return self._compute_f(adjusted, unit_scales, draws, scheme)

        scales = np.sqrt(self.group_variances(y))
        expected = np.sqrt(self._freedom)[:, None] * (self._members.T @ scales)
        standardised = np.divide(self.residuals(y), expected, np.zeros_like(y), where=expected > 0)
        resampled = self._compute_f(standardised, scales, draws, scheme)
        observed = self._compute_f(adjusted, unit_scales, draws[:1], scheme)
        resampled.f[0] = observed.f[0]
        return resampled

    def _compute_f(
        self, y: np.ndarray, scales: np.ndarray, draws: np.ndarray, scheme: _Scheme
    ) -> FStatistics:
        """Return F for permuted values, each multiplied by the scale of the group that it lands in.

        The denominator is a weighted sum of squared residuals. The robust weights (HC2) make F the
        square of Welch's t for two groups, and Brown and Forsythe's F for more. The model's rows
        are permuted in place of the values, so that every sum is a product of matrices.
        """
        weights = (self._effect_basis**2).sum(axis=1) / self._freedom / self.effect_df
        is_pooled = scheme in (_Scheme.POOLED, _Scheme.FLIPPED)
        if is_pooled:
            weights = np.full(len(y), 1 / self.residual_df)

        def rearrange(row: np.ndarray) -> np.ndarray:
            """Return a row for each resample: `row` with its signs flipped, or else permuted."""
            return row * draws if scheme is _Scheme.FLIPPED else row[draws]

        def project(row_weights: np.ndarray, scale: np.ndarray) -> np.ndarray:
            """Return the weighted sums with the basis, as (n_columns, n_resamples, n_tests)."""
            scaled = y * scale
            return np.array([rearrange(row_weights * column) @ scaled for column in self._basis.T])

        groups = list(zip(self._members, scales, strict=True))
        coefficients = np.sum([project(members, scale) for members, scale in groups], axis=0)
        variances = []
        for members, scale in groups:
            group_weights = weights * members
            gram = self._basis.T @ (group_weights[:, None] * self._basis)
            cross = np.tensordot(gram, coefficients, 1) - 2 * project(group_weights, scale)
            squares = abs(rearrange(group_weights)) @ (y * scale) ** 2
            variance = squares + (coefficients * cross).sum(axis=0)
            variances.append(np.maximum(variance, permutation.ROUNDING * squares))

        explained = (coefficients[: self.effect_df] ** 2).sum(axis=0) / self.effect_df
        with np.errstate(all="ignore"):
            f = np.nan_to_num(explained / np.sum(variances, axis=0))
        # These are Satterthwaite's degrees of freedom for equal variances. Welch's, which follow
        # the data, would cost a small group most of its power.
        shares = self._members @ (weights * self._freedom)
        df = (
            self.residual_df if is_pooled else shares.sum() ** 2 / (shares**2 / self.group_df).sum()
        )
        return FStatistics(f, self.effect_df, np.full(y.shape[1], df))


@dataclass(frozen=True)
class BetweenModel:
    """Participants who each have one cell."""

    cells: np.ndarray  # of each participant
    effect: np.ndarray  # (n_participants, n_columns): a number, or marks of all groups but one
    groups: np.ndarray  # of each participant, from 0. A correlation has one group
    covariates: np.ndarray  # (n_participants, n_columns)

    @classmethod
    def of_groups(
        cls, cells: np.ndarray, groups: np.ndarray, n_groups: int, covariates: np.ndarray
    ) -> "BetweenModel":
        """Return the model of a difference among groups."""
        return cls(cells, np.eye(n_groups)[groups, 1:], groups, covariates)

    @classmethod
    def of_numbers(
        cls, cells: np.ndarray, numbers: np.ndarray, covariates: np.ndarray
    ) -> "BetweenModel":
        """Return the model of a correlation with a number that each participant has."""
        centred = numbers - numbers.mean()
        return cls(cells, centred[:, None], np.zeros(len(cells), int), covariates)

    @property
    def _is_correlation(self) -> bool:
        """Whether the effect is of a number. `of_numbers` puts all participants in group 0."""
        return not self.groups.any()

    @property
    def is_possible(self) -> bool:
        """Whether the covariates leave the effect, and enough participants to test it."""
        return _Regression(self.effect, self.covariates, self.groups).is_possible

    @property
    def smallest_possible_p(self) -> float:
        """The smallest p-value that permuting this many participants can give."""
        sizes = np.unique(self.effect, axis=0, return_counts=True)[1].tolist()
        n_ties = math.prod(map(math.factorial, sizes))
        if not self._is_correlation:  # groups of equal size can be swapped
            n_ties *= math.prod(map(math.factorial, Counter(sizes).values()))
        return n_ties / math.factorial(len(self.cells))

    def _count_by_group(self, has_value: np.ndarray) -> np.ndarray:
        """Return (n_groups, n_tests)."""
        groups = range(self.groups.max() + 1)
        return np.array([has_value[self.cells[self.groups == i]].sum(axis=0) for i in groups])

    def count(self, has_value: np.ndarray) -> np.ndarray:
        """Return the number of participants in each test's smallest group."""
        return self._count_by_group(has_value).min(axis=0)

    def can_test(self, has_value: np.ndarray) -> np.ndarray:
        """Return for each test whether most of each group has it."""
        counts = self._count_by_group(has_value)
        is_most = 2 * counts > np.bincount(self.groups)[:, None]
        return (is_most & (counts >= MIN_IN_A_TEST)).all(axis=0)

    def _fit_by_presence(
        self, values: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, _Regression]]:
        """Yield each mask of participants with values, its tests, and its fit if there is one."""
        for is_present, tests in permutation.split_by_presence(np.isfinite(values[self.cells])):
            if is_present.sum() < MIN_IN_A_TEST:
                continue
            regression = _Regression(
                self.effect[is_present], self.covariates[is_present], self.groups[is_present]
            )
            if regression.is_possible:
                yield is_present, tests, regression

    def _resample(self, values: np.ndarray, draws: np.ndarray, scheme: _Scheme) -> Iterator[Block]:
        """Yield the statistics of all tests, for each order of the participants, or their signs."""
        for is_present, tests, regression in self._fit_by_presence(values):
            if scheme is _Scheme.FLIPPED:
                restricted = draws[:, is_present]
            else:
                restricted = permutation.restrict_orders(draws, is_present)
            for block in permutation.split_into_blocks(tests):
                y = values[np.ix_(self.cells[is_present], block)]
                yield block, regression.resample(y, restricted, scheme)

    def nominal_p(self, values: np.ndarray) -> np.ndarray:
        """Return each test's p-value by the ordinary F, with no permutation."""
        p = np.full(values.shape[1], np.nan)
        unchanged = np.arange(len(self.cells))[None]
        for tests, statistics in self._resample(values, unchanged, _Scheme.POOLED):
            p[tests] = statistics.nominal_p()
        return p

    def p_values(self, values: np.ndarray, rng: np.random.Generator) -> PValues:
        """Return p-values from permuting the participants.

        Permuting is exact if all vary alike. So a finding must also survive a second scheme, in
        which the spread may change with the group or the number.
        """
        orders = permutation.draw_orders(len(self.cells), rng)
        schemes = {_Scheme.ROBUST: orders, _Scheme.RESCALED: orders}
        if self._is_correlation:
            signs = permutation.draw_signs(len(self.cells), rng)
            schemes = {_Scheme.POOLED: orders, _Scheme.FLIPPED: signs}
        by_scheme = [
            permutation.compute_p_values(self._resample(values, draws, scheme), values.shape[1])
            for scheme, draws in schemes.items()
        ]
        return permutation.take_stricter(by_scheme)

    def effects(self, values: np.ndarray) -> Effects:
        """Return Pearson's r, Cohen's d, or for several groups eta squared, all as adjusted."""
        columns = np.full((len(Effects._fields), values.shape[1]), np.nan)
        for is_present, tests, regression in self._fit_by_presence(values):
            y = values[np.ix_(self.cells[is_present], tests)]
            with np.errstate(all="ignore"):
                columns[:, tests] = self._compute_effects(regression, y, self.groups[is_present])
        return Effects(*columns)

    def _compute_effects(self, fit: _Regression, y: np.ndarray, groups: np.ndarray) -> Effects:
        """Return the effects of tests that have the same participants."""
        adjusted = fit.remove_covariates(y)
        if fit.effect_df > 1:
            explained = 1 - (fit.residuals(y) ** 2).sum(axis=0) / (adjusted**2).sum(axis=0)
            missing = np.full_like(explained, np.nan)
            return Effects(explained, missing, missing, missing)

        x = fit.effect[:, 0]
        slope = x @ adjusted / (x @ x)
        if self._is_correlation:
            r = (slope * np.sqrt(x @ x / (adjusted**2).sum(axis=0))).clip(-1, 1)
            margin = stats.norm.ppf(0.975) / math.sqrt(fit.residual_df - 1)  # of Fisher's z
            low, high = np.tanh(np.add.outer([-margin, margin], np.arctanh(r)))
            return Effects(r, low, high, slope)

        # The interval is Bonett's (2008), which does not take the groups' variances to be equal.
        variances = fit.group_variances(y)
        mean_variance = variances.mean(axis=0)
        d = slope / np.sqrt(mean_variance)
        parts = (np.bincount(groups, x**2) / (x @ x) ** 2)[:, None] * variances
        df = parts.sum(axis=0) ** 2 / ((1 / fit.group_df) @ parts**2)
        from_scale = d**2 * ((1 / fit.group_df) @ variances**2) / (8 * mean_variance**2)
        margins = stats.t.ppf(0.975, df) * np.sqrt(parts.sum(axis=0) / mean_variance + from_scale)
        return Effects(d, d - margins, d + margins, slope)
