"""The amplitude envelope of a band's rhythm (kernels/linear.cu)."""

import math
from dataclasses import dataclass

import numpy as np

from gpufd._backends.base import Array, Device
from gpufd._engine.batch import PIECE_SAMPLES, count_piece_teams
from gpufd._preprocessing.filters import Bandpass
from gpufd._preprocessing.step import Step

# How far the Hilbert transformer reaches to either side, in cycles of the band's lowest frequency.
# It is then right to a thousandth from half that frequency on, below which the band-pass leaves
# almost nothing.
CYCLES = 2.5
KAISER_BETA = 7
MAX_HILBERT_REACH = 2**15  # samples. Each sample of the envelope costs half as many products


def _make_hilbert_taps(reach: int) -> tuple[np.ndarray]:
    """Return a Hilbert transformer's taps for the samples 1, 3, 5... before the present one.

    Those for the samples after it have the opposite sign, and the rest are 0. SciPy's transformer
    takes the whole signal at once, so its result would depend on where a run's chunks end.
    """
    distances = np.arange(1, reach + 1, 2)
    taper = np.kaiser(2 * reach + 1, KAISER_BETA)[reach + distances]
    return (2 / (np.pi * distances) * taper,)


@dataclass(frozen=True)
class Envelope(Step):
    """The size of the analytic signal, after a band-pass from `low` to `high` Hz."""

    low: float = 8
    high: float = 13
    name = "envelope"

    def __post_init__(self) -> None:
        Bandpass(self.low, self.high)  # refuses frequencies that make no band

    @property
    def _bandpass(self) -> Bandpass:
        return Bandpass(self.low, self.high)

    def _compute_hilbert_reach(self, rate: float) -> int:
        """Return the transformer's reach in samples, which grows as the band nears 0 or Nyquist."""
        reach = math.ceil(CYCLES * rate / min(self.low, rate / 2 - self.high))
        if reach > MAX_HILBERT_REACH:
            raise ValueError(
                f"the envelope of {self.low:g} to {self.high:g} Hz would take too long at "
                f"{rate:g} Hz: keep the band {CYCLES * rate / MAX_HILBERT_REACH:.2g} Hz or more "
                "away from 0 and from half the rate, or resample first"
            )
        return reach

    def margin(self, rate: float) -> int:
        """Return how many samples at each end of a chunk the band-pass and transform affect."""
        return self._bandpass.margin(rate) + self._compute_hilbert_reach(rate)

    def reach(self, rate: float) -> int:
        """Return how many samples the band-pass and the transform spread an artefact over."""
        return self._bandpass.reach(rate) + self._compute_hilbert_reach(rate)

    def reference(self, x: np.ndarray, rate: float, learned: None) -> np.ndarray:
        """Band-pass the rows, and combine them with their Hilbert transforms."""
        x = self._bandpass.reference(x, rate, learned)
        n = x.shape[1]
        reach = self._compute_hilbert_reach(rate)
        (taps,) = _make_hilbert_taps(reach)
        extended = np.pad(x, ((0, 0), (reach, reach)), "symmetric")
        quadrature = np.zeros_like(x)
        for distance, tap in zip(range(1, reach + 1, 2), taps, strict=True):
            before = extended[:, reach - distance :][:, :n]
            after = extended[:, reach + distance :][:, :n]
            quadrature += tap * (before - after)
        return np.hypot(x, quadrature)

    def launch(self, device: Device, x: Array, rate: float, learned: None) -> Array:
        """Band-pass the rows, and launch the kernel that takes their envelopes."""
        x = self._bandpass.launch(device, x, rate, learned)
        n_rows, n = x.shape
        (taps,) = device.constants(_make_hilbert_taps, self._compute_hilbert_reach(rate))
        out = device.empty(x.shape, x.dtype)
        device.launch(
            "envelope",
            x.dtype,
            teams=count_piece_teams(n_rows, n),
            rows=x,
            n=n,
            piece=PIECE_SAMPLES,
            taps=taps,
            n_taps=taps.shape[0],
            out=out,
        )
        return out
