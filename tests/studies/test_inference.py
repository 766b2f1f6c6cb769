"""The tests of a comparison agree with SciPy's, and keep their rate of false findings."""

import numpy as np
import pytest
from scipy import stats

from gpufd._inference import permutation
from gpufd._inference.between import BetweenModel
from gpufd._inference.within import WithinModel

N_TESTS = 120
N_DRAWS = 200


def noise(rng, n_cells):
    """Return tests that are correlated as 6 measures at 20 channels are."""
    by_measure = rng.normal(size=(n_cells, 6)).repeat(20, axis=1)
    return 0.6 * (rng.normal(size=(n_cells, 1)) + by_measure + rng.normal(size=(n_cells, N_TESTS)))


def groups(*sizes, covariates=None):
    n_cells = sum(sizes)
    numbers = np.repeat(range(len(sizes)), sizes)
    covariates = np.zeros((n_cells, 0)) if covariates is None else covariates
    return BetweenModel.of_groups(np.arange(n_cells), numbers, len(sizes), covariates)


def repeated(n_participants, n_levels):
    cells = np.arange(n_participants * n_levels).reshape(n_levels, -1).T
    return WithinModel.of_levels(list(cells))


def correlation(numbers):
    return BetweenModel.of_numbers(np.arange(len(numbers)), numbers, np.zeros((len(numbers), 0)))


def test_p_and_the_effect_agree_with_scipys(rng):
    first, second, third = rng.normal(size=(3, 30, 3))
    second += [0, 0.5, 1]
    two = np.vstack([first, second])
    for model, test, n in (
        (repeated(30, 2), stats.ttest_rel, 30),
        (groups(30, 30), stats.ttest_ind, 15),
    ):
        expected = test(second, first)
        np.testing.assert_allclose(model.p_values(two, rng)[0], expected.pvalue, atol=0.03)
        np.testing.assert_allclose(model.nominal_p(two), expected.pvalue)
        np.testing.assert_allclose(model.effects(two).size, expected.statistic / np.sqrt(n))

    three = np.vstack([first, second, third])
    expected_p = stats.f_oneway(first, second, third).pvalue
    np.testing.assert_allclose(groups(30, 30, 30).p_values(three, rng)[0], expected_p, atol=0.03)
    # Repeated measures are groups once each participant is a covariate.
    blocked = groups(30, 30, 30, covariates=np.tile(np.eye(30), (3, 1)))
    np.testing.assert_allclose(repeated(30, 3).nominal_p(three), blocked.nominal_p(three))
    np.testing.assert_allclose(repeated(30, 3).effects(three).size, blocked.effects(three).size)
    np.testing.assert_allclose(
        repeated(30, 3).p_values(three, rng)[0], blocked.nominal_p(three), atol=0.03
    )

    expected_p = stats.pearsonr(third[:, :1], first).pvalue
    np.testing.assert_allclose(
        correlation(third[:, 0]).p_values(first, rng)[0], expected_p, atol=0.03
    )


def test_an_adjusted_difference_is_that_of_least_squares(rng):
    age = rng.normal(size=(20, 1)) + np.repeat([[0], [1]], 10, axis=0)
    values = age + rng.normal(size=(20, 4))
    values[3, 1] = np.nan
    differences = groups(10, 10, covariates=age).effects(values).difference
    design = np.column_stack([np.repeat([0, 1], 10), np.ones(20), age])
    for difference, y in zip(differences, values.T, strict=True):
        has_value = np.isfinite(y)
        assert difference == pytest.approx(np.linalg.lstsq(design[has_value], y[has_value])[0][0])


def test_a_constant_and_rounding_are_no_finding(rng):
    values = np.column_stack([np.full(20, 1.3), np.repeat([1, 1 + 1e-7], 10)])
    for model in groups(10, 10), repeated(10, 2):
        assert model.p_values(values, rng).corrected.tolist() == [1, 1]


def test_orders_stay_uniform_among_those_present(rng):
    is_present = np.array([1, 0, 1, 0, 0, 1], bool)
    orders = permutation.restrict_orders(permutation.draw_orders(6, rng), is_present)
    distinct, counts = np.unique(orders, axis=0, return_counts=True)
    assert (orders[0].tolist(), len(distinct)) == ([0, 1, 2], 6)
    assert stats.chisquare(counts).pvalue > 0.01


def unequal_spreads(*sizes):
    def make(rng):
        values = noise(rng, sum(sizes))
        values[: sizes[0]] *= 2
        return groups(*sizes), values, np.arange(len(values)) < sizes[0]

    return make


def missing_channels(n_present):
    def make(rng):
        values = noise(rng, 30)
        values[n_present:15, np.arange(N_TESTS) % 20 >= 16] = np.nan
        model = groups(15, 15)
        return model, values[:, model.can_test(np.isfinite(values))], np.arange(30) < 15

    return make


def age_differs_by_group(rng):
    is_second = np.arange(30) >= 15
    age = rng.normal(size=(30, 1)) + 1.5 * is_second[:, None]
    return groups(15, 15, covariates=age), noise(rng, 30) + age, is_second


def spread_grows_with_a_skewed_number(rng):
    numbers = rng.exponential(size=30)
    return correlation(numbers), noise(rng, 30) * (0.5 + numbers[:, None]), numbers


def repeated_levels(n_levels):
    def make(rng):
        values = noise(rng, 12 * n_levels)
        values[:12] *= 2
        values += np.tile(noise(rng, 12), (n_levels, 1))
        return repeated(12, n_levels), values, np.arange(len(values)) < 12

    return make


NULLS = {
    "5 and 30": unequal_spreads(5, 30),
    "8 and 30": unequal_spreads(8, 30),
    "8, 8 and 8": unequal_spreads(8, 8, 8),
    "6, 12 and 20": unequal_spreads(6, 12, 20),
    "3 of 15 have a channel": missing_channels(3),
    "8 of 15 have a channel": missing_channels(8),
    "a covariate": age_differs_by_group,
    "a correlation": spread_grows_with_a_skewed_number,
    "paired": repeated_levels(2),
    "no sphericity": repeated_levels(4),
}


@pytest.mark.parametrize(
    "name",
    [name if name == "paired" else pytest.param(name, marks=pytest.mark.slow) for name in NULLS],
)
def test_a_null_gives_a_finding_in_about_one_draw_of_twenty(name, monkeypatch):
    monkeypatch.setattr(permutation, "PERMUTATIONS", 199)
    monkeypatch.setattr(permutation, "TESTS_PER_BLOCK", N_TESTS)
    rng = np.random.default_rng(0)
    n_false = 0
    for _ in range(N_DRAWS):
        model, values, _ = NULLS[name](rng)
        n_false += model.p_values(values, rng).corrected.min() <= 0.05
    print(f"{name}: {n_false} of {N_DRAWS}")
    assert 1 <= n_false <= 17  # 5% gives more in one run of a hundred


@pytest.mark.parametrize("name", NULLS)
def test_a_planted_effect_is_found_beside_each_null(name, rng, monkeypatch):
    monkeypatch.setattr(permutation, "PERMUTATIONS", 199)
    monkeypatch.setattr(permutation, "TESTS_PER_BLOCK", N_TESTS)
    n_found = 0
    for _ in range(10):
        model, values, effect = NULLS[name](rng)
        values[:, 0] += 15 * effect
        n_found += model.p_values(values, rng).corrected[0] <= 0.05
    assert n_found >= 8
