"""Wavelet denoising with the universal threshold (kernels/denoise.cu)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import Array, Backend, Device
from gpufd._ops.wavelet_cascade import (
    Coefficients,
    filter_bank,
    launch_wavelet_transform,
    row_launches,
)
from gpufd._preprocessing.step import Step
from gpufd._utils.checks import check_choice, check_int, check_window_length

# Two details in a row below this share of their level's mean size mark a flat stretch, even after a
# filter has rung into it. They say nothing about the noise.
FLAT = 1e-6


class Noise(NamedTuple):
    medians: np.ndarray  # (row, level), finest first
    n: int  # of the signal that they come from


def _universal(n: int) -> float:
    """From the median size of Gaussian noise to the threshold."""
    return math.sqrt(2 * math.log(n)) / 0.6745


def _median_sizes(details: np.ndarray) -> np.ndarray:
    sizes = np.ma.masked_invalid(abs(details))
    tiny = (sizes <= FLAT * sizes.mean(axis=1, keepdims=True)).filled(False)
    flat = tiny & np.pad(tiny[:, 1:], ((0, 0), (0, 1)))
    return np.ma.median(np.ma.masked_where(flat, sizes), axis=1).filled(0)


def _synthesis_filters(wavelet: str, real: np.dtype) -> tuple[np.ndarray]:
    return (np.array([*filter_bank(wavelet).rec_lo, *filter_bank(wavelet).rec_hi], real),)


@dataclass(frozen=True)
class WaveletDenoise(Step):
    level: int = 5
    wavelet: str = "db4"
    rule: str = "per_level"
    mode: str = "soft"
    name = "wavelet_denoise"

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", check_int("level", self.level, 1, 16))
        filter_bank(self.wavelet)
        check_choice("rule", self.rule, ("per_level", "finest"))
        check_choice("mode", self.mode, ("soft", "hard"))

    def margin(self, rate: float) -> int:
        return filter_bank(self.wavelet).dec_len * 2**self.level

    def alignment(self) -> int:
        return 2**self.level

    def _check_length(self, n: int) -> None:
        needed = (filter_bank(self.wavelet).dec_len - 1) * 2**self.level
        check_window_length(n, needed, f"wavelet_denoise at level {self.level}", "a lower level")

    def learn(self, backend: Backend, x: Array) -> Noise:
        self._check_length(x.shape[1])
        if isinstance(backend, Device):
            medians = backend.download(self._launch_medians(backend, self._transform(backend, x)))
        else:
            medians = self._reference_medians(self._decompose(x.astype(float)))
        return Noise(medians, x.shape[1])

    def _decompose(self, x: np.ndarray) -> list[np.ndarray]:
        """The details, finest first, and then the approximation."""
        import pywt

        return pywt.wavedec(x, self.wavelet, "symmetric", self.level)[::-1]

    def _reference_medians(self, coefficients: list[np.ndarray]) -> np.ndarray:
        return np.stack([_median_sizes(details) for details in coefficients[:-1]], axis=1)

    def reference(self, x: np.ndarray, rate: float, learned: Noise | None) -> np.ndarray:
        import pywt

        self._check_length(x.shape[1])
        coefficients = self._decompose(x)
        medians, n = learned or Noise(self._reference_medians(coefficients), x.shape[1])
        for j, d in enumerate(coefficients[:-1]):
            limit = _universal(n) * medians[:, [j if self.rule == "per_level" else 0]]
            kept = d if self.mode == "hard" else d - np.sign(d) * limit
            coefficients[j] = np.where(abs(d) < limit, 0, kept)
        return pywt.waverec(coefficients[::-1], self.wavelet, "symmetric")[:, : x.shape[1]]

    def _transform(self, device: Device, x: Array) -> Coefficients:
        starts = device.table(np.arange(x.shape[0]) * x.shape[1])
        return launch_wavelet_transform(device, x, starts, x.shape[1], self.wavelet, self.level)

    def _launch_medians(self, device: Device, coefficients: Coefficients) -> Array:
        rows, edges, edge_table = coefficients
        teams = rows.shape[0] * self.level
        scratch = device.empty((device.slots(teams), edges[1]), rows.dtype)
        medians = device.empty((rows.shape[0], self.level), np.float64)
        device.launch(
            "median_details",
            rows.dtype,
            teams,
            rows,
            edge_table,
            self.level,
            FLAT,
            scratch,
            medians,
        )
        return medians

    def launch(self, device: Device, x: Array, rate: float, learned: Noise | None) -> Array:
        count, n = x.shape
        self._check_length(n)
        coefficients = self._transform(device, x)
        medians = (
            device.table(learned.medians) if learned else self._launch_medians(device, coefficients)
        )
        (filters,) = device.constants(_synthesis_filters, self.wavelet, x.dtype)
        scratch = device.empty((device.slots(count), 2 * coefficients.edges[1]), x.dtype)
        out = device.empty(x.shape, x.dtype)
        levels = coefficients.rows, coefficients.edge_table, self.level
        factor = _universal(learned.n if learned else n)
        threshold = medians, self.rule == "per_level", factor, self.mode == "hard"
        synthesis = filters, filters.shape[0] // 2, scratch, scratch.shape[1], n, out
        for teams, first, end in row_launches(device, n, self.level + 1):
            arguments = teams, first, end, *levels, *threshold, *synthesis
            device.launch("shrink_and_rebuild", x.dtype, count * teams, *arguments)
        return out
