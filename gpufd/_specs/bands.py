"""The filters of --bands, and filters that would leave nothing of the signal."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from gpufd._preprocessing.filters import Bandpass, Butterworth
from gpufd._preprocessing.step import Step
from gpufd._utils.parsing import parse_bands


def parse_band_filters(given: Any) -> dict[str, Bandpass]:
    return {name: Bandpass(*edges) for name, edges in parse_bands(given).items()}


def _passed(steps: Sequence[Step]) -> tuple[float, float]:
    passed = [(0, math.inf), *(step.passes for step in steps if isinstance(step, Butterworth))]
    return max(low for low, _ in passed), min(high for _, high in passed)


def check_filters_overlap(steps: Sequence[Step], bands: Mapping[str, Bandpass]) -> None:
    low, high = _passed(steps)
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
