"""The wavelet spectrum's entries or eigenvalues, by octave (kernels/covariance.cu, eigen.cu).

The spectrum at an octave is the matrix of mean products of the channels' details. Windows come in
groups of `batch.n_channels`, and a group's entries or eigenvalues lie side by side in the result.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic
from gpufd._engine.long_batch import CELL, LongBatch
from gpufd._ops.wavelet_cascade import (
    Coefficients,
    count_details,
    get_wavelet,
    launch_wavelet_transform,
)
from gpufd._utils.arithmetic import round_up

Octaves = tuple[int, ...]  # ascending, and 1 is the finest

# An eigenvalue below this share of the trace is rounding, by the bytes in a computed number.
NUMERICALLY_ZERO = {4: 1e-12, 8: 1e-14}
FEW_CHANNELS = 32  # as in kernels/eigen.cu


class Blocks(NamedTuple):
    """How one octave's details are cut into blocks, each of which gives a matrix."""

    n_blocks: int
    length: int


def cut_into_blocks(n: int, wavelet: str, octaves: Octaves, debias: bool) -> list[Blocks]:
    """Return each octave's blocks. With `debias`, all are as long as the coarsest octave."""
    counts = count_details(n, wavelet, octaves[-1])
    if debias:
        return [Blocks(2 ** (octaves[-1] - j), counts[-1]) for j in octaves]
    return [Blocks(1, counts[j - 1]) for j in octaves]


def compute_details(batch: HostBatch, wavelet: str, n_levels: int) -> list[np.ndarray]:
    """Return each level's details in the signal's unit, as (n_windows, n_details).

    Those that would overhang the ends of a window are left out.
    """
    import pywt

    n_taps = get_wavelet(wavelet).dec_len
    border = n_taps // 2 - 1
    approximation = (batch.raw.astype(float) - batch.raw[:, :1]) * batch.gains[:, None]
    if batch.in_dropout is not None:
        approximation[batch.in_dropout] = np.nan  # and so is every detail that they reach
    details = []
    for count in count_details(batch.n, wavelet, n_levels):
        is_repeat = np.diff(approximation) == 0
        low_pass, high_pass = pywt.dwt(approximation, wavelet, mode="zero")
        inside = slice(border, border + count)
        approximation = low_pass[:, inside]
        # A flat run has no detail at all, whatever the filter's taps add up to when rounded.
        steps_under_filter = [is_repeat[:, i::2][:, :count] for i in range(2 * border + 1)]
        is_flat = np.logical_and.reduce(steps_under_filter)
        details.append(np.where(is_flat, 0, high_pass[:, inside]))
    return details


def compute_mean_products(details: np.ndarray, n_channels: int, blocks: Blocks) -> np.ndarray:
    """Return one octave's matrices, as (n_groups, n_blocks, n_channels, n_channels)."""
    n_blocks, length = blocks
    by_block = details[:, : n_blocks * length].reshape(-1, n_channels, n_blocks, length)
    return by_block.transpose(0, 2, 1, 3) @ by_block.transpose(0, 2, 3, 1) / length


def pool_eigenvalues(by_octave: Iterable[np.ndarray], dtype: np.dtype) -> np.ndarray:
    """Return each eigenvalue's geometric mean over the blocks, given each octave's matrices.

    One that is within the rounding of `dtype`, as a share of its matrix's trace, gives NaN.
    """
    curve = []
    for matrices in by_octave:
        trace = np.trace(matrices, axis1=2, axis2=3)[..., None]
        values = np.linalg.eigvalsh(np.nan_to_num(matrices, posinf=0, neginf=0))
        values = np.where(values > NUMERICALLY_ZERO[dtype.itemsize] * trace, values, np.nan)
        logs = np.log(values).swapaxes(1, 2).copy()  # (n_groups, n_channels, n_blocks)
        curve.append(np.exp(logs.mean(axis=2)).reshape(-1))
    return np.array(curve)


def _compute_spectra(
    batch: HostBatch, wavelet: str, octaves: Octaves, debias: bool
) -> list[np.ndarray]:
    """Return each octave's matrices, as (n_groups, n_blocks, n_channels, n_channels)."""
    details = batch.shared(compute_details, wavelet, octaves[-1])
    blocks_by_octave = cut_into_blocks(batch.n, wavelet, octaves, debias)
    return [
        compute_mean_products(details[j - 1], batch.n_channels, blocks)
        for j, blocks in zip(octaves, blocks_by_octave, strict=True)
    ]


def _compute_entries(batch: HostBatch, wavelet: str, octaves: Octaves) -> np.ndarray:
    """Return the absolute wavelet covariances of the channels, with a row for each octave."""
    spectra = _compute_spectra(batch, wavelet, octaves, debias=False)
    return np.array([abs(matrices).reshape(-1) for matrices in spectra])


def _compute_eigenvalues(
    batch: HostBatch, wavelet: str, octaves: Octaves, debias: bool
) -> np.ndarray:
    """Return the eigenvalues of the channels' wavelet covariance matrices, a row for each octave.

    With `debias`, each is a geometric mean over blocks that are as long as the coarsest octave.
    """
    return pool_eigenvalues(_compute_spectra(batch, wavelet, octaves, debias), batch.real_dtype)


def launch_details(
    batch: DeviceBatch, wavelet: str, n_levels: int, all_resident: bool = False
) -> Coefficients:
    """Transform a batch's windows. With `all_resident`, a CPU too keeps all of their rows."""
    return launch_wavelet_transform(
        batch.device,
        batch.samples,
        batch.starts,
        n=batch.n,
        wavelet=wavelet,
        n_levels=n_levels,
        mirrored=False,
        resident_rows=batch.n_windows if all_resident else batch.resident_rows,
    )


def make_block_tables(
    octave_starts: np.ndarray, blocks_by_octave: list[Blocks]
) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's start in a row and its length, and the index of each octave's first."""
    rows = []
    first_blocks = [0]
    for octave_start, (n_blocks, length) in zip(octave_starts, blocks_by_octave, strict=True):
        rows += [(octave_start + block * length, length) for block in range(n_blocks)]
        first_blocks.append(len(rows))
    return np.array(rows, np.int32), np.array(first_blocks, np.int32)


def _make_tables(
    n: int, wavelet: str, octaves: Octaves, debias: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the block tables for the rows that `launch_details` makes."""
    level_starts = np.cumsum([0, *count_details(n, wavelet, octaves[-1])])
    octave_starts = level_starts[np.subtract(octaves, 1)]
    return make_block_tables(octave_starts, cut_into_blocks(n, wavelet, octaves, debias))


def _launch_matrices(
    batch: DeviceBatch, wavelet: str, octaves: Octaves, debias: bool, pitch: int
) -> tuple[Array, Array]:
    """Launch the channels' wavelet covariance matrix for each block of each octave's details.

    Return the matrices, as (n_groups * n_blocks, n_channels, pitch), and the index of each octave's
    first block among a group's. A group is all channels of one window.
    """
    device = batch.device
    coefficients = batch.shared(launch_details, wavelet, octaves[-1]).rows
    resident_rows, row_size = coefficients.shape
    blocks, first_blocks = device.constants(_make_tables, batch.n, wavelet, octaves, debias)
    n_blocks = blocks.shape[0]
    n_matrices = batch.n_windows // batch.n_channels * n_blocks
    matrices = device.empty((n_matrices, batch.n_channels, pitch), np.float64)
    blocks_per_team = n_blocks if device.is_cpu else 1
    batch.launch(
        "block_covariance",
        teams=n_matrices // blocks_per_team,
        windows_per_team=batch.n_channels,
        coefficients=coefficients,
        resident_rows=resident_rows,
        row_size=row_size,
        n_channels=batch.n_channels,
        blocks=blocks,
        n_blocks=n_blocks,
        blocks_per_team=blocks_per_team,
        window_stats=batch.window_stats,
        stride=batch.stride,
        matrices=matrices,
        pitch=pitch,
    )
    return matrices, first_blocks


def launch_eigenvalues(batch: DeviceBatch, matrices: Array, zero_share: float) -> None:
    """Write each matrix's eigenvalues, ascending, over its first entries.

    One below `zero_share` of the trace counts as zero.
    """
    n_matrices, size, pitch = matrices.shape
    kernel = "few_eigenvalues" if size <= FEW_CHANNELS else "many_eigenvalues"
    batch.launch(
        kernel, teams=n_matrices, matrices=matrices, size=size, pitch=pitch, zero_share=zero_share
    )


def launch_block_means(
    batch: DeviceBatch, matrices: Array, n_entries: int, first_blocks: Array
) -> Array:
    """Return the geometric mean, over each octave's blocks, of the matrices' first entries."""
    _, size, pitch = matrices.shape
    n_octaves = first_blocks.shape[0] - 1
    n_columns = batch.n_windows // batch.n_channels * n_entries
    stride = round_up(n_columns, batch.double_lanes)
    curve = batch.device.empty((n_octaves, stride), np.float64)
    batch.launch_warps(
        "pool_blocks",
        warps=stride // batch.double_lanes,
        matrices=matrices,
        n_channels=size,
        pitch=pitch,
        n_entries=n_entries,
        n_columns=n_columns,
        first_blocks=first_blocks,
        n_octaves=n_octaves,
        curve=curve,
        stride=stride,
    )
    return curve


def _widen_if_multivariate(batch: DeviceBatch) -> DeviceBatch:
    """Return the batch in float64 if it has several channels.

    Two channels can be so nearly uncorrelated that float's rounding would show in the logarithm.
    """
    if batch.n_channels > 1 and batch.real_dtype == np.float32:
        return batch.shared(DeviceBatch.to_float64)
    return batch


def _launch_entries(batch: DeviceBatch, wavelet: str, octaves: Octaves) -> Array:
    """Launch the absolute wavelet covariances of the channels, with a row for each octave."""
    batch = _widen_if_multivariate(batch)
    matrices, first_blocks = _launch_matrices(
        batch, wavelet, octaves, debias=False, pitch=batch.n_channels
    )
    return launch_block_means(batch, matrices, batch.n_channels**2, first_blocks)


def _launch_pooled_eigenvalues(
    batch: DeviceBatch, wavelet: str, octaves: Octaves, debias: bool
) -> Array:
    """Return the spectra's eigenvalues, with a row for each octave."""
    pitch = round_up(batch.n_channels, batch.double_lanes)
    matrices, first_blocks = _launch_matrices(batch, wavelet, octaves, debias, pitch)
    launch_eigenvalues(batch, matrices, NUMERICALLY_ZERO[batch.real_dtype.itemsize])
    return launch_block_means(batch, matrices, batch.n_channels, first_blocks)


def _compute_signed_entries(
    batch: HostBatch, wavelet: str, octave: int, precise: bool
) -> np.ndarray:
    """Return one octave's matrices as one row. NumPy works in float64 whatever `precise` is."""
    (matrices,) = _compute_spectra(batch, wavelet, (octave,), debias=False)
    return matrices.reshape(1, -1)


def _launch_signed_entries(batch: DeviceBatch, wavelet: str, octave: int, precise: bool) -> Array:
    """Return one octave's matrices as one row. With `precise`, several channels use float64."""
    if precise:
        batch = _widen_if_multivariate(batch)
    matrices, _ = _launch_matrices(batch, wavelet, (octave,), debias=False, pitch=batch.n_channels)
    return matrices.reshape(1, -1)


# One octave's entries with their signs, so that those of a long window's cells can be added up.
_SIGNED_ENTRIES = Statistic(_compute_signed_entries, _launch_signed_entries)


def _compute_long_spectra(
    batch: LongBatch, wavelet: str, octaves: Octaves, debias: bool, precise: bool
) -> Iterator[np.ndarray]:
    """Yield each octave's matrices for long windows, in the shape that `_compute_spectra` gives.

    Each block is cut into runs of details, and a cell holds the samples behind one run.
    """
    n_taps = get_wavelet(wavelet).dec_len
    n_channels = batch.n_channels
    n_groups = batch.n_windows // n_channels
    blocks_by_octave = cut_into_blocks(batch.n, wavelet, octaves, debias)
    for j, (n_blocks, block_length) in zip(octaves, blocks_by_octave, strict=True):
        spacing = 2**j  # samples from one detail to the next
        support = (n_taps - 1) * (spacing - 1) + 1  # samples behind one detail
        # A run is long enough that little is read twice.
        run_length = min(block_length, max(4 * CELL // spacing, 8 * n_taps))
        n_runs, remainder = divmod(block_length, run_length)
        runs = [(np.arange(n_runs) * run_length, run_length)]
        if remainder:
            runs.append((np.array([n_runs * run_length]), remainder))

        block_starts = np.arange(n_blocks)[:, None] * block_length
        sums = np.zeros((n_groups, n_blocks, n_channels**2))
        for run_starts, n_details in runs:
            (means,), _ = batch.measure_cells(
                _SIGNED_ENTRIES,
                (wavelet, j, precise),
                offsets=(block_starts + run_starts).ravel() * spacing,
                length=(n_details - 1) * spacing + support,
            )
            sums += means.reshape(n_groups, n_blocks, -1, n_channels**2).sum(axis=2) * n_details
        yield sums.reshape(n_groups, n_blocks, n_channels, n_channels) / block_length


def _compute_long_entries(batch: LongBatch, wavelet: str, octaves: Octaves) -> np.ndarray:
    """Return the absolute wavelet covariances of long windows' channels, a row for each octave."""
    spectra = _compute_long_spectra(batch, wavelet, octaves, debias=False, precise=True)
    return np.array([abs(matrices).reshape(-1) for matrices in spectra])


def _compute_long_eigenvalues(
    batch: LongBatch, wavelet: str, octaves: Octaves, debias: bool
) -> np.ndarray:
    """Return the eigenvalues of long windows' wavelet covariances, a row for each octave."""
    spectra = _compute_long_spectra(batch, wavelet, octaves, debias, precise=False)
    return pool_eigenvalues(spectra, batch.real_dtype)


SPECTRUM_ENTRIES = Statistic(_compute_entries, _launch_entries, _compute_long_entries)
SPECTRUM_EIGENVALUES = Statistic(
    _compute_eigenvalues, _launch_pooled_eigenvalues, _compute_long_eigenvalues
)
