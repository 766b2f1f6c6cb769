"""The wavelet spectrum's eigenvalues, for details that are resampled (kernels/covariance.cu).

Details are drawn in runs as long as the wavelet's filter, which keeps their correlation. The result
is (n_octaves, n_groups * (1 + n_resamples) * n_channels). Resample 0 is the window as it is.
"""

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import N_WINDOW_STATS, DeviceBatch, HostBatch, Statistic
from gpufd._ops.wavelet_cascade import count_details, get_wavelet
from gpufd._ops.wavelet_spectrum import (
    NUMERICALLY_ZERO,
    Octaves,
    compute_details,
    compute_mean_products,
    cut_into_blocks,
    launch_details,
    launch_eigenvalues,
    make_block_tables,
    pool_eigenvalues,
)
from gpufd._utils.arithmetic import ceil_div, round_up
from gpufd._utils.caching import cached_arrays

# How many resampled details a device takes at once. A GPU needs many to repay each launch.
CPU_SAMPLES_AT_ONCE = 2**22
GPU_BATCHES_AT_ONCE = 2  # they take less room than a batch's samples, which free memory decides


@cached_arrays
def _draw_runs(
    n: int, wavelet: str, octaves: Octaves, n_resamples: int, seed: int
) -> list[np.ndarray]:
    """Return where each octave's runs start, as (1 + n_resamples, n_runs), for all windows.

    A run is as many consecutive detail coefficients as the wavelet's filter has taps. The first row
    has the runs in their own order, and the others draw them at random.
    """
    rng = np.random.default_rng(seed)
    run_length = get_wavelet(wavelet).dec_len
    counts = count_details(n, wavelet, octaves[-1])
    draws = []
    for j in octaves:
        in_order = np.arange(0, counts[j - 1], run_length, dtype=np.int32)
        n_choices = counts[j - 1] - run_length + 1
        at_random = rng.integers(n_choices, size=(n_resamples, len(in_order)), dtype=np.int32)
        draws.append(np.vstack([in_order, at_random]))
    return draws


def _compute_eigenvalues(
    batch: HostBatch, wavelet: str, octaves: Octaves, debias: bool, n_resamples: int, seed: int
) -> np.ndarray:
    """Return the eigenvalues of all resamples, in NumPy."""
    details = batch.shared(compute_details, wavelet, octaves[-1])
    within_run = np.arange(get_wavelet(wavelet).dec_len)
    blocks_by_octave = cut_into_blocks(batch.n, wavelet, octaves, debias)
    draws = _draw_runs(batch.n, wavelet, octaves, n_resamples, seed)
    curves = []
    for resample in range(1 + n_resamples):
        spectra = []
        for j, run_starts, blocks in zip(octaves, draws, blocks_by_octave, strict=True):
            indices = (run_starts[resample, :, None] + within_run).ravel()
            resampled = details[j - 1].take(indices, axis=1, mode="clip")
            spectra.append(compute_mean_products(resampled, batch.n_channels, blocks))
        curve = pool_eigenvalues(spectra, batch.real_dtype)
        curves.append(curve.reshape(len(octaves), -1, batch.n_channels))
    return np.stack(curves, axis=2).reshape(len(octaves), -1)


def _make_tables(
    n: int, wavelet: str, octaves: Octaves, debias: bool, n_resamples: int, seed: int
) -> tuple[np.ndarray, ...]:
    """Return the runs' starts in a row of coefficients, and the block tables of a resampled row."""
    draws = _draw_runs(n, wavelet, octaves, n_resamples, seed)
    run_length = get_wavelet(wavelet).dec_len
    level_starts = np.cumsum([0, *count_details(n, wavelet, octaves[-1])], dtype=np.int32)
    run_starts = [starts + level_starts[j - 1] for j, starts in zip(octaves, draws, strict=True)]
    octave_starts = np.cumsum([0, *(starts.shape[1] * run_length for starts in draws[:-1])])
    blocks_by_octave = cut_into_blocks(n, wavelet, octaves, debias)
    blocks, first_blocks = make_block_tables(octave_starts, blocks_by_octave)
    return np.hstack(run_starts), blocks, first_blocks


def _make_unit_stats(n_rows: int) -> tuple[np.ndarray]:
    """Return window_stats with gains of 1, for rows that are in the signal's unit already."""
    return (np.ones((N_WINDOW_STATS, n_rows)),)


def _launch_eigenvalues(
    batch: DeviceBatch, wavelet: str, octaves: Octaves, debias: bool, n_resamples: int, seed: int
) -> Array:
    """Launch the wavelet spectrum's eigenvalues for all resamples, with a row for each octave.

    The kernels take a few resamples at a time, of one group, which is all channels of one window.
    """
    device = batch.device
    n_channels = batch.n_channels
    run_length = get_wavelet(wavelet).dec_len
    coefficients = launch_details(batch, wavelet, octaves[-1], all_resident=True).rows
    run_starts, blocks, first_blocks = device.constants(
        _make_tables, batch.n, wavelet, octaves, debias, n_resamples, seed
    )
    n_draws, n_runs = run_starts.shape  # the window as it is counts as a draw
    n_blocks = blocks.shape[0]
    pitch = round_up(n_channels, batch.double_lanes)

    samples_at_once = CPU_SAMPLES_AT_ONCE
    if not device.is_cpu:
        samples_at_once = GPU_BATCHES_AT_ONCE * device.batch_samples()
    draws_at_once = min(n_draws, max(1, samples_at_once // (batch.n * n_channels)))
    max_rows = draws_at_once * n_channels
    resampled = device.empty((max_rows, n_runs * run_length), batch.real_dtype)
    all_matrices = device.empty((draws_at_once * n_blocks, n_channels, pitch), np.float64)
    (unit_stats,) = device.constants(_make_unit_stats, max_rows)
    stride = batch.n_windows * n_draws + batch.double_lanes  # the last lanes overhang
    curve = device.empty((len(octaves) * stride,), np.float64)

    for first_row in range(0, batch.n_windows, n_channels):
        for first_draw in range(0, n_draws, draws_at_once):
            n_current = min(draws_at_once, n_draws - first_draw)
            n_rows = n_current * n_channels
            matrices = all_matrices[: n_current * n_blocks]
            batch.launch(
                "redraw_details",
                teams=n_rows,
                coefficients=coefficients,
                row_size=coefficients.shape[1],
                first_row=first_row,
                n_channels=n_channels,
                run_starts=run_starts[first_draw:],
                n_runs=n_runs,
                run_length=run_length,
                window_stats=batch.window_stats,
                stride=batch.stride,
                out=resampled,
            )
            batch.launch(
                "block_covariance",
                teams=n_current * n_blocks,
                coefficients=resampled,
                resident_rows=max_rows,
                row_size=n_runs * run_length,
                n_channels=n_channels,
                blocks=blocks,
                n_blocks=n_blocks,
                blocks_per_team=1,
                window_stats=unit_stats,
                stride=max_rows,
                matrices=matrices,
                pitch=pitch,
            )
            launch_eigenvalues(batch, matrices, NUMERICALLY_ZERO[batch.real_dtype.itemsize])
            batch.launch_warps(
                "pool_blocks",
                warps=ceil_div(n_rows, batch.double_lanes),
                matrices=matrices,
                n_channels=n_channels,
                pitch=pitch,
                n_entries=n_channels,
                n_columns=n_rows,
                first_blocks=first_blocks,
                n_octaves=len(octaves),
                curve=curve[first_row * n_draws + first_draw * n_channels :],
                stride=stride,
            )
    return curve.reshape(len(octaves), stride)


RESAMPLED_EIGENVALUES = Statistic(_compute_eigenvalues, _launch_eigenvalues)
