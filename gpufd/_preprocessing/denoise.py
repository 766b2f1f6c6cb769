"""Wavelet denoising with the universal threshold (kernels/denoise.cu)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import Array, Backend, Device
from gpufd._ops.wavelet_cascade import (
    Coefficients,
    get_wavelet,
    group_steps,
    launch_wavelet_transform,
)
from gpufd._preprocessing.step import Step
from gpufd._utils.checks import check_choice, check_int, check_window_length

# Two details in a row below this share of their level's mean size mark a flat run, even after a
# filter has rung into it. They say nothing about the noise.
FLAT_SHARE = 1e-6
GAUSSIAN_MEDIAN_SIZE = 0.6745  # in SDs


class Noise(NamedTuple):
    """What denoising learns: the median size of each level's details."""

    medians: np.ndarray  # (n_rows, n_levels), with the finest level first
    n: int  # samples in the signal that they come from


def _compute_threshold_factor(n: int) -> float:
    """Return the universal threshold for `n` samples, as a multiple of the noise's median size."""
    return math.sqrt(2 * math.log(n)) / GAUSSIAN_MEDIAN_SIZE


def _compute_medians(coefficients: list[np.ndarray]) -> np.ndarray:
    """Return the median size of each level's details, but for those that are flat or not finite.

    `coefficients` has each level's details and then the approximation. The result is (n_rows,
    n_levels), with 0 where no detail is left.
    """
    medians = []
    for details in coefficients[:-1]:
        sizes = np.ma.masked_invalid(abs(details))
        is_tiny = (sizes <= FLAT_SHARE * sizes.mean(axis=1, keepdims=True)).filled(fill_value=False)
        is_next_tiny = np.pad(is_tiny[:, 1:], ((0, 0), (0, 1)))
        noisy_sizes = np.ma.masked_where(is_tiny & is_next_tiny, sizes)
        medians.append(np.ma.median(noisy_sizes, axis=1).filled(0))
    return np.stack(medians, axis=1)


def _make_synthesis_filters(wavelet: str, dtype: np.dtype) -> tuple[np.ndarray]:
    """Return the low-pass and then the high-pass taps of the inverse transform, as one table."""
    bank = get_wavelet(wavelet)
    return (np.array([*bank.rec_lo, *bank.rec_hi], dtype),)


@dataclass(frozen=True)
class WaveletDenoise(Step):
    """Thresholding of the details down to a `level`, by the noise in each level or the finest."""

    level: int = 5
    wavelet: str = "db4"
    rule: str = "per_level"
    mode: str = "soft"
    name = "wavelet_denoise"

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", check_int("level", self.level, 1, 16))
        get_wavelet(self.wavelet)  # refuses an unknown one
        check_choice("rule", self.rule, ("per_level", "finest"))
        check_choice("mode", self.mode, ("soft", "hard"))

    def margin(self, rate: float) -> int:
        """Return how many samples at each end of a chunk are affected by the cut."""
        return get_wavelet(self.wavelet).dec_len * 2**self.level

    def reach(self, rate: float) -> int:
        """Return how many samples an artefact spreads over: the coarsest wavelet's support."""
        return (get_wavelet(self.wavelet).dec_len - 1) * (2**self.level - 1)

    def alignment(self) -> int:
        """Return the multiple at which chunks start, so that all are downsampled on one grid."""
        return 2**self.level

    def _check_length(self, n: int) -> None:
        needed = (get_wavelet(self.wavelet).dec_len - 1) * 2**self.level
        check_window_length(n, needed, f"wavelet_denoise at level {self.level}", "a lower level")

    def learn(self, backend: Backend, x: Array) -> Noise:
        """Measure the noise in whole rows."""
        n = x.shape[1]
        self._check_length(n)
        if not isinstance(backend, Device):
            return Noise(_compute_medians(self._decompose(x.astype(float))), n)
        medians = self._launch_medians(backend, self._launch_transform(backend, x))
        return Noise(backend.download(medians), n)

    def _decompose(self, x: np.ndarray) -> list[np.ndarray]:
        """Return the details, finest first, and then the approximation."""
        import pywt

        return pywt.wavedec(x, self.wavelet, "symmetric", self.level)[::-1]

    def reference(self, x: np.ndarray, rate: float, learned: Noise | None) -> np.ndarray:
        """Denoise with PyWavelets."""
        import pywt

        n = x.shape[1]
        self._check_length(n)
        coefficients = self._decompose(x)
        noise = learned or Noise(_compute_medians(coefficients), n)
        factor = _compute_threshold_factor(noise.n)
        for level, details in enumerate(coefficients[:-1]):
            noise_level = level if self.rule == "per_level" else 0
            threshold = factor * noise.medians[:, [noise_level]]
            shrunk = details if self.mode == "hard" else details - np.sign(details) * threshold
            coefficients[level] = np.where(abs(details) < threshold, 0, shrunk)
        return pywt.waverec(coefficients[::-1], self.wavelet, "symmetric")[:, :n]

    def _launch_transform(self, device: Device, x: Array) -> Coefficients:
        """Return the transform of each row, in the form that can be inverted."""
        n_rows, n = x.shape
        return launch_wavelet_transform(
            device,
            x,
            device.table(np.arange(n_rows) * n),
            n=n,
            wavelet=self.wavelet,
            n_levels=self.level,
            mirrored=True,
            resident_rows=n_rows,
        )

    def _launch_medians(self, device: Device, coefficients: Coefficients) -> Array:
        """Return the median size of each level's details, as (n_rows, n_levels)."""
        rows = coefficients.rows
        teams = rows.shape[0] * self.level
        scratch = device.empty((device.slots(teams), coefficients.edges[1]), rows.dtype)
        medians = device.empty((rows.shape[0], self.level), np.float64)
        device.launch(
            "median_details",
            rows.dtype,
            teams=teams,
            coefficients=rows,
            edges=coefficients.edge_table,
            n_levels=self.level,
            flat_share=FLAT_SHARE,
            scratch=scratch,
            medians=medians,
        )
        return medians

    def launch(self, device: Device, x: Array, rate: float, learned: Noise | None) -> Array:
        """Transform the rows, and then threshold and rebuild them a level at a time."""
        n_rows, n = x.shape
        self._check_length(n)
        coefficients = self._launch_transform(device, x)
        if learned:
            medians = device.table(learned.medians)
            factor = _compute_threshold_factor(learned.n)
        else:
            medians = self._launch_medians(device, coefficients)
            factor = _compute_threshold_factor(n)
        (filters,) = device.constants(_make_synthesis_filters, self.wavelet, x.dtype)
        scratch_size = 2 * coefficients.edges[1]
        scratch = device.empty((device.slots(n_rows), scratch_size), x.dtype)
        out = device.empty(x.shape, x.dtype)
        for steps in group_steps(device, n, self.level + 1):
            device.launch(
                "shrink_and_rebuild",
                x.dtype,
                teams=n_rows * steps.teams_per_row,
                teams_per_row=steps.teams_per_row,
                first_step=steps.first,
                end_step=steps.end,
                coefficients=coefficients.rows,
                edges=coefficients.edge_table,
                n_levels=self.level,
                medians=medians,
                per_level=self.rule == "per_level",
                factor=factor,
                hard=self.mode == "hard",
                filters=filters,
                n_taps=filters.shape[0] // 2,
                scratch=scratch,
                scratch_size=scratch_size,
                n=n,
                out=out,
            )
        return out
