import numpy as np
import pytest

import gpufd
from gpufd import signals
from tests.helpers import assert_close

# The bias of H at H = 0.2, 0.5 and 0.8 that the definitions give on 2,048 samples.
BIASES = {
    "higuchi": (0, 0, 0),
    "rse": (0.01, 0, -0.01),
    "variance_fd": (0, 0, -0.02),
    "dfa": (0.01, 0, -0.01),
    "generalized_hurst": (0, 0, 0),
    "gm1": (0, 0, -0.01),
    "rescaled_range": (0.12, 0.06, -0.03),
    **dict.fromkeys(["gm2", "fd1", "fd2", "fd3"], (0.11, 0.04, 0)),
    "box_counting": (0.22, 0.14, 0.07),
}


@pytest.mark.parametrize("name", BIASES)
def test_fbm_gives_its_exponent(quick_backend, name):
    for hurst, bias in zip((0.2, 0.5, 0.8), BIASES[name], strict=True):
        make = signals.fgn if name in ("dfa", "rescaled_range") else signals.fbm
        value = getattr(gpufd, name)(
            make(2048, hurst, size=100, seed=1), backend=quick_backend
        ).mean()
        is_dimension = name in ("higuchi", "rse", "variance_fd", "box_counting")
        assert (2 - value if is_dimension else value) == pytest.approx(hurst + bias, abs=0.025)


@pytest.mark.parametrize("hurst", [0.3, 0.7])
def test_weierstrass_mandelbrot_gives_its_dimension(backend, hurst):
    paths = signals.weierstrass_mandelbrot(2048, hurst, size=8, seed=0)
    assert gpufd.higuchi(paths, 42, backend=backend).mean() == pytest.approx(2 - hurst, abs=0.03)
    assert gpufd.rse(paths, backend=backend).mean() == pytest.approx(2 - hurst, abs=0.04)


def test_eigenvalues_see_through_mixing_where_channels_do_not(backend, rng):
    hurst = [0.2, 0.5, 0.8]
    # A rotation, since under a lopsided mixing two eigenvalues may cross within the octaves fitted.
    mixing = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    x = signals.multivariate_fbm(2**16, hurst, 0.3, mixing, size=6, seed=0)
    assert_close(gpufd.eigen_wavelet(x, 5, 9, backend=backend).mean(axis=0), hurst, 0.05)
    assert gpufd.wavelet_hurst(x, 5, 9, backend=backend).mean(axis=0).min() > hurst[0] + 0.1


@pytest.mark.parametrize("hurst", [0.1, 0.9])
def test_fgn_has_the_exact_covariance(hurst):
    x, lag = signals.fgn(8, hurst, size=100_000, seed=0), np.arange(8)
    expected = (
        abs(lag + 1) ** (2 * hurst) - 2 * lag ** (2 * hurst) + abs(lag - 1) ** (2 * hurst)
    ) / 2
    assert_close((x[:, :1] * x).mean(axis=0), expected, 0.015)


def test_multivariate_fbm_has_the_correlation_asked_for():
    x = signals.multivariate_fbm(16, [0.3, 0.6], 0.5, size=50_000, seed=0)
    assert np.corrcoef(x[:, 0, 0], x[:, 1, 0])[0, 1] == pytest.approx(0.5, abs=0.015)
    assert_close(x[..., -1].var(axis=0) / 16 ** np.array([0.6, 1.2]), [1, 1], 0.03)
    with pytest.raises(ValueError, match="weaken the correlations"):
        signals.multivariate_fbm(64, [0.1, 0.9], 0.99)


def test_stable_motion_parts_the_estimators_of_memory_from_those_of_self_similarity():
    paths = gpufd.signals.levy_stable_motion(16384, 1.5, size=60, seed=0)
    for estimator in (gpufd.rescaled_range, gpufd.dfa):
        assert estimator(np.diff(paths)).mean() == pytest.approx(0.5, abs=0.04)
    for estimator in (gpufd.gm2, gpufd.fd1):
        assert estimator(paths).mean() == pytest.approx(1 / 1.5, abs=0.04)
