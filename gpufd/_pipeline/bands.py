"""Frequency bands as they are written, and filters that would leave nothing of the signal."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from gpufd._preprocessing.filters import Bandpass, Butterworth
from gpufd._preprocessing.step import Step

NAMED = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30), "gamma": (30, 45)}
OWN = re.compile(r"(\w{1,40})\s*=\s*(\d*\.?\d+)\s*-\s*(\d*\.?\d+)\s*(?:hz)?", re.A | re.I)


def parse(given: Any) -> dict[str, Bandpass]:
    """From "alpha,mu=8-12", a list of such, or a mapping of names to (low, high)."""
    if isinstance(given, Mapping):
        given = [f"{name}={'-'.join(map(str, edges))}" for name, edges in given.items()]
    text, bands = given if isinstance(given, str) else ",".join(map(str, given or ())), {}
    for word in filter(None, map(str.strip, text.split(","))):
        if found := OWN.fullmatch(word):
            name, band = found[1], Bandpass(float(found[2]), float(found[3]))
        elif word.lower() in NAMED:
            name, band = word.lower(), Bandpass(*NAMED[word.lower()])
        else:
            raise ValueError(f"a band is one of {', '.join(NAMED)}, or as mu=8-12; not {word!r}")
        if name in bands:
            raise ValueError(f"the band {name} is given twice: give each once")
        bands[name] = band
    return bands


def _passed(steps: Sequence[Step]) -> tuple[float, float]:
    passed = [(0, math.inf), *(step.passes for step in steps if isinstance(step, Butterworth))]
    return max(low for low, _ in passed), min(high for _, high in passed)


def check(steps: Sequence[Step], bands: Mapping[str, Bandpass]) -> None:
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
