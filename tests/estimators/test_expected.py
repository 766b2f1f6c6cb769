"""Against numbers that we did not compute: peers' on real EEG, and cases worked out by hand."""

import json
import math

import numpy as np
import pytest
from scipy import optimize, stats

import gpufd
from tests.helpers import TOLERANCE, assert_close, read_with_edfio, walks


@pytest.mark.filterwarnings("ignore:rse found no scaling region")
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_univariate_values_match_the_peers(data, eeg, backend, dtype):
    entries = json.loads((data / "expected/univariate.json").read_text())
    assert len(entries) == 11
    for entry in entries:
        function = getattr(gpufd, entry["estimator"])
        cut = {"window": entry["window"], "step": entry["step"]}
        found = function(eeg.astype(dtype), **entry["options"], **cut, backend=backend)
        assert_close(found, entry["value"], TOLERANCE[dtype])


@pytest.mark.parametrize(
    ("number", "dtype"),
    [
        (0, "float64"),
        (0, "float32"),
        (1, "float32"),
        pytest.param(1, "float64", marks=pytest.mark.exhaustive),
    ],
)
def test_wavelet_values_match_the_authors_toolbox(data, backend, number, dtype):
    entry = json.loads((data / "expected/multivariate.json").read_text())[number]
    x = read_with_edfio(data / entry["file"])[entry["channels"], : entry["samples"]].astype(dtype)
    options, tolerance = entry["options"] | {"backend": backend}, TOLERANCE[dtype]
    assert_close(gpufd.eigen_wavelet(x, **options), entry["eigen_wavelet"], tolerance)
    assert_close(
        gpufd.eigen_wavelet(x, debias=False, **options),
        entry["eigen_wavelet_uncorrected"],
        tolerance,
    )
    assert_close(gpufd.cross_wavelet(x, **options), entry["cross_wavelet"], tolerance)
    assert_close(gpufd.wavelet_hurst(x, **options), np.diag(entry["cross_wavelet"]), tolerance)


X = np.array([0.0, 2, 1, 4, 3, 7, 5, 6, 9])  # steps 2 -1 3 -1 4 -2 1 3; ranges of 2 steps: 2 3 4 4
ln, log2, sqrt = math.log, math.log2, math.sqrt
STEPS = [2, 1, 3, 1, 4, 2, 1, 3]
ONE_STEP, TWO_STEPS = (np.mean(np.power(s, 1.5)) for s in (STEPS, [1, 2, 2, 3, 2, 1, 4]))

BY_HAND = [
    # L(1) = 17; L(2) = mean(9/4, 6/3) · 8/4
    ("higuchi", {"kmax": 2}, log2(17 / 4.25)),
    ("katz", {}, ln(8) / (ln(8) + ln(9 / 17))),
    (
        "katz",
        {"distance": "euclidean"},
        ln(8) / ln(8 * sqrt(145) / sum(sqrt(1 + s * s) for s in STEPS)),
    ),
    ("sevcik", {}, 1 + ln(sum(math.hypot(1 / 8, s / 9) for s in STEPS)) / ln(16)),
    ("sevcik", {"normalize": False}, 1 + ln(sum(math.hypot(1, s) for s in STEPS)) / ln(16)),
    ("petrosian", {}, ln(9) / (ln(9) + ln(9 / (9 + 0.4 * 6)))),
    # The SD is 2.93, so the large steps are 0 0 1 0 1 0 0 1.
    ("petrosian", {"variant": "d"}, ln(9) / (ln(9) + ln(9 / (9 + 0.4 * 5)))),
    # Mean ranges 13/4 and 5, times 8/9 in the square.
    ("box_counting", {"scales": [2, 4]}, log2(4 * (13 / 9 + 1) / (2 * (10 / 9 + 1)))),
    # Lag 2: 1 2 2 3 2 -1 4.
    ("variance_fd", {"lags": [1, 2]}, 2 - log2((39 / 7 - 169 / 49) / (45 / 8 - 81 / 64)) / 2),
    ("variance_fd", {"lags": [1], "dt": 0.1}, 2 - ln(45 / 8 - 81 / 64) / (2 * ln(0.1))),
    ("generalized_hurst", {"lags": [1, 2]}, log2((39 / 7) / (45 / 8)) / 2),
    ("generalized_hurst", {"lags": [1, 2], "q": 1}, log2((15 / 7) / (17 / 8))),
    ("generalized_hurst", {"lags": [1, 2], "q": 1.5}, log2(TWO_STEPS / ONE_STEP) / 1.5),
    ("generalized_hurst", {"lags": [1, 2], "q": 3}, log2((117 / 7) / (137 / 8)) / 3),
    ("gm1", {"scales": [1, 2]}, log2((9 / 4) / (17 / 8))),
    ("gm2", {"scales": [2, 4]}, log2(5 / (13 / 4))),
    ("fd1", {"scales": [2, 4, 8]}, -log2((13 / 20 + 5 / 9) / 2)),
    # Any two samples give 1/√2. Both blocks of four have R = 2.25 and a variance of 35/12.
    ("rescaled_range", {"scales": [2, 4]}, log2(2.25 / sqrt(35 / 12) * sqrt(2))),
]


@pytest.mark.parametrize(("name", "options", "expected"), BY_HAND)
def test_cases_worked_out_by_hand(backend, name, options, expected):
    assert getattr(gpufd, name)(X, **options, backend=backend) == pytest.approx(expected, abs=1e-12)


def test_fd2_and_fd3_find_the_roots_that_scipy_does(backend):
    x, spans = walks(513), [16, 32, 64, 128]
    ranges = [np.array([np.ptp(x[at : at + m + 1]) for at in range(0, 512, m)]) for m in spans]

    def moments(s):
        return np.array([np.mean(each**s) for each in ranges])

    doubling = optimize.brentq(lambda s: np.mean(moments(s)[1:] / moments(s)[:-1]) - 2, 0.25, 50)
    sloping = optimize.brentq(
        lambda s: np.polyfit(np.log(spans), np.log(moments(s)), 1)[0] - 1, 0.25, 50
    )
    assert gpufd.fd2(x, backend=backend) == pytest.approx(1 / doubling, abs=1e-9)
    assert gpufd.fd3(x, backend=backend) == pytest.approx(1 / sloping, abs=1e-9)
    x[100] = 1e6  # one spike holds every scale's largest range, and the slope stays just under 1
    assert np.isnan(gpufd.fd3(x[:500], backend=backend)) == np.isnan(
        gpufd.fd3(x[:500], backend="numpy")
    )


def residual_rms(piece, order):
    time = np.linspace(-1, 1, len(piece))
    return np.sqrt(np.mean((piece - np.polyval(np.polyfit(time, piece, order), time)) ** 2))


@pytest.mark.parametrize("order", [0, 1, 2])
def test_rse_is_polyfit_on_every_piece(backend, order):
    x = walks(100)
    fit = gpufd.fit("rse", x, order=order, ratio=0.5, segments=4, backend=backend)
    assert fit.scales.tolist() == [12, 25, 50, 100]
    pieces = ([x[i * (100 - m) // 3 :][:m] for i in range(4)] for m in fit.scales)
    assert_close(
        fit.curve, [np.mean([residual_rms(p, order) for p in each]) for each in pieces], 1e-9
    )


@pytest.mark.parametrize("order", [1, 2, 3])
def test_dfa_is_polyfit_on_the_profile(backend, order):
    x = walks(300)
    profile = np.cumsum(x - x.mean())
    fit = gpufd.fit("dfa", x, order=order, backend=backend)
    blocks = (profile[: 300 // m * m].reshape(-1, m) for m in (16, 32, 64))
    expected = [
        np.sqrt(np.mean([residual_rms(block, order) ** 2 for block in each])) for each in blocks
    ]
    assert_close(fit.curve / expected, np.ones(3), 1e-8)


def test_the_anis_lloyd_peters_correction(backend):
    plain, corrected = (
        gpufd.fit("rescaled_range", X, scales=[2, 4], corrected=c, backend=backend)
        for c in (False, True)
    )
    expected = [0.75, 3.5 / 4 * 0.5 * (sqrt(3) + 1 + sqrt(1 / 3))]
    assert corrected.value == pytest.approx(plain.value - log2(expected[1] / expected[0]) + 0.5)


def test_the_whole_fit_is_scipys_regression(backend):
    fit = gpufd.fit(gpufd.higuchi, walks(500), kmax=12, backend=backend)
    line = stats.linregress(np.log(fit.scales), np.log(fit.curve))
    found = (
        fit.slope,
        fit.intercept,
        fit.slope_stderr,
        fit.intercept_stderr,
        fit.r_squared,
        fit.value,
        fit.stderr,
    )
    expected = (
        line.slope,
        line.intercept,
        line.stderr,
        line.intercept_stderr,
        line.rvalue**2,
        -line.slope,
        line.stderr,
    )
    assert_close(found, expected, 1e-10)
    assert fit.region.tolist() == [1, 12]
    assert fit.curve[0] == pytest.approx(abs(np.diff(walks(500))).sum())


def test_wavelet_weights_and_explicit_scales(backend):
    x = walks(1000)
    fit = gpufd.fit("wavelet_hurst", x, wavelet="haar", scales=[2, 4, 16], backend=backend)
    assert fit.curve[0] == pytest.approx(np.mean((x[1::2] - x[::2]) ** 2) / 2)
    by_count = np.polyfit([1, 2, 4], np.log2(fit.curve), 1, w=np.sqrt([500, 250, 62]))[0]
    uniform = gpufd.wavelet_hurst(
        x, wavelet="haar", scales=[2, 4, 16], weights="uniform", backend=backend
    )
    assert fit.value == pytest.approx(by_count / 2 - 0.5)
    assert uniform == pytest.approx(np.polyfit([1, 2, 4], np.log2(fit.curve), 1)[0] / 2 - 0.5)


def test_regions_limit_the_fit(backend):
    x = gpufd.moving_average(gpufd.signals.fbm(1024, 0.5, size=6, seed=0), 4, backend="numpy")
    whole = gpufd.fit("rse", x, backend=backend)
    for region in [(20, 200), "auto", "batch"]:
        fit = gpufd.fit("rse", x, region=region, backend=backend)
        assert np.diff(fit.region[0]) < 1000
        assert len(np.unique(fit.region, axis=0)) == 1 or region == "auto"
        for curve, (low, high), value in zip(whole.curve, fit.region, fit.value, strict=True):
            inside = (low <= fit.scales) & (fit.scales <= high)
            assert value == pytest.approx(
                2 - np.polyfit(np.log(fit.scales[inside]), np.log(curve[inside]), 1)[0]
            )
    assert gpufd.rse(x[0], region="batch", backend=backend) == gpufd.rse(
        x[0], region="auto", backend=backend
    )


def test_nearly_rank_deficient_eeg_is_called_that(quick_backend, data, tmp_path):
    path = data / "recordings/eegmat_Subject00_1.edf"
    x = read_with_edfio(path)[:20]
    with pytest.warns(RuntimeWarning, match="nearly rank-deficient"):
        gpufd.eigen_wavelet(x, backend=quick_backend)
    assert any("nearly rank-deficient" in note for note in gpufd.run(path, tmp_path / "r.h5").notes)
    gpufd.eigen_wavelet(read_with_edfio(data / "recordings/eegmmidb_S001R03.edf"))  # no warning


def test_a_rounded_average_reference_is_nearly_rank_deficient(backend):
    x = walks(6, 4096) * 10
    gpufd.eigen_wavelet(x, backend=backend)
    with pytest.warns(RuntimeWarning, match="nearly rank-deficient"):
        gpufd.eigen_wavelet((x - x.mean(axis=0)).round(), backend=backend)
