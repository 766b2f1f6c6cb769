"""Steps that take weighted sums of samples (kernels/linear.cu)."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from gpufd._backends.base import Array, Device
from gpufd._engine.batch import PIECE_SAMPLES, count_piece_teams
from gpufd._preprocessing.step import Step
from gpufd._utils.arithmetic import ceil_div
from gpufd._utils.checks import check_int, check_positive

MAX_FACTOR = 2**16  # of resampling, up or down: the filter has twenty times as many taps


@dataclass(frozen=True)
class MovingAverage(Step):
    """The mean of each sample and the `k` on either side of it, mirrored at the ends."""

    k: int = 3
    name = "moving_average"

    def __post_init__(self) -> None:
        object.__setattr__(self, "k", check_int("k", self.k, 0, 4096))

    def margin(self, rate: float) -> int:
        """Return how many samples at each end of a chunk lack some of their neighbours."""
        return self.k

    def reference(self, x: np.ndarray, rate: float, learned: None) -> np.ndarray:
        """Return the moving average over 2k + 1 samples in NumPy, with the ends mirrored."""
        extended = np.pad(x, ((0, 0), (self.k, self.k)), "symmetric")
        width = 2 * self.k + 1
        # Averaging the differences from x leaves a flat run exactly as it is.
        return x + sum(extended[:, i : i + x.shape[1]] - x for i in range(width)) / width

    def launch(self, device: Device, x: Array, rate: float, learned: None) -> Array:
        """Average on a device, with a team for each piece of a row."""
        n_rows, n = x.shape
        out = device.empty(x.shape, x.dtype)
        device.launch(
            "moving_average",
            x.dtype,
            teams=count_piece_teams(n_rows, n),
            rows=x,
            n=n,
            piece=PIECE_SAMPLES,
            reach=self.k,
            out=out,
        )
        return out


def _compute_reach(up: int, down: int) -> int:
    """Return the number of the resampling filter's taps on either side of its middle."""
    return 10 * max(up, down)


def _make_resampling_taps(up: int, down: int) -> tuple[np.ndarray]:
    """Return the filter of scipy.signal.resample_poly, corrected to keep a constant as it is.

    Each output meets every `up`th tap. SciPy's sums of those differ by up to a thousandth, which
    turns an amplifier's offset into a tone as large as EEG. So each such set is scaled to sum to 1.
    """
    from scipy import signal

    n_taps = 2 * _compute_reach(up, down) + 1
    taps = signal.firwin(n_taps, 1 / max(up, down), window=("kaiser", 5.0))
    phases = np.arange(n_taps) % up
    return (taps / np.bincount(phases, taps)[phases],)


@dataclass(frozen=True)
class Resample(Step):
    """Polyphase resampling to `rate` Hz. The first and the last sample go on beyond the ends."""

    rate: float | None = None
    name = "resample"

    def __post_init__(self) -> None:
        check_positive("resample's rate, as in resample:rate=128,", self.rate, 1e9)

    def ratio(self, rate: float) -> Fraction:
        """Return the nearest ratio of the rates that a filter of bounded length can reach.

        `rate` is the input's, and `self.rate` the one that is wanted.
        """
        exact = Fraction(self.rate or 0) / Fraction(rate)
        ratio = exact.limit_denominator(MAX_FACTOR)
        if not Fraction(1, MAX_FACTOR) <= ratio <= 64 or ratio.numerator > 4 * MAX_FACTOR:
            raise ValueError(
                f"{rate:g} Hz cannot be resampled to {self.rate:g} Hz: give a nearer rate, or one "
                "in a simpler ratio to it"
            )
        return ratio

    def margin(self, rate: float) -> int:
        """Return the filter's reach in input samples. Its taps lie `up` times as densely."""
        up, down = self.ratio(rate).as_integer_ratio()
        # An output may lie up to `down` taps beyond the last input that it stands for.
        return (_compute_reach(up, down) + down) // up + 1

    def reference(self, x: np.ndarray, rate: float, learned: None) -> np.ndarray:
        """Resample with SciPy, with NaN just where the filter meets a sample that is not finite."""
        from scipy import signal

        up, down = self.ratio(rate).as_integer_ratio()
        if up == down:
            return x
        is_finite = np.isfinite(x)
        (taps,) = _make_resampling_taps(up, down)
        out = signal.resample_poly(
            np.where(is_finite, x, 0), up, down, axis=1, window=taps / up, padtype="edge"
        )
        if is_finite.all():
            return out

        # SciPy would spread NaN further, through the padding of its filter.
        reach = _compute_reach(up, down)
        n_bad_before = np.pad((~is_finite).cumsum(axis=1), ((0, 0), (1, 0)))
        centres = np.arange(out.shape[1]) * down  # at the upsampled rate
        first = ((centres - reach + up - 1) // up).clip(min=0)
        end = ((centres + reach) // up + 1).clip(max=x.shape[1])
        out[n_bad_before[:, end] > n_bad_before[:, first]] = np.nan
        return out

    def launch(self, device: Device, x: Array, rate: float, learned: None) -> Array:
        """Resample on a device, with a team for each piece of a resampled row."""
        up, down = self.ratio(rate).as_integer_ratio()
        if up == down:
            return x
        n_rows, n = x.shape
        n_out = ceil_div(n * up, down)
        (taps,) = device.constants(_make_resampling_taps, up, down)
        out = device.empty((n_rows, n_out), x.dtype)
        device.launch(
            "resample",
            x.dtype,
            teams=count_piece_teams(n_rows, n_out),
            rows=x,
            n=n,
            n_out=n_out,
            piece=PIECE_SAMPLES,
            taps=taps,
            reach=_compute_reach(up, down),
            up=up,
            down=down,
            out=out,
        )
        return out
