"""Hurst exponents from the wavelet spectrum (Lucas et al. 2023)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpufd._engine.line_fit import VALUE, Line
from gpufd._engine.plan import EstimatorPlan
from gpufd._engine.registry import declare
from gpufd._estimators.scales import Scales, fit_slopes
from gpufd._ops.bootstrap import RESAMPLED_EIGENVALUES
from gpufd._ops.wavelet_cascade import count_details, get_wavelet
from gpufd._ops.wavelet_spectrum import SPECTRUM_EIGENVALUES, SPECTRUM_ENTRIES
from gpufd._utils.checks import check_choice, check_int, check_scales, check_window_length
from gpufd._utils.exporting import exported

TWO_MINUTES = (120, 120)  # a run's default window and step, in seconds
MAX_OCTAVES = 24

ZERO_EIGENVALUE = (
    "a numerically zero eigenvalue gave NaN for its component; a channel is flat, or is a "
    "combination of others and should be left out"
)
NEARLY_RANK_DEFICIENT = (
    "the channels are nearly rank-deficient, so eigen_wavelet's first components measure rounding "
    "noise and mean nothing; a channel is nearly flat, or nearly a combination of others, as after "
    "an average reference or interpolation: leave one out for each such component"
)
# Shares of the median eigenvalue at the coarsest octave. In real EEG, the smallest eigenvalue is
# near 0.03 of the median if the channels are independent, and below 1e-4 if one is redundant.
FAINT_SHARE = 1e-3
VANISHING_SHARE = 1e-6
MIN_HURST_OF_EEG = -0.1  # rounding noise gives an H near -0.5


@exported
@dataclass(frozen=True)
class Bootstrap:
    """The result of `eigen_wavelet_bootstrap`: exponents, their errors, and a test of equality.

    If the call had a `window`, each attribute has a further last axis of windows.

    Attributes
    ----------
    value : ndarray, shape (..., n_channels)
        The Hurst exponents, as `eigen_wavelet` gives them.
    stderr : ndarray, shape (..., n_channels)
        The standard deviation of each exponent over the resamples.
    p_equal : float or ndarray, shape (...)
        The p-value of the hypothesis that all the exponents are equal.

    Examples
    --------
    >>> x = gpufd.signals.multivariate_fbm(4096, [0.3, 0.8], size=5, seed=0)
    >>> result = gpufd.eigen_wavelet_bootstrap(x, resamples=20)
    >>> result.value.shape, result.stderr.shape, result.p_equal.shape
    ((5, 2), (5, 2), (5,))
    """

    value: Any
    stderr: Any
    p_equal: Any


@declare("H", axes=("component",), seconds=TWO_MINUTES)
def eigen_wavelet(
    n: int,
    channels: int,
    j1: int = 1,
    j2: int = 4,
    wavelet: str = "db2",
    weights: str = "count",
    debias: bool = True,
    *,
    scales: Scales = None,
) -> EstimatorPlan:
    """Compute the Hurst exponents of mixed paths from the eigenvalues of their wavelet spectrum.

    At each octave, the wavelet spectrum is the matrix of the mean products of the channels' detail
    coefficients. For each of its eigenvalues, H = b/2 - 1/2, where b is the slope of log2 of the
    eigenvalue on the octave. The coarsest octave must have more coefficients than there are
    channels. Of an MNE object, only the good EEG channels are used.

    An eigenvalue that is numerically zero gives NaN and a warning. Channels that are nearly
    rank-deficient, as after an average reference, give a warning too.

    Parameters
    ----------
    j1 : int, default 1
        The finest octave of the fit. Octave j has a scale of 2^j samples.
    j2 : int, default 4
        The coarsest octave of the fit, above `j1` and at most 24.
    wavelet : str, default "db2"
        The name of a discrete wavelet of PyWavelets, other than "dmey".
    weights : {"count", "uniform"}, default "count"
        Whether the fit weighs each octave by its number of detail coefficients, or all alike.
    debias : bool, default True
        Whether to estimate every octave's spectrum from as many detail coefficients as the
        coarsest has, so that all octaves have the same bias.
    scales : sequence of int, optional
        Scales in samples, to use in place of `j1` and `j2`. They must be powers of two from 2.

    Returns
    -------
    hurst : ndarray, shape (..., n_channels)
        One exponent for each eigenvalue, from the smallest eigenvalue to the largest. They belong
        to components, and not to channels.

    References
    ----------
    Lucas, Abry, Wendt and Didier (2023), EUSIPCO. HAL emse-04216653

    Examples
    --------
    >>> x = gpufd.signals.multivariate_fbm(2**17, [0.3, 0.8], mixing=[[1, 2], [-1, 1]], seed=0)
    >>> gpufd.eigen_wavelet(x, j1=5, j2=9).round(1)
    array([0.3, 0.8])
    """
    octaves, line = plan_octave_fit(n, j1, j2, wavelet, weights, scales, min_details=channels + 1)
    debias = bool(check_choice("debias", debias, (True, False)))
    return EstimatorPlan(
        SPECTRUM_EIGENVALUES, (wavelet, octaves, debias), line, check=_find_rank_warnings
    )


def _make_bootstrap(
    plan: EstimatorPlan, quantities: np.ndarray, component_axis: int, label: Callable[..., Any]
) -> Bootstrap:
    """Make the result of `eigen_wavelet_bootstrap` from its stacked value, stderr and p_equal.

    The one p-value is repeated for each component. `label` gives an array the form of the user's
    input.
    """
    value, stderr, repeated_p_equal = quantities
    p_equal = repeated_p_equal.take(0, component_axis)
    return Bootstrap(label(value), label(stderr), label(p_equal, has_extra_axis=False))


@declare("H", axes=("component",), seconds=TWO_MINUTES, longest=2**18, record=_make_bootstrap)
def eigen_wavelet_bootstrap(
    n: int,
    channels: int,
    resamples: int = 500,
    seed: int = 0,
    j1: int = 1,
    j2: int = 4,
    wavelet: str = "db2",
    weights: str = "count",
    debias: bool = True,
    *,
    scales: Scales = None,
) -> EstimatorPlan:
    """Compute `eigen_wavelet` with standard errors, and test whether its exponents are equal.

    The detail coefficients are resampled in blocks as long as the wavelet's filter, with the same
    draws for every channel, window and backend. The standard error measures spread and is blind to
    bias, which is often far larger. A window may have up to 2¹⁸ samples.

    Parameters
    ----------
    resamples : int, default 500
        The number of resamples, from 2 to 2,000. Each costs about two calls of `eigen_wavelet`.
    seed : int, default 0
        The seed of the draws.
    j1 : int, default 1
        The finest octave of the fit. Octave j has a scale of 2^j samples.
    j2 : int, default 4
        The coarsest octave of the fit, above `j1` and at most 24.
    wavelet : str, default "db2"
        The name of a discrete wavelet of PyWavelets, other than "dmey".
    weights : {"count", "uniform"}, default "count"
        Whether the fit weighs each octave by its number of detail coefficients, or all alike.
    debias : bool, default True
        Whether to estimate every octave's spectrum from as many detail coefficients as the
        coarsest has, so that all octaves have the same bias.
    scales : sequence of int, optional
        Scales in samples, to use in place of `j1` and `j2`. They must be powers of two from 2.

    Returns
    -------
    result : Bootstrap
        It has `value` and `stderr`, of shape (..., n_channels), and `p_equal`, of shape (...). The
        test needs two channels or more, and at least as many resamples, or it gives NaN.

    References
    ----------
    Lucas, Abry, Wendt and Didier (2023), EUSIPCO. HAL emse-04216653

    Examples
    --------
    >>> x = gpufd.signals.multivariate_fbm(8192, [0.3, 0.8], seed=0)
    >>> result = gpufd.eigen_wavelet_bootstrap(x, resamples=100)
    >>> result.stderr.round(2), result.p_equal < 0.001
    (array([0.01, 0.01]), True)
    """
    min_details = max(channels + 1, 2 * get_wavelet(wavelet).dec_len)
    octaves, line = plan_octave_fit(n, j1, j2, wavelet, weights, scales, min_details=min_details)
    resamples = check_int("resamples", resamples, 2, 2000)
    seed = check_int("seed", seed, 0, 2**63)
    debias = bool(check_choice("debias", debias, (True, False)))
    n_draws = resamples + 1  # the first is the window as it is
    octave_weights = np.reshape(line.weights, (-1, 1)) if line.weights else None

    def estimate(eigenvalues: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Fit H to every draw's eigenvalues, and summarize each window's draws.

        A draw is the window itself or one resample. The rows returned are H, its standard error,
        the p-value and one for warnings, each with a column for every component of every window.
        The scaled windows' `unit` is not needed.
        """
        logs = np.log(np.where(eigenvalues > 0, eigenvalues, np.nan))
        slopes = fit_slopes(np.log(line.scales), logs, octave_weights)
        hurst = (line.offset + line.factor * slopes).reshape(-1, n_draws, channels)
        resampled = np.ascontiguousarray(hurst[:, 1:].swapaxes(1, 2))
        stderr = resampled.std(axis=2, ddof=1)
        p_equal = np.repeat([_test_equality(draws) for draws in hurst], channels)
        # The last row is not part of the result, and is for _find_rank_warnings.
        coarsest_logs = logs[-1].reshape(-1, n_draws, channels)[:, 0]
        return np.array([hurst[:, 0].ravel(), stderr.ravel(), p_equal, coarsest_logs.ravel()])

    return EstimatorPlan(
        RESAMPLED_EIGENVALUES,
        (wavelet, octaves, debias, resamples, seed),
        estimate,
        per_window=n_draws,
        check=_find_rank_warnings,
        quantities=("stderr", "p_equal"),
    )


@declare("H", axes=("channel", "other_channel"), seconds=TWO_MINUTES)
def cross_wavelet(
    n: int,
    channels: int,
    j1: int = 1,
    j2: int = 4,
    wavelet: str = "db2",
    weights: str = "count",
    *,
    scales: Scales = None,
) -> EstimatorPlan:
    """Compute a Hurst exponent for each pair of paths from their wavelet cross-spectrum.

    At each octave, S is the mean product of the two channels' detail coefficients. H = b/2 - 1/2,
    where b is the slope of ``log2 |S|`` on the octave.

    Parameters
    ----------
    j1 : int, default 1
        The finest octave of the fit. Octave j has a scale of 2^j samples.
    j2 : int, default 4
        The coarsest octave of the fit, above `j1` and at most 24.
    wavelet : str, default "db2"
        The name of a discrete wavelet of PyWavelets, other than "dmey".
    weights : {"count", "uniform"}, default "count"
        Whether the fit weighs each octave by its number of detail coefficients, or all alike.
    scales : sequence of int, optional
        Scales in samples, to use in place of `j1` and `j2`. They must be powers of two from 2.

    Returns
    -------
    hurst : ndarray, shape (..., n_channels, n_channels)
        A symmetric matrix of exponents, whose diagonal is `wavelet_hurst` of each channel.

    References
    ----------
    Lucas, Abry, Wendt and Didier (2023), EUSIPCO. HAL emse-04216653

    Examples
    --------
    >>> gpufd.cross_wavelet(gpufd.signals.fbm(1024, hurst=0.5, size=3, seed=0)).shape
    (3, 3)
    """
    octaves, line = plan_octave_fit(n, j1, j2, wavelet, weights, scales, min_details=2)
    return EstimatorPlan(SPECTRUM_ENTRIES, (wavelet, octaves), line, per_window=channels)


@declare("H", "wavelet variance", seconds=TWO_MINUTES)
def wavelet_hurst(
    n: int,
    j1: int = 1,
    j2: int = 4,
    wavelet: str = "db2",
    weights: str = "count",
    *,
    scales: Scales = None,
) -> EstimatorPlan:
    """Compute the Hurst exponent of a path from its wavelet variance.

    H = b/2 - 1/2, where b is the slope, on the octave, of log2 of the mean square of the detail
    coefficients. This is the diagonal of `cross_wavelet`. Octaves 1 to 4 are biased low on sampled
    fractional Brownian motion, so use coarser ones where accuracy matters.

    Parameters
    ----------
    j1 : int, default 1
        The finest octave of the fit. Octave j has a scale of 2^j samples.
    j2 : int, default 4
        The coarsest octave of the fit, above `j1` and at most 24.
    wavelet : str, default "db2"
        The name of a discrete wavelet of PyWavelets, other than "dmey".
    weights : {"count", "uniform"}, default "count"
        Whether the fit weighs each octave by its number of detail coefficients, or all alike.
    scales : sequence of int, optional
        Scales in samples, to use in place of `j1` and `j2`. They must be powers of two from 2.

    Returns
    -------
    hurst : float or ndarray, shape (...)
        The Hurst exponent H.

    References
    ----------
    Lucas, Abry, Wendt and Didier (2023), EUSIPCO. HAL emse-04216653

    Examples
    --------
    >>> path = gpufd.signals.fbm(2**17, hurst=0.7, seed=0)
    >>> round(gpufd.wavelet_hurst(path, j1=5, j2=9), 1)
    0.7
    """
    octaves, line = plan_octave_fit(n, j1, j2, wavelet, weights, scales, min_details=2)
    return EstimatorPlan(SPECTRUM_ENTRIES, (wavelet, octaves), line)


def plan_octave_fit(
    n: int, j1: int, j2: int, wavelet: str, weights: str, scales: Scales, *, min_details: int
) -> tuple[tuple[int, ...], Line]:
    """Return the octaves to measure, and the line that gives H from a spectrum at those octaves.

    A window of `n` samples must leave `min_details` detail coefficients at the coarsest octave.
    """
    if scales is None:
        j1 = check_int("j1", j1, 1, MAX_OCTAVES - 1)
        j2 = check_int("j2", j2, j1 + 1, MAX_OCTAVES)
        scales = [2**octave for octave in range(j1, j2 + 1)]
    scales = check_scales("scales", scales, 2)
    if any(scale.bit_count() != 1 for scale in scales):
        raise ValueError(f"scales must be powers of two (2 is octave 1), not {scales}")
    octaves = tuple(scale.bit_length() - 1 for scale in scales)
    coarsest = octaves[-1]
    weighs_by_count = check_choice("weights", weights, ("count", "uniform")) == "count"

    filter_length = get_wavelet(wavelet).dec_len
    min_samples = min_details
    for _ in range(coarsest):  # from each octave's coefficients to the inputs that they need
        min_samples = 2 * (min_samples - 1) + filter_length
    requirement = f"having {min_details} details at octave {coarsest}"
    check_window_length(n, min_samples, requirement, "a smaller j2")

    octave_weights = None
    if weighs_by_count:
        counts = count_details(n, wavelet, coarsest)
        octave_weights = tuple(counts[octave - 1] for octave in octaves)
    return octaves, Line(scales, offset=-0.5, factor=0.5, degree=0, weights=octave_weights)


def _find_rank_warnings(table: np.ndarray) -> Iterator[str]:
    """Yield warnings about channels that are flat, or are combinations of others.

    The table is (n_rows, n_windows, n_components), with the smallest eigenvalue first. Its last
    row has the logarithms of the eigenvalues at the coarsest octave.
    """
    hurst = table[VALUE]
    if np.isnan(hurst).any():
        yield ZERO_EIGENVALUE

    # Each component in the lower half is compared with the median one.
    middle = table.shape[2] // 2
    lower = slice(0, middle)
    median = slice(middle, middle + 1)
    log_eigenvalues = table[-1]
    shares = np.exp(log_eigenvalues[:, lower] - log_eigenvalues[:, median])
    # A faint component is taken for rounding noise only if it is also much rougher than EEG.
    is_too_rough = hurst[:, lower] < MIN_HURST_OF_EEG
    is_outlier = hurst[:, lower] < hurst[:, median] - 0.25
    is_faint_noise = (shares < FAINT_SHARE) & is_too_rough & is_outlier
    if ((shares < VANISHING_SHARE) | is_faint_noise).any():
        yield NEARLY_RANK_DEFICIENT


def _test_equality(hurst: np.ndarray) -> float:
    """Return the p-value of a Wald test that all of one window's exponents are equal.

    `hurst` is (1 + n_resamples, n_components), with the estimate in its first row. The result is
    NaN for one component, for fewer resamples than components, or if an exponent is not finite.
    """
    from scipy.special import chdtrc

    differences = np.diff(hurst)  # between neighbouring components
    observed = differences[0]
    resampled = differences[1:]
    degrees_of_freedom = len(observed)
    if not (0 < degrees_of_freedom < len(resampled) and np.isfinite(differences).all()):
        return np.nan
    covariance = np.atleast_2d(np.cov(resampled.T))
    chi_squared = observed @ np.linalg.lstsq(covariance, observed)[0]
    return chdtrc(degrees_of_freedom, chi_squared)
