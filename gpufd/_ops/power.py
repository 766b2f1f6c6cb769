"""Statistics of squares and products (kernels/power.cu)."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic, int32_arrays
from gpufd._ops.wavelet_spectrum import NUMERICALLY_ZERO, launch_eigenvalues, launch_pooled

Edges = tuple[tuple[int, int], ...]  # each band's first bin, and the bin after its last

SAMPLES_IN_CACHE = 2**17  # of segments that a CPU transforms at once


def shannon_entropy(weights: np.ndarray) -> np.ndarray:
    """In nats, along the last axis."""
    shares = weights / weights.sum(axis=-1, keepdims=True)
    return -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=-1)


def templates(x: np.ndarray, m: int, delay: int) -> np.ndarray:
    """(window, template, m)"""
    return sliding_window_view(x, (m - 1) * delay + 1, axis=1)[..., ::delay]


def _variances_reference(batch: HostBatch) -> np.ndarray:
    x = batch.scaled - batch.scaled[:, :1]
    return np.array([np.diff(x, order).var(axis=1) for order in range(3)])


def _launch_variances(batch: DeviceBatch) -> Array:
    variances = batch.rows(3)
    batch.launch_rows("difference_variances", batch.facts, variances, batch.stride)
    return variances


def _singular_reference(batch: HostBatch, m: int, delay: int) -> np.ndarray:
    """Their squares, ascending. Those that a Gram matrix cannot tell from zero are zero."""
    matrices = templates(np.nan_to_num(batch.calibrated), m, delay)
    squares = np.linalg.svd(matrices, compute_uv=False)[:, ::-1] ** 2
    squares[squares <= NUMERICALLY_ZERO[8] * squares.sum(axis=1, keepdims=True)] = 0
    return squares.reshape(1, -1)


def _launch_singular(batch: DeviceBatch, m: int, delay: int) -> Array:
    pitch = m + -m % batch.doubles
    matrices = batch.device.empty((batch.count, m, pitch), np.float64)
    batch.launch_rows(
        "gram_matrix", m, delay, batch.zeros, batch.facts, batch.stride, matrices, pitch
    )
    launch_eigenvalues(batch, matrices, NUMERICALLY_ZERO[8])
    return launch_pooled(batch, matrices, m, *batch.device.constants(int32_arrays, (0, 1)))


def _taper(length: int, hann: bool, real: np.dtype) -> tuple[np.ndarray]:
    if not hann:
        return (np.ones(length, real),)
    return ((1 - (1 + np.cos(2 * np.pi * np.arange(length) / length)) / 2).astype(real),)


def _power(batch: HostBatch, length: int, hop: int, hann: bool) -> np.ndarray:
    """One-sided and summed over the segments, as (window, bin)."""
    segments = sliding_window_view(batch.scaled, length, axis=1)[:, ::hop]
    segments = segments - segments[..., :1]
    segments -= segments.mean(axis=2, keepdims=True)
    transforms = np.fft.rfft(segments * _taper(length, hann, np.dtype(float))[0])
    power = (transforms.real**2 + transforms.imag**2).sum(axis=1)
    power[:, 1 : (length + 1) // 2] *= 2
    return power


def _launch_on_power(
    batch: DeviceBatch, length: int, hop: int, hann: bool, kernel: str, *arguments: Any
) -> None:
    """For a kernel that starts with the segments' transforms."""
    device, segments = batch.device, (batch.n - length) // hop + 1
    few = max(1, SAMPLES_IN_CACHE // (segments * length)) if batch.takes_turns else batch.count
    few = min(few, batch.count)
    tapered = device.empty((few * segments, length), batch.real)
    pairs = device.empty((few * segments, length // 2 * 2 + 2), batch.real)
    (taper,) = device.constants(_taper, length, hann, batch.real)
    for first in range(0, batch.count, few):
        items = (count := min(few, batch.count - first)) * segments
        cut = first, items, segments, length, hop, taper
        batch.launch_items(
            "taper_segments", items, *batch.source, *cut, batch.facts, batch.stride, tapered
        )
        device.rfft(tapered[:items], pairs[:items])
        batch.launch_items(kernel, count, pairs, first, count, segments, length, *arguments)


def _spectral_reference(batch: HostBatch, length: int, hop: int, hann: bool) -> np.ndarray:
    return shannon_entropy(_power(batch, length, hop, hann))[None]


def _launch_spectral(batch: DeviceBatch, length: int, hop: int, hann: bool) -> Array:
    _launch_on_power(batch, length, hop, hann, "power_entropy", found := batch.rows(1))
    return found


def _bands_reference(batch: HostBatch, length: int, hop: int, edges: Edges) -> np.ndarray:
    power = _power(batch, length, hop, hann=True)
    return np.array([power[:, first:end].sum(axis=1) for first, end in edges])


def _launch_bands(batch: DeviceBatch, length: int, hop: int, edges: Edges) -> Array:
    (table,), sums = batch.device.constants(int32_arrays, edges), batch.rows(len(edges))
    _launch_on_power(
        batch, length, hop, True, "power_in_bands", table, len(edges), sums, batch.stride
    )
    return sums


DIFFERENCE_VARIANCES = Statistic(_variances_reference, _launch_variances)
SQUARED_SINGULAR_VALUES = Statistic(_singular_reference, _launch_singular)
SPECTRAL_ENTROPY = Statistic(_spectral_reference, _launch_spectral)
POWER_IN_BANDS = Statistic(_bands_reference, _launch_bands)
