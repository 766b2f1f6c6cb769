"""Statistics of squares and products: variances and singular values (kernels/power.cu)."""

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic, int32_arrays
from gpufd._ops.templates import view_templates
from gpufd._ops.wavelet_spectrum import NUMERICALLY_ZERO, launch_block_means, launch_eigenvalues
from gpufd._utils.arithmetic import round_up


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


DIFFERENCE_VARIANCES = Statistic(_compute_variances, _launch_variances)
SQUARED_SINGULAR_VALUES = Statistic(_compute_singular_values, _launch_singular_values)
