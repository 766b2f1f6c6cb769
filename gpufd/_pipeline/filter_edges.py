"""Warns where the range of an aperiodic fit reaches a filter's edge or a notch.

The fit would take the filter's roll-off for the spectrum's own slope (Gerster et al. 2022).
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpufd._preprocessing.chain import list_rates
from gpufd._preprocessing.filters import Butterworth, Notch
from gpufd._preprocessing.linear import MovingAverage, Resample
from gpufd._preprocessing.step import Step
from gpufd._specs.requests import Request

# As in "HP:0.1Hz LP:70Hz N:50Hz". A number of seconds is a time constant, and is passed over.
STATED_FILTER = re.compile(
    r"\b(?P<kind>HP|LP|N|NF|RF|Notch)\s*:\s*(?P<number>\d*\.?\d+)\s*(?P<unit>[a-z]*(?![a-z]*:))",
    re.I,
)
HZ_PER_UNIT = {"": 1, "hz": 1, "khz": 1000}
RESAMPLING_PASSES = 0.85  # of half the lower rate, before its filter starts to roll off
MOVING_AVERAGE_CUTOFF = 0.443  # of the rate over the number of samples averaged, at -3 dB


class Stopband(NamedTuple):
    """Frequencies that a filter takes out, in Hz."""

    low: float
    high: float
    cause: str  # as in "the notch at 50 Hz"


def _list_stopbands_of_step(step: Step, rate: float) -> Iterator[Stopband]:
    """Yield what a preprocessing step takes out of a signal at this rate."""
    edges = (0.0, math.inf)
    if isinstance(step, Notch):
        half_width = step.width / 2
        cause = f"the notch at {step.frequency:g} Hz"
        yield Stopband(step.frequency - half_width, step.frequency + half_width, cause)
    elif isinstance(step, Butterworth):
        edges = step.passes
    elif isinstance(step, Resample) and step.rate != rate:
        edges = (0, RESAMPLING_PASSES * min(rate, step.rate or rate) / 2)
    elif isinstance(step, MovingAverage) and step.k:
        edges = (0, MOVING_AVERAGE_CUTOFF * rate / (2 * step.k + 1))
    low, high = edges
    yield Stopband(0, low, f"the edge of {step.name} at {low:.3g} Hz")
    yield Stopband(high, math.inf, f"the edge of {step.name} at {high:.3g} Hz")


def _list_stated_stopbands(stated_filters: str, rate: float) -> Iterator[Stopband]:
    """Yield what the filters in a header take out. One at 0 Hz or half the rate stands for none."""
    for match in STATED_FILTER.finditer(stated_filters):
        frequency = float(match["number"]) * HZ_PER_UNIT.get(match["unit"].lower(), 0)
        if 0 < frequency < rate / 2:
            kind = match["kind"].upper()
            low = 0 if kind == "HP" else frequency
            high = math.inf if kind == "LP" else frequency
            yield Stopband(low, high, f"the filter {kind} at {frequency:g} Hz in a header")


def warn_of_filter_edges(
    request: Request, steps: Sequence[Step], rate: float, stated_filters: str
) -> Iterator[str]:
    """Yield a warning for each filter that an aperiodic fit reaches, at a recording's rate."""
    if request.name != "aperiodic":
        return
    stopbands = list(_list_stated_stopbands(stated_filters, rate))
    all_steps = [*steps, request.band] if request.band else list(steps)
    for step, step_rate in zip(all_steps, list_rates(steps, rate), strict=False):
        stopbands += _list_stopbands_of_step(step, step_rate)

    low = request.parameters["low"]
    high = request.parameters["high"]
    for stopband in stopbands:
        if stopband.low <= high and low <= stopband.high:
            yield (
                f"{request.label} is fitted from {low:g} to {high:g} Hz, and so reaches "
                f"{stopband.cause}, which biases the exponent: keep its low and high clear of that"
            )
