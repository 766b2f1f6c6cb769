import inspect
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpufd
from gpufd import _backends
from gpufd._api.functions import compute_quantities
from gpufd._estimators import ESTIMATORS
from gpufd._ops.detrend import compute_by_definition
from gpufd._ops.detrend_plan import Dfa, Rse
from gpufd._ops.increments import compute_higuchi_by_definition
from tests.helpers import (
    CALIBRATED,
    FOR_SHORT_WINDOWS,
    MULTIVARIATE,
    TOLERANCE,
    UNIVARIATE,
    assert_close,
    function_of,
    walks,
)

every_estimator = pytest.mark.parametrize("name", ESTIMATORS)


@every_estimator
def test_backends_agree_at_awkward_lengths_in_every_type(backend, name):
    function = function_of(name)

    @settings(max_examples=5)
    @given(st.integers(129, 1700), st.integers(1, 5), st.sampled_from(list(TOLERANCE)))
    def check(n, channels, dtype):
        x = walks(channels, n, seed=n)
        assert_close(
            function(x.astype(dtype), backend=backend),
            function(x, backend="numpy"),
            TOLERANCE[dtype],
        )

    check()


@settings(max_examples=40)
@given(st.integers(2, 45), st.integers(0, 1600))
def test_higuchi_is_its_definition_for_any_kmax_and_length(backend, kmax, spare):
    x = walks(2 * kmax + spare, seed=spare)
    lengths = compute_higuchi_by_definition(x, range(1, kmax + 1))
    assert_close(
        gpufd.fit("higuchi", x, kmax=kmax, backend=backend).curve / lengths, np.ones(kmax), 1e-12
    )


@settings(max_examples=30)
@given(st.integers(3, 300), st.integers(508, 1600), st.sampled_from([3, 700, 20_000, 32_767]))
def test_higuchi_of_counts_is_its_definition_at_any_range(cpu_backend, kmax, spare, reach):
    noise = np.random.default_rng(spare).integers(-reach - 1, reach + 1, 2 * kmax + spare)
    x = np.array([noise, np.resize([-reach - 1, reach], len(noise))])
    lags = range(1, kmax + 1, 2)  # at which the second row's every increment is its whole range
    found = gpufd.fit("higuchi", x.astype(np.int16), scales=lags, backend=cpu_backend)
    expected = [compute_higuchi_by_definition(row, found.scales) for row in x]
    assert_close(found.curve / expected, np.ones(found.curve.shape), 1e-5)


def test_higuchi_of_counts_holds_the_largest_sums(cpu_backend):
    x = np.resize(np.int16([-32768, 32767]), 2**17)
    found = gpufd.fit("higuchi", x, scales=[1, 3, 20_001], backend=cpu_backend)
    assert_close(
        found.curve / compute_higuchi_by_definition(x.astype(float), found.scales), np.ones(3), 1e-5
    )


@pytest.mark.parametrize(("n", "step"), [(600, 300), (600, 100), (601, 300), (600, 77)])
def test_windows_of_counts_that_share_halves_give_their_own_bits(cpu_backend, n, step):
    x = walks(3, 4000).astype(np.int16)
    x[1] *= 20  # so that its neighbours in a tile must add up their sums sooner
    x[2, 900:1700] = 5  # a flat window shares a half with one that is not
    starts = range(0, 4001 - n, step)
    alone = [[gpufd.higuchi(row[at : at + n], backend=cpu_backend) for at in starts] for row in x]
    together = gpufd.higuchi(x, window=n, step=step, backend=cpu_backend)
    np.testing.assert_array_equal(together, alone)
    assert_close(
        together, gpufd.higuchi(x.astype(float), window=n, step=step, backend="numpy"), 1e-5
    )


@pytest.mark.parametrize("n", [61, 2048, 2896, 2**14])
def test_rse_of_counts_is_its_definition_at_any_level(cpu_backend, n):
    rng, top = np.random.default_rng(n), 2**15 - 1
    ramp = np.arange(n) * (2 * top // n) - top
    x = [
        rng.integers(-top - 1, top + 1, n),
        top - (rng.random(n) < 0.1),  # saturated, but for a bit now and then
        ramp + (rng.random(n) < 0.1),
        np.linspace(1 - top, top - 1, n).round() + rng.integers(-1, 2, n),
    ]
    found = gpufd.fit("rse", np.int16(x), backend=cpu_backend)
    expected = [
        compute_by_definition(row, Rse(tuple(found.scales), 1, 50)) for row in np.float64(x)
    ]
    assert_close(found.curve / expected, np.ones(found.curve.shape), 1e-5)
    assert np.isnan(gpufd.rse(np.int16(ramp), backend=cpu_backend))

    one_bit, longest = top - (np.arange(n) == n // 2), (n - 9, n)
    found = gpufd.fit("rse", np.int16(one_bit), scales=longest, backend=cpu_backend)
    assert_close(
        found.curve / compute_by_definition(one_bit * 1.0, Rse(longest, 1, 50)), [1, 1], 1e-5
    )


@pytest.mark.parametrize("dtype", ["int16", "float32"])
@pytest.mark.parametrize("n", [4096, 2**14])
def test_rse_of_a_long_ramp_with_a_few_stray_bits(cpu_backend, n, dtype):
    stray = np.random.default_rng(n).random(n) < np.c_[[0.001, 0.01, 0.03, 0.05, 0.1, 0.5]]
    x = np.vstack([np.arange(n) * slope - 32760.0 + stray for slope in (1, 2, 3, 65_000 // n)])
    scales = n // 4, n // 2, n
    found = gpufd.fit("rse", x.astype(dtype), scales=scales, backend=cpu_backend)
    expected = [compute_by_definition(row, Rse(scales, 1, 50)) for row in x]
    assert_close(found.curve / expected, np.ones(found.curve.shape), TOLERANCE[dtype])


@pytest.mark.parametrize(("n", "step", "count"), [(100, 50, 411), (101, 7, 1100), (64, 63, 3)])
def test_windows_of_counts_that_share_running_sums_give_their_own_bits(cpu_backend, n, step, count):
    x = walks(1200 // count, n + (count - 1) * step).astype(np.int16)
    x[0, :300] = 30_000  # flat windows, in a run with others
    together = gpufd.fit("rse", x, window=n, step=step, backend=cpu_backend)
    apart = np.lib.stride_tricks.sliding_window_view(x, n, axis=1)[:, ::step].copy()
    alone = gpufd.fit("rse", apart, backend=cpu_backend)
    np.testing.assert_array_equal(together.curve, alone.curve)
    assert_close(together.value, gpufd.rse(apart.astype(float), backend="numpy"), 1e-5)


@settings(max_examples=25)
@given(st.integers(2, 90), st.integers(0, 2500), st.sampled_from(list(TOLERANCE)))
def test_a_lone_window_of_any_shape_gives_the_bits_of_a_tile(quick_backend, kmax, spare, dtype):
    x = walks(2, 2 * kmax + spare, seed=spare).astype(dtype)
    for function in (
        partial(gpufd.higuchi, kmax=kmax),
        partial(gpufd.gm1, scales=[1, 2, kmax + 1]),
    ):
        alone, both = (function(each, backend=quick_backend) for each in (x[0], x))
        np.testing.assert_array_equal(alone, both[0])


@settings(max_examples=15)
@given(st.integers(128, 900), st.integers(1, 2), st.sampled_from([0, 1e5]))
def test_rse_and_dfa_are_their_definitions_even_on_a_steep_trend(backend, n, order, slope):
    x = walks(n, seed=n) + slope * np.arange(n)
    for name, degree in (("rse", order), ("dfa", order + 1)):
        line = gpufd.fit(name, x, order=degree, backend=backend)
        lengths = tuple(line.scales)
        method = Rse(lengths, degree, 50) if name == "rse" else Dfa(lengths, degree)
        expected = compute_by_definition(x, method)
        assert_close(line.curve / expected, np.ones(len(expected)), 1e-7)


@pytest.mark.parametrize("name", sorted(set(ESTIMATORS) - CALIBRATED))
def test_gain_and_offset_change_nothing(backend, name):
    function, x = function_of(name), walks(2, 400)
    expected = function(x, backend="numpy")
    for changed in (x * 1e-6, x * 1e30 + 1e33, x + 1e12):
        assert_close(function(changed, backend=backend), expected, 1e-7)
    for changed in (x * 2.0**-80, x * 2.0**80, x + 1.6e7):
        assert_close(function(changed.astype(np.float32), backend=backend), expected, 1e-4)


@pytest.mark.parametrize(
    "dtype", ["i1", "u1", "u2", ">i2", "i4", "u8", "f2", ">f4", ">f8", "g", "?"]
)
def test_any_real_type_is_read_by_value(backend, dtype, rng):
    x = (
        (rng.random((2, 200)) * (60_000 if dtype == "u2" else 2 if dtype == "?" else 120))
        .astype(int)
        .astype(dtype)
    )
    tolerance = 1e-7 if x.itemsize > 2 and dtype != ">f4" else 1e-4
    assert_close(
        gpufd.higuchi(x, backend=backend),
        gpufd.higuchi(x.astype(float), backend="numpy"),
        tolerance,
    )


@pytest.mark.parametrize("name", ["higuchi", "cross_wavelet"])
def test_layout_changes_nothing_and_x_is_not_written(backend, name):
    function, x = function_of(name), walks(2, 3, 2, 200)
    expected = function(x, backend=backend)
    unaligned = np.frombuffer(b"_" + x.tobytes(), float, offset=1).reshape(x.shape)
    views = [
        np.asfortranarray(x),
        np.repeat(x, 2, axis=1)[:, ::2],
        x[..., ::-1].copy()[..., ::-1],
        unaligned,
    ]
    for view in views:
        view.flags.writeable = False
        np.testing.assert_array_equal(function(view, backend=backend), expected)
    np.testing.assert_array_equal(
        function(np.moveaxis(x, -1, 1).copy(), axis=1, backend=backend), expected
    )
    np.testing.assert_array_equal(function(x.tolist(), backend=backend), expected)
    np.testing.assert_array_equal(x, walks(2, 3, 2, 200))


@pytest.mark.slow
@every_estimator
@pytest.mark.filterwarnings("ignore:a numerically zero eigenvalue")
@pytest.mark.filterwarnings("ignore:some windows are over 10% dropouts")
def test_batch_size_and_threads_change_no_bit(backend, name, monkeypatch):
    function, x = function_of(name), walks(2, 900).astype(np.float32) / 7
    x[1, 300:420] = x[
        1, 300
    ]  # some windows then take RSE's careful path, beside others that do not
    alone = np.stack(
        [function(x[:, at : at + 300], backend=backend) for at in range(0, 601, 150)], axis=-1
    )
    np.testing.assert_array_equal(function(x, window=300, step=150, backend=backend), alone)
    monkeypatch.setenv("GPUFD_THREADS", "3")
    monkeypatch.setattr(gpufd._engine.measuring, "windows_per_batch", lambda *_: 2)
    np.testing.assert_array_equal(function(x, window=300, step=150, backend=backend), alone)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", UNIVARIATE)
def test_a_bad_window_is_nan_and_leaves_its_neighbours_alone(backend, name, dtype):
    function, x = function_of(name), walks(7, 301).astype(dtype)
    expected = function(x, backend=backend)
    x[1], x[2, -1], x[3, 0], x[5, 77] = 0.1, np.nan, np.inf, -np.inf
    expected[[1, 2, 3, 5]] = np.nan
    assert_close(function(x, backend=backend), expected, 0)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_bad_channels_in_multivariate_windows(backend, dtype):
    x = walks(4, 3, 512).astype(dtype)
    x[1, 0, -1], x[2, 1], x[3, 2] = np.nan, 5, x[3, 0] - x[3, 1]
    with pytest.warns(RuntimeWarning, match="zero eigenvalue"):
        eigen = gpufd.eigen_wavelet(x, backend=backend)
    assert np.isnan(eigen).tolist() == [[0, 0, 0], [1, 1, 1], [1, 0, 0], [1, 0, 0]]
    assert_close(eigen[2, 1:], gpufd.eigen_wavelet(x[2, ::2], backend="numpy"), 1e-4)
    cross = gpufd.cross_wavelet(x, backend=backend)
    assert np.isnan(cross).sum(axis=(1, 2)).tolist() == [0, 5, 5, 0]


def test_values_with_no_definition_are_nan_and_others_are_not_clipped(backend):
    line, zigzag = np.arange(300.0), np.arange(300.0) % 2
    assert gpufd.higuchi(line, backend=backend) == pytest.approx(1, abs=1e-12)
    undefined = [
        gpufd.rse(line, backend=backend),
        gpufd.rse(line**2, 2, backend=backend),
        gpufd.variance_fd(line, backend=backend),
        gpufd.higuchi(zigzag, backend=backend),
        gpufd.katz(zigzag, backend=backend),
    ]
    assert np.isnan(undefined).all()
    assert gpufd.rse(np.sin(line / 100), backend=backend) < 0.5


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_rse_holds_where_running_sums_cancel(backend, order, dtype, rng):
    time, noise = np.arange(3000.0), rng.normal(size=3000)
    spike, stuck = noise.copy(), noise.cumsum()
    spike[5], stuck[500:2500] = 1e6, stuck[500]
    x = np.array(
        [noise + 300 * time, noise + time**2 / 10, spike, stuck, noise.cumsum().cumsum()], dtype
    )
    expected = gpufd.rse(x.astype(float), order, backend="numpy")
    assert_close(gpufd.rse(x, order, backend=backend), expected, TOLERANCE[dtype])


@pytest.fixture(scope="module")
def million():
    return gpufd.signals.fbm(1_000_003, 0.7, size=1, seed=0).astype(np.float32)


LIKE_ANOTHER = {"gm2", "fd1", "fd2", "cross_wavelet", "multifractal_width", "multifractal_spectrum"}


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(ESTIMATORS) - LIKE_ANOTHER))
def test_a_window_of_a_million_samples(quick_backend, name, million):
    function, x = function_of(name), million
    if ESTIMATORS[name].longest < x.size or name == "lempel_ziv":
        with pytest.raises(ValueError, match=r"up to (131,072|262,144) samples"):
            function(x, backend="numpy")
        return
    if name in ("rse", "dfa", "rescaled_range", "box_counting"):  # few, so that NumPy is quick
        function = partial(function, scales=[10, 1000, 500_000])
    if name == "rse":
        function = partial(function, order=2, segments=3)
    expected = function(x.astype(float), backend="numpy")
    size = expected.max() if name == "hjorth_complexity" else 1  # which is in the thousands here
    assert_close(function(x, backend=quick_backend), expected, 1e-4 * size)
    if quick_backend != "numpy":
        assert_close(function(x.astype(float), backend=quick_backend), expected, 1e-7)


def test_long_windows_on_every_backend(backend):
    x = walks(70_001).astype(np.float32)
    for function in (gpufd.higuchi, gpufd.dfa, gpufd.wavelet_hurst):
        assert function(x, backend=backend) == pytest.approx(
            function(x.astype(float), backend="numpy"), abs=1e-4
        )


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_130_channels_whose_eigenvalues_span_six_decades(backend, dtype, rng):
    rotation = np.linalg.qr(rng.normal(size=(130, 130)))[0]
    x = (rotation * np.logspace(0, 3, 130) @ rng.normal(size=(130, 1200))).astype(dtype)
    expected = gpufd.eigen_wavelet(x.astype(float), 1, 2, backend="numpy")
    assert_close(gpufd.eigen_wavelet(x, 1, 2, backend=backend), expected, TOLERANCE[dtype])


@pytest.mark.parametrize("wavelet", ["haar", "sym4", "db9", "bior2.2"])
def test_other_wavelets(backend, wavelet):
    x = walks(2, 777)
    expected = gpufd.eigen_wavelet(x, wavelet=wavelet, backend="numpy")
    assert_close(
        gpufd.eigen_wavelet(x.astype(np.int16), wavelet=wavelet, backend=backend), expected, 1e-4
    )


# Two need a rate, and test_phase_space.py has the two that keep the SD in their own way.
@pytest.mark.parametrize(
    "name",
    sorted(set(ESTIMATORS) - {"aperiodic", "band_power", "fuzzy_entropy", "dispersion_entropy"}),
)
def test_multiscale_is_the_estimator_on_block_means(backend, name):
    x, options, expected = walks(2, 601), FOR_SHORT_WINDOWS.get(name, {}), []
    for tau in (1, 2, 3):
        sums = x[:, : 601 // tau * tau].reshape(2, -1, tau).sum(axis=2)
        means = sums / tau if name in CALIBRATED else sums  # whose ties are exact
        if (
            "whole_n" in inspect.signature(ESTIMATORS[name].declaration).parameters
        ):  # the tolerance is that of the signal as it is
            ratios = x.std(axis=1) * tau / sums.std(axis=1)
            expected.append(
                [getattr(gpufd, name)(s, r=0.2 * r) for s, r in zip(sums, ratios, strict=True)]
            )
        else:
            expected.append(compute_quantities(name, means, backend="numpy", **options)[0, 0])
    found = gpufd.multiscale(name, x.astype(np.int16), 3, backend=backend, **options)
    assert_close(found, np.stack(expected, axis=-1), 1e-4)


def test_multiscale_keeps_the_unit_and_sees_nan_in_the_remainder(backend):
    x = walks(2, 301)
    expected = gpufd.sevcik(x[:, :300].reshape(2, -1, 3).mean(axis=2), False, backend="numpy")
    x[1, -1] = expected[1] = np.nan
    assert_close(
        gpufd.multiscale("sevcik", x, [3], normalize=False, backend=backend)[:, 0], expected, 1e-9
    )


@pytest.mark.parametrize("name", UNIVARIATE)
def test_one_series_a_call_gives_the_bits_of_a_batch(quick_backend, name):
    x = walks(4, 600).astype(np.float32)
    x[1, 7] = np.nan
    function = partial(function_of(name), backend=quick_backend)
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(list(pool.map(function, x)), function(x))


def test_shapes(backend):
    x = walks(2, 3, 500)
    assert isinstance(gpufd.rse(x[0, 0], backend=backend), float)
    assert gpufd.higuchi(x, window=200, step=100, backend=backend).shape == (2, 3, 4)
    assert gpufd.higuchi(x[:0], window=200, backend=backend).shape == (0, 3, 2)
    assert gpufd.eigen_wavelet(x, window=250, backend=backend).shape == (2, 3, 2)
    assert gpufd.cross_wavelet(x, window=250, backend=backend).shape == (2, 3, 3, 2)
    assert gpufd.fit("cross_wavelet", x, window=250, backend=backend).curve.shape == (2, 3, 3, 2, 4)


def test_masked_samples_count_as_missing():
    x = np.ma.masked_greater(walks(2, 100).astype(np.int16), 1000)
    x[1, 5] = np.ma.masked
    assert np.isnan(gpufd.higuchi(x, backend="numpy")).tolist() == [False, True]


@pytest.mark.slow
def test_overlap_is_not_copied_out(quick_backend, monkeypatch):
    monkeypatch.setenv("GPUFD_THREADS", "1")
    x = walks(2, 24_000).astype(np.float32)
    overlapping = np.lib.stride_tricks.sliding_window_view(x, 4096, axis=1)  # 650 MB if copied
    _backends.choose_backend(quick_backend)
    tracemalloc.start()
    found = gpufd.higuchi(x, 2, window=4096, step=1, backend=quick_backend)
    np.testing.assert_array_equal(gpufd.higuchi(overlapping, 2, backend=quick_backend), found)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < overlapping.nbytes / 10 or quick_backend == "cuda"


@pytest.mark.parametrize(
    ("name", "shape", "options", "message"),
    [
        ("higuchi", (83,), {"kmax": 42}, "needs at least 84 samples.*smaller kmax"),
        ("higuchi", (99,), {"kmax": 1}, "kmax must be a whole number from 2"),
        ("higuchi", (99,), {"kmax": 10**9}, "kmax must be a whole number from 2 to 4,096"),
        ("higuchi", (99,), {"lags": [3]}, "give 2 to 4096 scales"),
        ("higuchi", (99,), {"scales": [2, 2]}, "repeated"),
        ("higuchi", (99,), {"window": 100}, "longer than the 99 samples"),
        ("higuchi", (99,), {"step": 3}, "step was given without window"),
        ("higuchi", (99,), {"window": 30.5}, "window must be a whole number"),
        ("higuchi", (0,), {}, "needs at least 3 samples"),
        ("higuchi", (), {}, "must have the shape"),
        ("higuchi", (99,), {"backend": ["native"]}, "backend must be one of"),
        ("rse", (11,), {}, "needs at least 12 samples"),
        ("rse", (99,), {"order": 3}, "order must be"),
        ("rse", (99,), {"ratio": 1}, "ratio must be"),
        ("rse", (99,), {"region": (200, 300)}, "widen it"),
        ("rse", (20,), {"region": "auto"}, "needs 8 lengths"),
        ("dfa", (127,), {}, "needs at least 128 samples.*smaller scales"),
        ("fd2", (999,), {"scales": [4, 12]}, "twice the one before"),
        ("variance_fd", (99,), {"dt": 0.1}, "single lag"),
        ("katz", (99,), {"distance": "city"}, "'amplitude', 'euclidean'"),
        ("eigen_wavelet", (999,), {}, "channel, time"),
        ("eigen_wavelet", (19, 349), {}, "20 details at octave 4 needs at least 350"),
        ("eigen_wavelet", (2, 999), {"wavelet": "morl"}, "discrete wavelet"),
        ("eigen_wavelet", (513, 9), {}, "channels must be a whole number from 1 to 512"),
    ],
)
def test_impossible_parameters_say_the_remedy(quick_backend, name, shape, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(gpufd, name)(np.ones(shape), **{"backend": quick_backend, **options})


def test_complex_input_and_unknown_options_are_refused():
    with pytest.raises(ValueError, match="real numbers"):
        gpufd.higuchi(np.ones(99, complex), backend="numpy")
    with pytest.raises(TypeError, match="it takes kmax, scales"):
        gpufd.higuchi(np.ones(99), k_max=3, backend="numpy")
    with pytest.raises(ValueError, match="fits no line"):
        gpufd.fit("katz", np.ones(99), backend="numpy")


def test_every_declaration_is_a_public_function_with_a_real_signature():
    assert set(UNIVARIATE + MULTIVARIATE) <= set(gpufd.__all__)
    assert list(inspect.signature(gpufd.higuchi).parameters) == [
        "x",
        "kmax",
        "scales",
        "axis",
        "window",
        "step",
        "rate",
        "backend",
    ]
    assert pickle.loads(pickle.dumps(gpufd.rse)) is gpufd.rse
