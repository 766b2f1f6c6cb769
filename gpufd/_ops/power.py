"""Statistics of squares and products: variances, singular values, spectra (kernels/power.cu)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Array, KernelArgument
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic, int32_arrays
from gpufd._ops.templates import view_templates
from gpufd._ops.wavelet_spectrum import NUMERICALLY_ZERO, launch_block_means, launch_eigenvalues
from gpufd._utils.arithmetic import round_up

BandEdges = tuple[tuple[int, int], ...]  # each band's first bin, and the bin after its last

SAMPLES_IN_CACHE = 2**17  # of segments that a CPU transforms at once


def shannon_entropy(weights: np.ndarray) -> np.ndarray:
    """Return the entropy, in nats, of the shares that the weights make along their last axis."""
    shares = weights / weights.sum(axis=-1, keepdims=True)
    return -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=-1)


def _compute_variances(batch: HostBatch) -> np.ndarray:
    """Return three rows: the variances of a window and of its first and second differences."""
    x = batch.scaled - batch.scaled[:, :1]
    return np.array([np.diff(x, order).var(axis=1) for order in range(3)])


def _launch_variances(batch: DeviceBatch) -> Array:
    """Launch the variances of each window, of its differences, and of its second differences."""
    variances = batch.new_results(3)
    batch.launch_warp_per_window("difference_variances", variances=variances)
    return variances


def _compute_singular_values(batch: HostBatch, m: int, delay: int) -> np.ndarray:
    """Return one row, with the m squared singular values of each window's templates, ascending.

    Those that the kernel's Gram matrix could not tell from zero are zero.
    """
    matrices = view_templates(np.nan_to_num(batch.calibrated), m, delay)
    squares = np.linalg.svd(matrices, compute_uv=False)[:, ::-1] ** 2
    squares[squares <= NUMERICALLY_ZERO[8] * squares.sum(axis=1, keepdims=True)] = 0
    return squares.reshape(1, -1)


def _launch_singular_values(batch: DeviceBatch, m: int, delay: int) -> Array:
    """Return the squared singular values, as the eigenvalues of each window's Gram matrix."""
    pitch = round_up(m, batch.double_lanes)
    matrices = batch.device.empty((batch.n_windows, m, pitch), np.float64)
    batch.launch_warp_per_window(
        "gram_matrix", m=m, delay=delay, zeros=batch.zeros, matrices=matrices, pitch=pitch
    )
    launch_eigenvalues(batch, matrices, NUMERICALLY_ZERO[8])
    (one_block,) = batch.device.constants(int32_arrays, (0, 1))  # whose mean only gathers them
    return launch_block_means(batch, matrices, n_entries=m, first_blocks=one_block)


def _make_taper(length: int, hann: bool, dtype: np.dtype) -> tuple[np.ndarray]:
    """Return a periodic Hann window, or else ones."""
    if not hann:
        return (np.ones(length, dtype),)
    taper = 1 - (1 + np.cos(2 * np.pi * np.arange(length) / length)) / 2
    return (taper.astype(dtype),)


def _compute_power(batch: HostBatch, length: int, hop: int, hann: bool) -> np.ndarray:
    """Return the one-sided power, summed over segments `hop` apart, as (n_windows, n_bins)."""
    segments = sliding_window_view(batch.scaled, length, axis=1)[:, ::hop]
    segments = segments - segments[..., :1]
    segments -= segments.mean(axis=2, keepdims=True)
    (taper,) = _make_taper(length, hann, np.dtype(float))
    transforms = np.fft.rfft(segments * taper)
    power = (transforms.real**2 + transforms.imag**2).sum(axis=1)
    # Every bin but those at 0 and at half the rate stands for a negative frequency too.
    power[:, 1 : (length + 1) // 2] *= 2
    return power


def _launch_on_transforms(
    batch: DeviceBatch, kernel: str, length: int, hop: int, hann: bool, **arguments: KernelArgument
) -> None:
    """Taper and transform the windows' segments, and launch a kernel on the transforms."""
    device = batch.device
    n_segments = (batch.n - length) // hop + 1
    windows_at_once = batch.n_windows
    if device.is_cpu:
        windows_at_once = min(max(1, SAMPLES_IN_CACHE // (n_segments * length)), batch.n_windows)
    n_bins = length // 2 + 1
    tapered = device.empty((windows_at_once * n_segments, length), batch.real_dtype)
    transforms = device.empty((windows_at_once * n_segments, 2 * n_bins), batch.real_dtype)
    (taper,) = device.constants(_make_taper, length, hann, batch.real_dtype)
    for first_window in range(0, batch.n_windows, windows_at_once):
        n_windows = min(windows_at_once, batch.n_windows - first_window)
        n_items = n_windows * n_segments
        batch.launch_warps(
            "taper_segments",
            warps=n_items,
            samples=batch.samples,
            starts=batch.starts,
            first_window=first_window,
            n_items=n_items,
            n_segments=n_segments,
            length=length,
            hop=hop,
            taper=taper,
            window_stats=batch.window_stats,
            stride=batch.stride,
            out=tapered,
        )
        device.rfft(tapered[:n_items], transforms[:n_items])
        batch.launch_warps(
            kernel,
            warps=n_windows,
            transforms=transforms,
            first_window=first_window,
            n_windows=n_windows,
            n_segments=n_segments,
            length=length,
            **arguments,
        )


def _compute_spectral_entropy(batch: HostBatch, length: int, hop: int, hann: bool) -> np.ndarray:
    return shannon_entropy(_compute_power(batch, length, hop, hann))[None]


def _launch_spectral_entropy(batch: DeviceBatch, length: int, hop: int, hann: bool) -> Array:
    """Launch the entropy of each window's power spectrum, from segments `hop` samples apart."""
    entropy = batch.new_results(1)
    _launch_on_transforms(batch, "power_entropy", length, hop, hann, entropy=entropy)
    return entropy


def _compute_band_power(batch: HostBatch, length: int, hop: int, edges: BandEdges) -> np.ndarray:
    """Return the sum of the power in each band, as (n_bands, n_windows)."""
    power = _compute_power(batch, length, hop, hann=True)
    return np.array([power[:, first:end].sum(axis=1) for first, end in edges])


def _launch_band_power(batch: DeviceBatch, length: int, hop: int, edges: BandEdges) -> Array:
    """Return the sum of the power in each band, as (n_bands, stride)."""
    (edge_table,) = batch.device.constants(int32_arrays, edges)
    sums = batch.new_results(len(edges))
    _launch_on_transforms(
        batch,
        "power_in_bands",
        length,
        hop,
        hann=True,
        edges=edge_table,
        n_bands=len(edges),
        sums=sums,
        stride=batch.stride,
    )
    return sums


DIFFERENCE_VARIANCES = Statistic(_compute_variances, _launch_variances)
SQUARED_SINGULAR_VALUES = Statistic(_compute_singular_values, _launch_singular_values)
SPECTRAL_ENTROPY = Statistic(_compute_spectral_entropy, _launch_spectral_entropy)
POWER_IN_BANDS = Statistic(_compute_band_power, _launch_band_power)
