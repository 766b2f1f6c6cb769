"""Tests of what changes within participants: between levels, or along a number.

Values are (n_cells, n_tests), where a cell is one participant at one level. A missing one is NaN.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, stats

from gpufd._inference import permutation
from gpufd._inference.permutation import MIN_IN_A_TEST, Block, Effects, FStatistics, PValues

PRECISION = 1e-6  # of stored values, relative to their size. A smaller change is none


def _compute_f(sums: np.ndarray, scores: np.ndarray) -> FStatistics:
    """Return the F of repeated measures, which for one score is the square of Student's t.

    `scores` is (n_scores, n_participants, n_tests), and `sums` has their resampled sums over the
    participants, as (n_scores, n_resamples, n_tests).
    """
    n_participants = np.isfinite(scores[0]).sum(axis=0)
    total = np.nansum(scores**2, axis=(0, 1))
    with np.errstate(all="ignore"):
        explained = (sums**2).sum(axis=0) / n_participants
        unexplained = np.maximum(total - explained, permutation.ROUNDING * total)
        f = np.nan_to_num((n_participants - 1) * explained / unexplained)
    denominator_df = len(scores) * (n_participants - 1.0)
    return FStatistics(f, len(scores), denominator_df)


@dataclass(frozen=True)
class WithinModel:
    """Participants who each have several cells, which weights turn into scores of change."""

    cells: list[np.ndarray]  # of each participant
    weights: list[np.ndarray]  # of each participant, as (n_scores, n_cells)

    @classmethod
    def of_levels(cls, cells: list[np.ndarray]) -> "WithinModel":
        """Return the model of participants who all have the same levels, in the same order."""
        n_levels = len(cells[0])
        weights = np.array([[-1.0, 1.0]]) if n_levels == 2 else linalg.helmert(n_levels)
        return cls(cells, [weights] * len(cells))

    @classmethod
    def of_slopes(cls, cells: list[np.ndarray], numbers: np.ndarray) -> "WithinModel":
        """Return the model of each participant's slope against a number that every cell has."""
        centred = [numbers[indices] - numbers[indices].mean() for indices in cells]
        return cls(cells, [x[None] / (x @ x) for x in centred])

    @property
    def smallest_possible_p(self) -> float:
        """The smallest p-value that this many participants can give."""
        return 2.0 ** (1 - len(self.cells))

    def _compute_scores(self, values: np.ndarray) -> np.ndarray:
        """Return (n_scores, n_participants, n_tests), with NaN where a cell has no value."""
        by_participant = []
        for cells, weights in zip(self.cells, self.weights, strict=True):
            scores = weights @ values[cells]
            rounding = PRECISION * abs(weights) @ abs(values[cells])
            by_participant.append(np.where(abs(scores) <= rounding, 0, scores))
        return np.stack(by_participant, axis=1)

    def count(self, has_value: np.ndarray) -> np.ndarray:
        """Return the number of participants in each test."""
        return np.sum([has_value[cells].all(axis=0) for cells in self.cells], axis=0)

    def can_test(self, has_value: np.ndarray) -> np.ndarray:
        """Return for each test whether most participants have it at all their levels."""
        counts = self.count(has_value)
        return (2 * counts > len(self.cells)) & (counts >= MIN_IN_A_TEST)

    def nominal_p(self, values: np.ndarray) -> np.ndarray:
        """Return each test's p-value by the F distribution, with no permutation."""
        scores = self._compute_scores(values)
        return _compute_f(np.nansum(scores, axis=1, keepdims=True), scores).nominal_p()

    def effects(self, values: np.ndarray) -> Effects:
        """Return the mean change over its SD (d_z), or for several levels partial eta squared."""
        scores = self._compute_scores(values)
        n_participants = np.isfinite(scores[0]).sum(axis=0)
        with np.errstate(all="ignore"):
            means = np.nansum(scores, axis=1) / n_participants
            residual = np.nansum((scores - means[:, None]) ** 2, axis=(0, 1))
            if len(scores) > 1:
                explained = n_participants * (means**2).sum(axis=0)
                missing = np.full_like(explained, np.nan)
                return Effects(explained / (explained + residual), missing, missing, missing)
            d_z = means[0] / np.sqrt(residual / (n_participants - 1))
            standard_error = np.sqrt((1 + d_z**2 / 2) / n_participants)
            margin = stats.t.ppf(0.975, n_participants - 1) * standard_error
            return Effects(d_z, d_z - margin, d_z + margin, means[0])

    def p_values(self, values: np.ndarray, rng: np.random.Generator) -> PValues:
        """Return p-values from permuting each participant's levels.

        For two levels that is flipping the sign of the change. For more, it assumes that all pairs
        of levels vary alike (sphericity), so a finding must also survive flipping the signs.
        """
        scores = self._compute_scores(values)
        schemes = [self._flip_signs(scores, rng)]
        if len(scores) > 1:
            schemes.insert(0, self._permute_levels(scores, rng))
        n_tests = values.shape[1]
        return permutation.take_stricter(
            [permutation.compute_p_values(blocks, n_tests) for blocks in schemes]
        )

    def _flip_signs(self, scores: np.ndarray, rng: np.random.Generator) -> Iterator[Block]:
        """Yield the statistics with the signs of whole participants flipped at random."""
        signs = permutation.draw_signs(len(self.cells), rng)
        for tests in permutation.split_into_blocks(np.arange(scores.shape[2])):
            block = scores[:, :, tests]
            yield tests, _compute_f(signs @ np.nan_to_num(block), block)

    def _permute_levels(self, scores: np.ndarray, rng: np.random.Generator) -> Iterator[Block]:
        """Yield the statistics with each participant's levels in a random order."""
        weights = self.weights[0]
        orders = np.hstack([permutation.draw_orders(weights.shape[1], rng) for _ in self.cells])
        for tests in permutation.split_into_blocks(np.arange(scores.shape[2])):
            block = scores[:, :, tests]
            # Helmert's weights are orthonormal, so they give back each participant's deviations.
            deviations = np.einsum("sl,spt->plt", weights, np.nan_to_num(block))
            deviations = deviations.reshape(-1, len(tests))
            sums = np.array([score_weights[orders] @ deviations for score_weights in weights])
            yield tests, _compute_f(sums, block)
