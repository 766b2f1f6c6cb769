"""The power of EEG's rhythms."""

from collections.abc import Mapping, Sequence

import numpy as np

from gpufd._engine.measuring import EstimatorPlan, ExtraAxis
from gpufd._engine.registry import declare
from gpufd._ops.power import POWER_IN_BANDS
from gpufd._utils.checks import WindowTooShort, check_choice, check_positive
from gpufd._utils.parsing import BANDS, parse_bands

Bands = str | Sequence[str] | Mapping[str, tuple[float, float]] | None

SEGMENT_S = 2


@declare("power", longest=2**24)
def band_power(
    n: int, tau: int, rate: float | None = None, bands: Bands = None, relative: bool = False
) -> EstimatorPlan:
    """The power in each band, in the signal's unit squared, along an axis of bands.

    It is Welch's density, summed over low ≤ f < high and multiplied by the bins' width. Segments
    last 2 s, overlap by half, lose their mean and have a Hann taper. `bands` are names such as
    "alpha", or as "mu=8-12" or {"mu": (8, 12)}, and default to delta, theta, alpha, beta and gamma.
    `relative` divides by the power from the lowest edge to the highest.

    >>> wave = 2 * np.sin(2 * np.pi * 10 * np.arange(2048) / 256)
    >>> gpufd.band_power(wave, rate=256).round(3)
    array([0., 0., 2., 0., 0.])
    """
    rate = check_positive("rate, in Hz,", rate) / tau
    named = parse_bands(bands) or BANDS
    length = max(3, min(n, round(SEGMENT_S * rate)))
    edges = [_bins(name, low, high, rate, length) for name, (low, high) in named.items()]
    if check_choice("relative", relative, (True, False)):
        edges.append((min(first for first, _ in edges), max(end for _, end in edges)))
    hop = length - length // 2
    taper_squares, segments = 3 * length / 8, (n - length) // hop + 1

    def estimate(sums: np.ndarray, unit: np.ndarray) -> np.ndarray:
        if relative:
            return (sums[:-1] / sums[-1]).T.ravel()
        return (sums * unit**2 / (segments * length * taper_squares)).T.ravel()

    axis, depends_on = ExtraAxis("band", tuple(named)), "" if relative else "unit"
    return EstimatorPlan(
        POWER_IN_BANDS, (length, hop, tuple(edges)), estimate, axis=axis, depends_on=depends_on
    )


def _bins(name: str, low: float, high: float, rate: float, length: int) -> tuple[int, int]:
    if low >= high:
        raise ValueError(
            f"{name} must start below its end, and not run from {low:g} to {high:g} Hz"
        )
    if high > rate / 2:
        raise ValueError(
            f"{name} reaches {high:g} Hz, and a rate of {rate:g} Hz holds only frequencies below "
            f"{rate / 2:g} Hz: give other bands, as in band_power:bands=theta/alpha"
        )
    first, end = np.fft.rfftfreq(length, 1 / rate).searchsorted([low, high]).tolist()
    if first == end:
        raise WindowTooShort(
            f"segments of {length / rate:g} s have no frequency in {name}: use a longer window, "
            "or a wider band"
        )
    return first, end
