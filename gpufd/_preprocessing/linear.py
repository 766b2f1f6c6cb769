"""Steps that take weighted sums of samples (kernels/linear.cu)."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from gpufd._backends.base import Array, Device
from gpufd._engine.batch import PIECE_SAMPLES, count_piece_teams
from gpufd._preprocessing.step import Step
from gpufd._utils.checks import check_int, check_positive

MAX_FACTOR = 2**16  # of resampling, up or down: the filter has twenty times as many taps


@dataclass(frozen=True)
class MovingAverage(Step):
    k: int = 3
    name = "moving_average"

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", check_int("k", self.k, 0, 4096))

    def margin(self, rate: float) -> int:
        return self.k

    def reference(self, x: np.ndarray, rate: float, learned: Any) -> np.ndarray:
        extended = np.pad(x, ((0, 0), (self.k, self.k)), "symmetric")
        width = 2 * self.k + 1
        return x + sum(extended[:, i : i + x.shape[1]] - x for i in range(width)) / width

    def launch(self, device: Device, x: Array, rate: float, learned: Any) -> Array:
        out = device.empty(x.shape, x.dtype)
        device.launch(
            "moving_average",
            x.dtype,
            count_piece_teams(*x.shape),
            x,
            x.shape[1],
            PIECE_SAMPLES,
            self.k,
            out,
        )
        return out


@dataclass(frozen=True)
class AverageReference(Step):
    name = "average_reference"
    mixes_channels = True

    def reference(self, x: np.ndarray, rate: float, learned: Any) -> np.ndarray:
        return x - x.mean(axis=0)

    def launch(self, device: Device, x: Array, rate: float, learned: Any) -> Array:
        (channels, n), out = x.shape, device.empty(x.shape, x.dtype)
        piece = PIECE_SAMPLES // 16  # of every channel
        device.launch(
            "subtract_mean", x.dtype, count_piece_teams(1, n, piece), x, n, piece, channels, out
        )
        return out


def _taps(up: int, down: int) -> tuple[np.ndarray]:
    """Those of scipy.signal.resample_poly."""
    from scipy import signal

    factor = max(up, down)
    return (up * signal.firwin(20 * factor + 1, 1 / factor, window=("kaiser", 5.0)),)


@dataclass(frozen=True)
class Resample(Step):
    rate: float | None = None
    name = "resample"

    def __post_init__(self) -> None:
        check_positive("resample's rate, as in resample:rate=128,", self.rate, 1e9)

    def ratio(self, rate: float) -> Fraction:
        exact = Fraction(self.rate or 0) / Fraction(rate)
        ratio = exact.limit_denominator(MAX_FACTOR)
        if not Fraction(1, MAX_FACTOR) <= ratio <= 64 or ratio.numerator > 4 * MAX_FACTOR:
            raise ValueError(
                f"{rate:g} Hz cannot be resampled to {self.rate:g} Hz: give a nearer rate, or one "
                "in a simpler ratio to it"
            )
        return ratio

    def margin(self, rate: float) -> int:
        up, down = self.ratio(rate).as_integer_ratio()
        return (10 * max(up, down) + down) // up + 1

    def reference(self, x: np.ndarray, rate: float, learned: Any) -> np.ndarray:
        from scipy import signal

        up, down = self.ratio(rate).as_integer_ratio()
        finite = np.isfinite(x)
        reach = 0 if up == down else 10 * max(up, down)
        out = signal.resample_poly(np.where(finite, x, 0), up, down, axis=1)
        if not finite.all():  # SciPy would spread them further, through its padding
            before = np.pad((~finite).cumsum(axis=1), ((0, 0), (1, 0)))
            centres = np.arange(out.shape[1]) * down
            first, end = np.clip([-((reach - centres) // up), (centres + reach) // up + 1], 0, None)
            out[before[:, end.clip(max=x.shape[1])] > before[:, first]] = np.nan
        return out

    def launch(self, device: Device, x: Array, rate: float, learned: Any) -> Array:
        (rows, n), (up, down) = x.shape, self.ratio(rate).as_integer_ratio()
        if up == down:
            return x
        (taps,), m = device.constants(_taps, up, down), -(-n * up // down)
        out, shape = device.empty((rows, m), x.dtype), (taps.shape[0] // 2, up, down)
        device.launch(
            "resample",
            x.dtype,
            count_piece_teams(rows, m),
            x,
            n,
            m,
            PIECE_SAMPLES,
            taps,
            *shape,
            out,
        )
        return out
