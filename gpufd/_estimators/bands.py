"""The power of EEG's rhythms."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gpufd._engine.plan import EstimatorPlan, ExtraAxis
from gpufd._engine.registry import declare
from gpufd._ops.welch import POWER_IN_BANDS, Segments
from gpufd._utils.checks import WindowTooShort, check_choice, check_positive
from gpufd._utils.parsing import BANDS, parse_bands

Bands = str | Sequence[str] | Mapping[str, tuple[float, float]] | None

SEGMENT_SECONDS = 2
MAX_DRIFT = 0.1  # in samples over a segment, for a rate to count as the nearest whole one


@declare("power", longest=2**24)
def band_power(
    n: int, tau: int, rate: float | None = None, bands: Bands = None, relative: bool = False
) -> EstimatorPlan:
    """Compute the power in each frequency band by Welch's method.

    The power is Welch's spectral density, summed over low ≤ f < high and multiplied by the width
    of a frequency bin. The segments last 2 s, or the whole window if that is shorter. They overlap
    by half, and each has its mean removed and a Hann taper applied. At a rate such as 499.999 Hz,
    the bins count as those of exactly 2 s. A window may have up to 2²⁴ samples.

    Parameters
    ----------
    rate : float, optional
        The sampling rate in Hz. It may be left out if `x` knows its rate, as MNE's objects do.
    bands : str, sequence of str or dict, optional
        The bands, by name as in "alpha,beta", or with their edges in Hz as in "mu=8-12" or
        ``{"mu": (8, 12)}``. The default is delta (0.5 to 4 Hz), theta (4 to 8), alpha (8 to 13),
        beta (13 to 30) and gamma (30 to 45).
    relative : bool, default False
        Whether to divide by the power between the lowest and the highest edge of the bands.

    Returns
    -------
    power : ndarray, shape (..., n_bands)
        The power in the signal's unit squared, or as a share if it is relative.

    References
    ----------
    Welch (1967), IEEE Transactions on Audio and Electroacoustics 15, 70.

    Examples
    --------
    >>> wave = 2 * np.sin(2 * np.pi * 10 * np.arange(2048) / 256)
    >>> gpufd.band_power(wave, rate=256).round(3)
    array([0., 0., 2., 0., 0.])
    """
    rate = check_positive("rate, in Hz,", rate) / tau
    band_edges = parse_bands(bands) or BANDS
    segments = choose_segments(n, SEGMENT_SECONDS, rate)
    bin_ranges = [
        _find_bins(name, low, high, rate, segments.length)
        for name, (low, high) in band_edges.items()
    ]
    if check_choice("relative", relative, (True, False)):
        # One more range spans all the bands, and gives the power to divide by.
        starts, stops = zip(*bin_ranges, strict=True)
        bin_ranges.append((min(starts), max(stops)))
    taper_energy = 3 * segments.length / 8  # the sum of the squares of a Hann taper

    def estimate(sums: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return each window's power in each band, from the sums of its squared spectrum."""
        if relative:
            powers = sums[:-1] / sums[-1]
        else:
            powers = sums * unit**2 / (segments.count_in(n) * segments.length * taper_energy)
        return powers.T.ravel()

    return EstimatorPlan(
        POWER_IN_BANDS,
        (segments, tuple(bin_ranges)),
        estimate,
        axis=ExtraAxis("band", tuple(band_edges)),
        depends_on="" if relative else "unit",
    )


def choose_segments(n: int, seconds: float, rate: float) -> Segments:
    """Return Welch's segments of some seconds, or of the whole window, overlapping by half."""
    length = max(3, min(n, round(seconds * rate)))
    return Segments(length, hop=length - length // 2)


def find_nominal_duration(n_samples: int, rate: float) -> float:
    """Return the seconds that a segment stands for, whose inverse is the width of a frequency bin.

    At 499.999 Hz, 1,000 samples stand for 2 s. Their true duration would put every bin just below
    the band edge that it belongs on. So a rate that is all but whole counts as whole. At any other,
    this is the roundest duration, down to hundredths of a second, that is within half a sample.
    """
    seconds = n_samples / rate
    if abs(rate - round(rate)) * seconds <= MAX_DRIFT:
        return n_samples / round(rate)
    for decimals in (0, 1, 2):
        if abs(round(seconds, decimals) - seconds) <= 0.5 / rate:
            return round(seconds, decimals)
    return seconds


def locate_frequency(frequency: float, rate: float, segment_length: int) -> float:
    """Return where a frequency lies among a segment's bins. It is whole if it lies on one."""
    return round(frequency * find_nominal_duration(segment_length, rate), 9)


def _find_bins(
    name: str, low: float, high: float, rate: float, segment_length: int
) -> tuple[int, int]:
    """Return the start and stop of the frequency bins from `low` up to `high` Hz."""
    if low >= high:
        raise ValueError(
            f"{name} must start below its end, but it runs from {low:g} to {high:g} Hz"
        )
    if locate_frequency(high, rate, segment_length) > segment_length / 2:
        raise ValueError(
            f"{name} reaches {high:g} Hz, and a rate of {rate:g} Hz holds only frequencies below "
            f"{rate / 2:g} Hz: give other bands, as in band_power:bands=theta/alpha"
        )
    start = math.ceil(locate_frequency(low, rate, segment_length))
    stop = math.ceil(locate_frequency(high, rate, segment_length))
    if start == stop:
        raise WindowTooShort(
            f"segments of {segment_length / rate:g} s have no frequency in {name}: "
            "use a longer window, or a wider band"
        )
    return start, stop
