"""Hurst exponents from the wavelet spectrum (Lucas et al. 2023)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpufd._engine.line_fit import VALUE, Line
from gpufd._engine.measuring import EstimatorPlan
from gpufd._engine.registry import declare
from gpufd._estimators.scales import Scales, slopes
from gpufd._ops.bootstrap import RESAMPLED_EIGENVALUES
from gpufd._ops.wavelet_cascade import detail_counts, filter_bank
from gpufd._ops.wavelet_spectrum import SPECTRUM_EIGENVALUES, SPECTRUM_ENTRIES
from gpufd._utils.checks import check_choice, check_int, check_scales, check_window_length
from gpufd._utils.exporting import exported

TWO_MINUTES = (120, 120)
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
# Of the median eigenvalue at the coarsest octave. The smallest of independent channels of real EEG
# is near 0.03, and that of a redundant one below 1e-4.
FAINT, VANISHING = 1e-3, 1e-6
ROUGHEST_EEG = -0.1  # rounding noise gives an H near -0.5


def _doubts_of_rank(fits: np.ndarray) -> Iterator[str]:
    if np.isnan(fits[VALUE]).any():
        yield ZERO_EIGENVALUE
    middle = fits.shape[2] // 2
    shares = np.exp(fits[-1, :, :middle] - fits[-1, :, middle : middle + 1])
    values, usual = fits[VALUE, :, :middle], fits[VALUE, :, middle : middle + 1]
    is_noise = (values < ROUGHEST_EEG) & (values < usual - 0.25)
    if ((shares < VANISHING) | ((shares < FAINT) & is_noise)).any():
        yield NEARLY_RANK_DEFICIENT


def octaves_and_line(
    n: int, fewest_details: int, j1: int, j2: int, wavelet: str, weights: str, scales: Scales
) -> tuple[tuple[int, ...], Line]:
    if scales is None:
        j1 = check_int("j1", j1, 1, MAX_OCTAVES - 1)
        scales = [2**j for j in range(j1, check_int("j2", j2, j1 + 1, MAX_OCTAVES) + 1)]
    scales = check_scales("scales", scales, 2)
    if any(scale.bit_count() != 1 for scale in scales):
        raise ValueError(f"scales must be powers of two (2 is octave 1), not {scales}")
    octaves = tuple(scale.bit_length() - 1 for scale in scales)
    by_count = check_choice("weights", weights, ("count", "uniform")) == "count"

    needed = fewest_details
    for _ in range(octaves[-1]):
        needed = 2 * (needed - 1) + filter_bank(wavelet).dec_len
    what = f"having {fewest_details} details at octave {octaves[-1]}"
    check_window_length(n, needed, what, "a smaller j2")
    counts = detail_counts(n, wavelet, octaves[-1])
    weighting = tuple(counts[j - 1] for j in octaves) if by_count else None
    return octaves, Line(scales, -0.5, 0.5, degree=0, weights=weighting)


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
    """The M Hurst exponents of M mixed channels, from the wavelet spectrum's eigenvalues.

    H = b/2 - 1/2, where b is the slope of log2(eigenvalue) over octaves j1..j2, weighted by the
    number of details or "uniform". `debias` takes every spectrum from as many details as octave j2
    has, which must be more than M. Takes (..., channel, time) and gives (..., M), in the order of
    the eigenvalues. A numerically zero eigenvalue gives NaN and a warning, and channels that are
    nearly rank-deficient a warning. (Lucas et al. 2023)

    >>> x = gpufd.signals.multivariate_fbm(2**17, [0.3, 0.8], mixing=[[1, 2], [-1, 1]], seed=0)
    >>> gpufd.eigen_wavelet(x, j1=5, j2=9).round(1)
    array([0.3, 0.8])
    """
    octaves, line = octaves_and_line(n, channels + 1, j1, j2, wavelet, weights, scales)
    check_choice("debias", debias, (True, False))
    return EstimatorPlan(
        SPECTRUM_EIGENVALUES, (wavelet, octaves, bool(debias)), line, check=_doubts_of_rank
    )


@exported
@dataclass(frozen=True)
class Bootstrap:
    """The exponents of eigen_wavelet_bootstrap, with their errors and a test of their equality."""

    value: Any
    stderr: Any
    p_equal: Any  # one for all components


def _as_bootstrap(
    plan: EstimatorPlan, values: np.ndarray, axis: int, labelled: Callable[..., Any]
) -> Any:
    value, stderr, p_equal = values
    return Bootstrap(
        labelled(value), labelled(stderr), labelled(p_equal.take(0, axis), without=True)
    )


def _p_equal(h: np.ndarray) -> float:
    """From (resample, component), of which the first row is the estimate."""
    from scipy.special import chdtrc

    steps = np.diff(h)
    if not (0 < steps.shape[1] < len(steps) - 1 and np.isfinite(steps).all()):
        return np.nan
    spread = np.atleast_2d(np.cov(steps[1:].T))
    return chdtrc(steps.shape[1], steps[0] @ np.linalg.lstsq(spread, steps[0])[0])


@declare("H", axes=("component",), seconds=TWO_MINUTES, longest=2**18, record=_as_bootstrap)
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
    """eigen_wavelet's `value`, its `stderr`, and `p_equal`, which tests that all H are equal.

    The details are drawn again in runs of the filter's length, with the same draws for every
    channel, window and backend. The standard error measures spread and is blind to bias, which is
    often far larger. `p_equal` needs two channels or more, and more resamples than channels.

    >>> x = gpufd.signals.multivariate_fbm(8192, [0.3, 0.8], seed=0)
    >>> found = gpufd.eigen_wavelet_bootstrap(x, resamples=100)
    >>> found.stderr.round(2), found.p_equal < 0.001
    (array([0.01, 0.01]), True)
    """
    fewest = max(channels + 1, 2 * filter_bank(wavelet).dec_len)
    octaves, line = octaves_and_line(n, fewest, j1, j2, wavelet, weights, scales)
    draws = check_int("resamples", resamples, 2, 2000), check_int("seed", seed, 0, 2**63)
    weighting = line.weights and np.reshape(line.weights, (-1, 1))

    def estimate(curve: np.ndarray, _: np.ndarray) -> np.ndarray:
        logs = np.log(np.where(curve > 0, curve, np.nan))
        h = line.offset + line.factor * slopes(np.log(line.scales), logs, weighting)
        h, coarsest = (each.reshape(-1, draws[0] + 1, channels) for each in (h, logs[-1]))
        errors = np.ascontiguousarray(h[:, 1:].swapaxes(1, 2)).std(axis=2, ddof=1)
        p_equal = np.repeat([_p_equal(each) for each in h], channels)
        return np.array([h[:, 0].ravel(), errors.ravel(), p_equal, coarsest[:, 0].ravel()])

    arguments = wavelet, octaves, bool(check_choice("debias", debias, (True, False))), *draws
    return EstimatorPlan(
        RESAMPLED_EIGENVALUES,
        arguments,
        estimate,
        draws[0] + 1,
        check=_doubts_of_rank,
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
    """eigen_wavelet's regression on each |S[m, m']| of the spectrum (Lucas et al. 2023).

    Takes (..., channel, time) and gives (..., M, M).

    >>> gpufd.cross_wavelet(gpufd.signals.fbm(1024, hurst=0.5, size=3, seed=0)).shape
    (3, 3)
    """
    octaves, line = octaves_and_line(n, 2, j1, j2, wavelet, weights, scales)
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
    """The Hurst exponent of each series from its wavelet variance: cross_wavelet's diagonal.

    Octaves 1 to 4 are biased low on sampled fBm, so use coarser ones where accuracy matters.

    >>> round(gpufd.wavelet_hurst(gpufd.signals.fbm(2**17, hurst=0.7, seed=0), j1=5, j2=9), 1)
    0.7
    """
    octaves, line = octaves_and_line(n, 2, j1, j2, wavelet, weights, scales)
    return EstimatorPlan(SPECTRUM_ENTRIES, (wavelet, octaves), line)
