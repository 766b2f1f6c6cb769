"""The amplitude of a band's rhythm (kernels/linear.cu)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpufd._backends.base import Array, Device
from gpufd._engine.batch import PIECE_SAMPLES, count_piece_teams
from gpufd._preprocessing.filters import Bandpass
from gpufd._preprocessing.step import Step

# Of the band's lowest frequency, either side. The transform is then right to a thousandth from half
# that frequency on, below which the band-pass leaves almost nothing.
CYCLES = 2.5
KAISER_BETA = 7


def _taps(reach: int) -> tuple[np.ndarray]:
    """Of a Hilbert transformer, for the samples 1, 3, 5... before. It is odd, and the rest are 0.

    SciPy's transforms the whole signal at once, and would depend on where a run's chunks end.
    """
    distances = np.arange(1, reach + 1, 2)
    return (2 / (np.pi * distances) * np.kaiser(2 * reach + 1, KAISER_BETA)[reach + distances],)


@dataclass(frozen=True)
class Envelope(Step):
    low: float = 8
    high: float = 13
    name = "envelope"

    def __post_init__(self) -> None:
        Bandpass(self.low, self.high)  # refuses what is no band

    @property
    def _band(self) -> Bandpass:
        return Bandpass(self.low, self.high)

    def _reach(self, rate: float) -> int:
        return math.ceil(CYCLES * rate / min(self.low, rate / 2 - self.high))

    def margin(self, rate: float) -> int:
        return self._band.margin(rate) + self._reach(rate)

    def reference(self, x: np.ndarray, rate: float, learned: Any) -> np.ndarray:
        x, reach, n = self._band.reference(x, rate, learned), self._reach(rate), x.shape[1]
        extended, shifted = np.pad(x, ((0, 0), (reach, reach)), "symmetric"), np.zeros_like(x)
        for distance, tap in zip(range(1, reach + 1, 2), *_taps(reach), strict=True):
            before, after = (extended[:, reach + by :][:, :n] for by in (-distance, distance))
            shifted += tap * (before - after)
        return np.hypot(x, shifted)

    def launch(self, device: Device, x: Array, rate: float, learned: Any) -> Array:
        x, out = self._band.launch(device, x, rate, learned), device.empty(x.shape, x.dtype)
        (taps,) = device.constants(_taps, self._reach(rate))
        arguments = x, x.shape[1], PIECE_SAMPLES, taps, taps.shape[0], out
        device.launch("envelope", x.dtype, count_piece_teams(*x.shape), *arguments)
        return out
