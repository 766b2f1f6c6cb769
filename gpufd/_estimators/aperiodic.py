"""The aperiodic (1/f) part of the power spectrum, and the peaks above it."""

import math
from collections.abc import Sequence

import numpy as np

from gpufd._engine.plan import EstimatorPlan, ExtraAxis
from gpufd._engine.registry import declare
from gpufd._estimators.bands import choose_segments
from gpufd._ops.aperiodic import APERIODIC_FIT
from gpufd._ops.aperiodic_fit import PARAMETERS, FitSettings
from gpufd._ops.welch import Segments
from gpufd._utils.checks import WindowTooShort, as_list, check_finite, check_int, check_positive

MIN_BINS = 5
MAX_PEAKS = 32
MAX_BINS = 2**16
EDGE_SLACK = 1e-4  # of an edge's frequency, so that a rate of 499.999 Hz has the bins of 500 Hz


@declare("aperiodic fit", longest=2**24)
def aperiodic(
    n: int,
    tau: int,
    rate: float | None = None,
    low: float = 2,
    high: float = 40,
    segment: float = 2,
    max_peaks: int = 6,
    peak_width: Sequence[float] = (1, 8),
    min_peak_height: float = 0.1,
    peak_threshold: float = 2,
) -> EstimatorPlan:
    """Compute the exponent and offset of the spectrum's aperiodic (1/f) part, and its highest peak.

    This is the method known as FOOOF or specparam, without a knee. It fits
    log10 P(f) = offset - exponent · log10 f, plus Gaussian peaks, where P is Welch's spectral
    density as `band_power` has it. Keep the range clear of any filter's edge or notch, which would
    bend the spectrum. A window may have up to 2²⁴ samples.

    Parameters
    ----------
    rate : float, optional
        The sampling rate in Hz. It may be left out if `x` knows its rate, as MNE's objects do.
    low : float, default 2
        The lowest frequency that is fitted, in Hz.
    high : float, default 40
        The highest frequency that is fitted, in Hz.
    segment : float, default 2
        The length of Welch's segments, in seconds. A shorter window is one segment.
    max_peaks : int, default 6
        The most peaks to fit, from 0 to 32.
    peak_width : pair of float, default (1, 8)
        The least and the greatest width of a peak, in Hz. A width is two standard deviations.
    min_peak_height : float, default 0.1
        The height, in log10 power, that a peak must exceed.
    peak_threshold : float, default 2
        The same in standard deviations of the flattened spectrum, less the peaks found so far.

    Returns
    -------
    parameters : ndarray, shape (..., 5)
        The exponent, offset, peak_frequency, peak_power and r_squared. The offset depends on the
        signal's unit. The two values of the peak are the centre in Hz and the height in log10 power
        of the highest Gaussian, or NaN if there is none. R² is that of the whole model.

    References
    ----------
    Donoghue et al. (2020), Nature Neuroscience 23, 1655. doi:10.1038/s41593-020-00744-x

    Examples
    --------
    >>> noise = gpufd.signals.fbm(2**15, hurst=0.5, seed=0)
    >>> alpha = noise.std() / 25 * np.sin(2 * np.pi * 10 * np.arange(2**15) / 256)
    >>> exponent, _, peak_frequency, _, _ = gpufd.aperiodic(noise + alpha, rate=256)
    >>> round(exponent), round(peak_frequency)
    (2, 10)
    """
    rate = check_positive("rate, in Hz,", rate) / tau
    segment = check_positive("segment, in seconds,", segment, 1e9)
    segments = choose_segments(n, segment, rate)
    bins = _find_bins(low, high, rate, segments, is_window_short=n < round(segment * rate))
    min_width, max_width = _check_peak_width(peak_width)
    settings = FitSettings(
        first_bin=bins.start,
        n_bins=len(bins),
        bin_width=rate / segments.length,
        max_peaks=check_int("max_peaks", max_peaks, 0, MAX_PEAKS),
        min_sd=min_width / 2,
        max_sd=max_width / 2,
        min_height=_check_not_negative("min_peak_height", min_peak_height),
        threshold=_check_not_negative("peak_threshold", peak_threshold),
    )

    def estimate(fits: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return each window's parameters, with the offset of a density in the signal's unit."""
        by_window = fits.T.copy()
        by_window[:, PARAMETERS.index("offset")] += to_log_density(unit, n, rate, segments)
        return by_window.ravel()

    return EstimatorPlan(
        APERIODIC_FIT,
        (segments, settings),
        estimate,
        axis=ExtraAxis("parameter", PARAMETERS),
        depends_on="unit",
    )


def to_log_density(unit: np.ndarray, n: int, rate: float, segments: Segments) -> np.ndarray:
    """Return the term to add to log10 of scaled windows' summed power, for log10 of a density."""
    taper_energy = 3 * segments.length / 8  # the sum of the squares of a Hann taper
    return 2 * np.log10(abs(unit)) - math.log10(segments.count_in(n) * rate * taper_energy)


def _find_bins(
    low: float, high: float, rate: float, segments: Segments, is_window_short: bool
) -> range:
    """Return the frequency bins from `low` to `high` Hz inclusive, or refuse that range."""
    if check_finite("low", low) <= 0:
        raise ValueError(f"low must be above 0 Hz, since the fit is on a log scale, not {low:g}")
    if check_finite("high", high) <= low:
        raise ValueError(f"high must be above low, but the range runs from {low:g} to {high:g} Hz")
    if high > rate / 2:
        raise ValueError(
            f"the range reaches {high:g} Hz, and a rate of {rate:g} Hz holds only frequencies up "
            f"to {rate / 2:g} Hz: give a lower high, as in aperiodic:high={0.4 * rate:g}"
        )
    bin_width = rate / segments.length
    first = math.ceil(low * (1 - EDGE_SLACK) / bin_width)
    last = math.floor(high * (1 + EDGE_SLACK) / bin_width)
    bins = range(first, min(last + 1, segments.n_bins))
    count = f"segments of {1 / bin_width:g} s have {len(bins):,} bins from {low:g} to {high:g} Hz"
    if len(bins) < MIN_BINS:
        error = WindowTooShort if is_window_short else ValueError
        remedy = f"use a wider range, or a longer {'window' if is_window_short else 'segment'}"
        raise error(f"{count}, and a fit needs {MIN_BINS}: {remedy}")
    if len(bins) > MAX_BINS:
        raise ValueError(f"{count}, and the limit is {MAX_BINS:,}: use a shorter segment")
    return bins


def _check_peak_width(peak_width: object) -> tuple[float, float]:
    """Return the least and the greatest width of a peak, in Hz."""
    limits = [check_positive("each of peak_width", limit, 1e6) for limit in as_list(peak_width)]
    if len(limits) != 2 or not 1e-6 <= limits[0] <= limits[1]:
        raise ValueError(
            "peak_width must be the minimum and maximum width in Hz, as in (1, 8) or "
            f"aperiodic:peak_width=1/8, not {peak_width!r}"
        )
    return limits[0], limits[1]


def _check_not_negative(name: str, value: object) -> float:
    number = check_finite(name, value)
    if number < 0:
        raise ValueError(f"{name} must be 0 or more, not {value!r}")
    return number
