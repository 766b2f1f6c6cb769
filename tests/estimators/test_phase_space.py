"""The measures of pairs and patterns of templates, against definitions, peers and chaotic maps."""

import math
import tracemalloc
import warnings
from functools import partial
from importlib import import_module

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

import gpufd
from tests.helpers import TOLERANCE, assert_close, cli, contents, henon, walks, write_edf

PAIRWISE = "correlation_dimension", "lyapunov", "fuzzy_entropy"


def embedded(x, m, delay=1):
    return np.array(
        [x[i : i + (m - 1) * delay + 1 : delay] for i in range(len(x) - (m - 1) * delay)]
    )


def all_distances(x, m, delay):
    points = embedded(x, m, delay)
    return np.sqrt(((points[:, None] - points) ** 2).sum(axis=2))


def slope(x, y):
    return np.polyfit(np.array(x)[np.isfinite(y)], y[np.isfinite(y)], 1)[0]


def plain_fuzzy(x, m, r, power, deviation):
    means = []
    for length in (m, m + 1):
        points = embedded(x / deviation, length)[: len(x) - m]
        points = points - points.mean(axis=1, keepdims=True)
        largest = abs(points[:, None] - points).max(axis=2)[np.triu_indices(len(points), 1)]
        means.append(np.exp(-(largest**power) / r).mean())
    return math.log(means[0] / means[1])


def bits(patterns, weights=None):
    totals = np.bincount(np.unique(patterns, axis=0, return_inverse=True)[1].ravel(), weights)
    shares = totals[totals > 0] / totals.sum()
    return -(shares * np.log2(shares)).sum()


def plain_dispersion(x, m, classes, delay, deviation):
    own = np.minimum(np.floor(classes * ndtr((x - x.mean()) / deviation)), classes - 1)
    return bits(embedded(own, m, delay))


shapes = given(st.integers(1, 6), st.integers(1, 4), st.integers(0, 40), st.integers(2, 150))


@settings(max_examples=12)
@shapes
def test_the_correlation_sum_is_its_definition(backend, m, delay, theiler, spare):
    x = walks((m - 1) * delay + 2 * theiler + 2 + spare, seed=spare)
    distances, radii = all_distances(x, m, delay), [0.01, 0.3, 1, 2.5, 99]
    pairs = distances[np.triu_indices(len(distances), theiler + 1)]
    sums = np.array([(pairs <= radius * x.std()).mean() or np.nan for radius in radii])
    options = {"m": m, "delay": delay, "theiler": theiler, "radii": radii, "backend": backend}
    for dtype in ("float64", "int16"):
        found = gpufd.fit("correlation_dimension", x.astype(dtype), **options)
        assert_close(found.curve, sums, 1e-12)
        if np.isfinite(sums).sum() > 1:
            assert found.value == pytest.approx(slope(np.log(radii), np.log(sums)), abs=1e-9)


@settings(max_examples=12)
@shapes
def test_the_divergence_is_its_definition_even_with_ties(backend, m, delay, theiler, spare):
    steps = 2 + spare % 7
    x = walks((m - 1) * delay + 2 * theiler + steps + 1 + spare, seed=spare) // 8
    distances = all_distances(x, m, delay)
    own = np.arange(len(distances) - steps + 1)
    allowed = np.where(abs(own[:, None] - own) > theiler, distances[: len(own), : len(own)], np.inf)
    later = (distances[own + k, allowed.argmin(axis=1) + k] for k in range(steps))
    curve = np.array([np.log(each[each > 0]).mean() if each.any() else np.nan for each in later])
    options = {"m": m, "delay": delay, "theiler": theiler, "steps": steps, "backend": backend}
    # The gain rounds the counts, and must not decide a tie.
    for changed, gain in ((x, 1), (x * 0.39 + 11, 0.39), (x.astype(np.int16), 1)):
        found, tolerance = gpufd.fit("lyapunov", changed, **options), TOLERANCE[changed.dtype.name]
        assert_close(np.log(found.curve / gain), curve, tolerance)
        assert found.value == pytest.approx(slope(range(steps), curve), abs=tolerance)


@settings(max_examples=10)
@given(st.integers(1, 4), st.sampled_from([0.5, 1, 2, 3]), st.integers(20, 150))
def test_fuzzy_entropy_is_its_definition(backend, m, power, n):
    x = walks(n, seed=n)
    expected = plain_fuzzy(x, m, 0.3, power, x.std())
    for dtype, tolerance in TOLERANCE.items():
        found = gpufd.fuzzy_entropy(x.astype(dtype), m, 0.3, power, backend=backend)
        assert found == pytest.approx(expected, abs=tolerance)


@settings(max_examples=10)
@given(st.integers(2, 5), st.integers(2, 7), st.integers(1, 3), st.integers(20, 400))
def test_the_entropies_of_patterns_are_their_definitions(backend, m, classes, delay, n):
    x = walks(n, seed=n) // 8
    points = embedded(x, m, delay)
    weighted = bits(points.argsort(axis=1, kind="stable"), points.var(axis=1))
    dispersion = plain_dispersion(x, m - 1, classes, delay, x.std())
    for dtype, tolerance in TOLERANCE.items():
        own = x.astype(dtype)
        found = gpufd.permutation_entropy(own, m, delay, weighted=True, backend=backend)
        assert found == pytest.approx(weighted, abs=tolerance)
        found = gpufd.dispersion_entropy(own, m - 1, classes, delay, backend=backend)
        assert found == pytest.approx(dispersion, abs=1e-9)


def test_a_sample_at_the_mean_keeps_its_class_in_any_unit(backend):
    x = np.hstack([[0, 0, 0], (half := walks(100)), -half])
    expected = plain_dispersion(x, 2, 6, 1, x.std())
    for gain in (1, 0.39, 1e-6 / 7):
        found = gpufd.dispersion_entropy((x + 5) * gain, backend=backend)
        assert found == pytest.approx(expected, abs=1e-9)


def test_multiscale_entropies_keep_the_deviation_of_the_whole_signal(backend):
    x = walks(301)
    means = [x[: 301 // tau * tau].reshape(-1, tau).mean(axis=1) for tau in (1, 2, 3)]
    multiscale = partial(gpufd.multiscale, x=x.astype(np.int16), taus=3, backend=backend)
    fuzzy = [plain_fuzzy(each, 2, 0.2, 2, x.std()) for each in means]
    assert_close(multiscale("fuzzy_entropy"), fuzzy, 1e-4)
    dispersion = [plain_dispersion(each, 2, 6, 1, x.std()) for each in means]
    assert_close(multiscale("dispersion_entropy"), dispersion, 1e-9)


def test_the_known_values_of_chaotic_maps(quick_backend):
    logistic = [0.3]
    for _ in range(2047):
        logistic.append(4 * logistic[-1] * (1 - logistic[-1]))
    dimension = partial(gpufd.correlation_dimension, backend=quick_backend)
    exponent = partial(gpufd.lyapunov, m=2, theiler=10, steps=6, backend=quick_backend)
    assert dimension(henon(2048), m=2) == pytest.approx(1.2, abs=0.05)
    assert dimension(np.sin(np.arange(2048))) == pytest.approx(1, abs=0.05)
    assert exponent(logistic) == pytest.approx(math.log(2), abs=0.01)
    assert exponent(henon(2048)) == pytest.approx(0.42, abs=0.02)
    assert exponent(np.sin(np.arange(2048))) == pytest.approx(0, abs=0.01)


def test_a_line_skips_the_radii_with_no_pair_and_needs_two_others(backend, rng):
    x, radii = rng.normal(size=300), [1e-4, 1e-3, 0.5, 1, 2]
    fit = partial(gpufd.fit, "correlation_dimension", x, m=3, backend=backend)
    found, expected = fit(radii=radii), fit(radii=radii[2:])
    assert np.isnan(found.curve).tolist() == [True, True, False, False, False]
    assert found.region.tolist() == [0.5, 2]
    for field in ("value", "stderr", "r_squared", "intercept"):
        assert getattr(found, field) == pytest.approx(getattr(expected, field), abs=1e-12)
    assert np.isnan([fit(radii=radii[:3]).value, fit(radii=radii[:2]).value]).all()
    assert np.isnan(gpufd.lyapunov(np.arange(300) % 7, backend=backend))  # no distance but zero


def peer(name):
    with warnings.catch_warnings(action="ignore"):  # of what they import
        return import_module(name)


PEERS = [
    ("lyapunov", {}, lambda x: peer("nolds").lyap_r(x, 10, 1, 50, fit="poly")),
    (
        "lyapunov",
        {"m": 3, "delay": 4, "theiler": 7, "steps": 9},
        lambda x: peer("nolds").lyap_r(x, 3, 4, 7, trajectory_len=9, fit="poly"),
    ),
    ("fuzzy_entropy", {}, lambda x: peer("EntropyHub").FuzzEn(x / x.std(), 2, r=(0.2, 2))[0][-1]),
    (
        "fuzzy_entropy",
        {"m": 3, "r": 0.15, "power": 3},
        lambda x: peer("EntropyHub").FuzzEn(x / x.std(), 3, r=(0.15, 3))[0][-1],
    ),
    ("dispersion_entropy", {}, lambda x: peer("EntropyHub").DispEn(x, 2, 1, 6, Logx=2)[0]),
    (
        "dispersion_entropy",
        {"m": 3, "classes": 5, "delay": 2, "normalize": True},
        lambda x: peer("EntropyHub").DispEn(x, 3, 2, 5, Logx=2, Norm=True)[0],
    ),
    (
        "permutation_entropy",
        {"weighted": True},
        lambda x: peer("ordpy").weighted_permutation_entropy(x, 3, base=2, normalized=False),
    ),
    (
        "permutation_entropy",
        {"m": 5, "delay": 2, "normalize": True, "weighted": True},
        lambda x: peer("ordpy").weighted_permutation_entropy(x, 5, taux=2),
    ),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options", "of_peer"), PEERS)
def test_values_match_the_peers_on_real_eeg(data, backend, name, options, of_peer):
    x = np.array([np.loadtxt(data / f"bonn/{own}/{own}001.txt")[:600] for own in "ZS"])
    expected = [of_peer(each) for each in x]
    for dtype, tolerance in TOLERANCE.items():
        found = getattr(gpufd, name)(x.astype(dtype), **options, backend=backend)
        assert_close(found, expected, tolerance)


@pytest.mark.slow
def test_the_correlation_sum_is_nolds_s_without_each_template_s_match_with_itself(eeg):
    x, radii = eeg[0, :600], np.geomspace(0.2, 0.8, 5)
    _, (_, logs, _) = peer("nolds").corr_dim(
        x, 3, rvals=radii * x.std(), fit="poly", debug_data=True
    )
    found = gpufd.fit("correlation_dimension", x, m=3, theiler=0, radii=radii)
    assert_close(found.curve, np.exp(logs) - 1 / 597, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", PAIRWISE)
def test_memory_holds_no_matrix_of_distances(quick_backend, name):
    function, x = partial(getattr(gpufd, name), backend=quick_backend), walks(8192)
    function(x[:300])  # for what it imports
    tracemalloc.start()
    function(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(x) ** 2 / 50


@pytest.mark.parametrize(
    ("name", "n", "options", "message"),
    [
        *((name, 2**17 + 1, {}, "up to 131,072 samples.*shorter window") for name in PAIRWISE),
        ("correlation_dimension", 105, {}, "theiler=50 needs at least 106 samples"),
        ("correlation_dimension", 300, {"radii": 0.2}, "give 2 to 64 radii"),
        ("correlation_dimension", 300, {"radii": [0, 1]}, "each of radii, in SDs, must be"),
        ("correlation_dimension", 300, {"radii": [1, 1]}, "repeated"),
        ("lyapunov", 129, {}, "steps=20 needs at least 130 samples"),
        ("lyapunov", 300, {"steps": 1}, "steps must be a whole number from 2"),
        ("fuzzy_entropy", 300, {"power": 0}, "power must be a number above 0"),
        ("dispersion_entropy", 300, {"m": 7}, "over 65,536 patterns"),
        ("permutation_entropy", 300, {"weighted": "yes"}, "weighted must be one of"),
    ],
)
def test_impossible_parameters_say_the_remedy(name, n, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(gpufd, name)(np.ones(n), **options)


def test_a_run_stores_the_functions_values_and_their_fits(backend_name, tmp_path):
    x = walks(2, 640)
    path, output = write_edf(tmp_path / "a.edf", x), tmp_path / "r.h5"
    specs = (
        "-ecorrelation_dimension:m=2,radii=0.2/0.4/1",
        "-elyapunov,fuzzy_entropy,dispersion_entropy",
    )
    options = "-epermutation_entropy:weighted=true", "--window=4", "--backend", backend_name
    assert cli("run", path, "-o", output, *specs, *options).exit_code == 0
    stored = contents(output)
    for name, own in {
        "correlation_dimension": {"m": 2, "radii": [0.2, 0.4, 1]},
        "lyapunov": {},
        "fuzzy_entropy": {},
        "dispersion_entropy": {},
        "permutation_entropy": {"weighted": True},
    }.items():
        expected = getattr(gpufd, name)(x, **own, window=256, backend="numpy")
        assert_close(stored[f"a/{name}/value"], expected, 1e-4)
    expected = gpufd.fit("lyapunov", x, window=256, backend="numpy").r_squared
    assert_close(stored["a/lyapunov/r_squared"], expected, 1e-4)


def test_unweighted_permutation_entropy_is_stored_as_earlier_releases_did(tmp_path):
    path, output = write_edf(tmp_path / "a.edf", walks(2, 640)), tmp_path / "r.h5"
    run = partial(gpufd.run, path, output)
    run(estimators="permutation_entropy")
    with h5py.File(output) as file:
        assert "weighted" not in file.attrs["settings"]
    assert run(estimators="permutation_entropy:weighted=false").reused == 1
    with pytest.raises(ValueError, match=r"(?s)other settings.*weighted"):
        run(estimators="permutation_entropy:weighted=true")


def test_pairs_are_handed_out_a_few_windows_at_a_time(monkeypatch, tmp_path):
    engine, sizes = gpufd._engine.measuring, []
    measure = engine.measure_batch
    monkeypatch.setattr(engine, "MAX_PAIRS_IN_A_TASK", 4 * 128**2)
    monkeypatch.setattr(
        engine, "measure_batch", lambda *own: sizes.append(len(own[1].starts)) or measure(*own)
    )
    x = walks(2, 1280)
    expected = gpufd.fuzzy_entropy(x, window=128, backend="numpy")
    path, output = write_edf(tmp_path / "a.edf", x), tmp_path / "r.h5"
    gpufd.run(path, output, estimators="fuzzy_entropy", window=2, backend="numpy")
    assert (max(sizes), sum(sizes)) == (4, 40)
    assert_close(contents(output)["a/fuzzy_entropy/value"], expected, 1e-4)
