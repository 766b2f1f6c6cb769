"""The filters of --bands, and a check that filters leave something of the signal."""

import math
from collections.abc import Mapping, Sequence

from gpufd._preprocessing.filters import Bandpass, Butterworth
from gpufd._preprocessing.step import Step
from gpufd._utils.parsing import parse_bands


def parse_band_filters(bands: object) -> dict[str, Bandpass]:
    """Return a band-pass filter for each band in text such as "alpha,mu=8-12", by its name."""
    return {name: Bandpass(low, high) for name, (low, high) in parse_bands(bands).items()}


def check_filters_overlap(steps: Sequence[Step], bands: Mapping[str, Bandpass]) -> None:
    """Refuse preprocessing filters that together pass nothing, or nothing of one of the bands."""
    low, high = find_passband(steps)
    if low >= high:
        raise ValueError(
            f"filters run one after another, and nothing is both above {low:g} Hz and below "
            f"{high:g} Hz: for each band on its own, use --bands, as in --bands theta,mu=8-12"
        )
    for name, band in bands.items():
        if band.high <= low or band.low >= high:
            raise ValueError(
                f"--preprocess keeps {low:g} to {high:g} Hz, which leaves nothing of {name}: "
                "widen its filter, or leave that out of --bands"
            )


def find_passband(steps: Sequence[Step]) -> tuple[float, float]:
    """Return the lowest and highest frequency, in Hz, that all filters among the steps pass."""
    low = 0.0
    high = math.inf
    for step in steps:
        if isinstance(step, Butterworth):
            step_low, step_high = step.passes
            low = max(low, step_low)
            high = min(high, step_high)
    return low, high
