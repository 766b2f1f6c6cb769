"""Welch's power spectrum of each window, its sums in bands, and its entropy (kernels/welch.cu)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Array, KernelArgument
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic, int32_arrays
from gpufd._ops.power import shannon_entropy
from gpufd._ops.segment_power import choose_transformer, make_taper
from gpufd._utils.arithmetic import round_up

BandEdges = tuple[tuple[int, int], ...]  # each band's first bin, and the bin after its last

# Spectra are stored in multiples of this many bins, so that estimators whose ranges end near each
# other share them.
BIN_MULTIPLE = 32


class Segments(NamedTuple):
    """How a window is cut into segments."""

    length: int  # in samples
    hop: int  # from one segment's start to the next
    hann: bool = True  # whether they are tapered

    @property
    def n_bins(self) -> int:
        """The number of frequencies, from 0 to half the rate."""
        return self.length // 2 + 1

    def count_in(self, n: int) -> int:
        """Return the number of segments in a window of `n` samples."""
        return (n - self.length) // self.hop + 1


def compute_spectra(batch: HostBatch, segments: Segments) -> np.ndarray:
    """Return the scaled windows' one-sided power, summed over segments, as (n_windows, n_bins)."""
    cut = sliding_window_view(batch.scaled, segments.length, axis=1)[:, :: segments.hop]
    cut = cut - cut[..., :1]
    cut -= cut.mean(axis=2, keepdims=True)
    (taper,) = make_taper(segments.length, segments.hann, np.dtype(float))
    transforms = np.fft.rfft(cut * taper)
    power = (transforms.real**2 + transforms.imag**2).sum(axis=1)
    # Every bin but those at 0 and at half the rate stands for a negative frequency too.
    power[:, 1 : (segments.length + 1) // 2] *= 2
    return power


def launch_spectra(batch: DeviceBatch, segments: Segments, min_bins: int) -> Array:
    """Return the first `min_bins` or more columns of `compute_spectra`, in the batch's real type.

    Estimators share the result. A CPU computes it after the kernels that take turns on each tile,
    so launch a kernel that reads it without `windows_per_team`.
    """
    n_bins = min(round_up(min_bins, BIN_MULTIPLE), segments.n_bins)
    return batch.shared(_launch_spectra, segments, n_bins)


def _launch_spectra(batch: DeviceBatch, segments: Segments, n_bins: int) -> Array:
    """Return the first `n_bins` of each window's spectrum, as (n_windows, n_bins)."""
    spectra = batch.device.empty((batch.n_windows, n_bins), batch.real_dtype)
    _launch_on_segments(batch, "window_spectra", segments, n_bins, spectra=spectra)
    return spectra


class _WindowGroup(NamedTuple):
    """Some of a batch's windows, and their segments, each of which is listed once."""

    windows: np.ndarray  # their indices in the batch
    first_segments: np.ndarray  # of each window, whose other segments follow it in the list
    segment_starts: np.ndarray  # in the batch's samples


def _group_windows(
    starts: np.ndarray, hop: int, segments_per_window: int, max_segments: int
) -> Iterator[_WindowGroup]:
    """Yield groups of windows with up to `max_segments` distinct segments, or one window's."""
    # Only windows that are whole hops apart share segments. This order makes them neighbours.
    order = np.lexsort((starts, starts % hop))
    starts = starts[order]
    n_hops, remainders = np.divmod(np.diff(starts), hop)
    is_overlapping = (remainders == 0) & (n_hops < segments_per_window)
    n_new = np.append(segments_per_window, np.where(is_overlapping, n_hops, segments_per_window))

    # List the segments. Each window adds its last `n_new`.
    ends = n_new.cumsum()
    firsts = ends - segments_per_window
    segment_starts = np.repeat(starts - firsts * hop, n_new) + np.arange(ends[-1]) * hop

    start = 0
    while start < len(order):
        first = firsts[start]
        stop = max(int(ends.searchsorted(first + max_segments, "right")), start + 1)
        yield _WindowGroup(
            windows=order[start:stop],
            first_segments=firsts[start:stop] - first,
            segment_starts=segment_starts[first : ends[stop - 1]],
        )
        start = stop


def _launch_on_segments(
    batch: DeviceBatch, kernel: str, segments: Segments, n_bins: int, **outputs: KernelArgument
) -> None:
    """Transform each distinct segment, and launch a kernel that sums each window's segments."""
    device = batch.device
    segments_per_window = segments.count_in(batch.n)
    transformer_type = choose_transformer(device, segments.length)
    max_segments = batch.n_windows * segments_per_window
    if device.is_cpu:
        max_segments = transformer_type.samples_in_cache // segments.length
    groups = list(
        _group_windows(batch.windows.starts, segments.hop, segments_per_window, max_segments)
    )
    capacity = max(len(group.segment_starts) for group in groups)
    transformer = transformer_type(batch, segments.length, segments.hann, n_bins, capacity)
    for group in groups:
        transformer.launch(device.table(group.segment_starts))
        batch.launch_warps(
            kernel,
            warps=len(group.windows),
            segment_power=transformer.power,
            sizes=transformer.sizes,
            windows=device.table(group.windows),
            first_segments=device.table(group.first_segments),
            n_windows=len(group.windows),
            segments_per_window=segments_per_window,
            length=segments.length,
            n_bins=n_bins,
            window_stats=batch.window_stats,
            stride=batch.stride,
            **outputs,
        )


def _compute_spectral_entropy(batch: HostBatch, segments: Segments) -> np.ndarray:
    """Return the entropy of each window's power spectrum, as one row."""
    return shannon_entropy(batch.shared(compute_spectra, segments))[None]


def _launch_spectral_entropy(batch: DeviceBatch, segments: Segments) -> Array:
    """Launch the entropy of each window's power spectrum, without storing that large spectrum."""
    entropy = batch.new_results(1)
    _launch_on_segments(batch, "power_entropy", segments, segments.n_bins, entropy=entropy)
    return entropy


def _compute_band_power(batch: HostBatch, segments: Segments, edges: BandEdges) -> np.ndarray:
    """Return the sum of the power in each band, as (n_bands, n_windows)."""
    power = batch.shared(compute_spectra, segments)
    return np.array([power[:, first:end].sum(axis=1) for first, end in edges])


def _launch_band_power(batch: DeviceBatch, segments: Segments, edges: BandEdges) -> Array:
    """Return the sum of the power in each band, as (n_bands, stride)."""
    spectra = launch_spectra(batch, segments, min_bins=max(end for _, end in edges))
    (edge_table,) = batch.device.constants(int32_arrays, edges)
    sums = batch.new_results(len(edges))
    batch.launch_warps(
        "power_in_bands",
        warps=batch.n_windows,
        spectra=spectra,
        n_windows=batch.n_windows,
        n_bins=spectra.shape[1],
        edges=edge_table,
        n_bands=len(edges),
        sums=sums,
        stride=batch.stride,
    )
    return sums


SPECTRAL_ENTROPY = Statistic(_compute_spectral_entropy, _launch_spectral_entropy)
POWER_IN_BANDS = Statistic(_compute_band_power, _launch_band_power)
