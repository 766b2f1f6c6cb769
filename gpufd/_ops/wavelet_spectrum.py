"""The wavelet spectrum's entries or eigenvalues, per octave (kernels/covariance.cu, eigen.cu).

Windows come in groups of batch.channels. A group's entries lie side by side in the result.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic
from gpufd._engine.long_batch import CELL, LongBatch
from gpufd._ops.wavelet_cascade import (
    Coefficients,
    detail_counts,
    filter_bank,
    launch_wavelet_transform,
)

Octaves = tuple[int, ...]

# An eigenvalue below this share of the trace is rounding, by the size of a sample's type.
NUMERICALLY_ZERO = {4: 1e-12, 8: 1e-14}
FEW_CHANNELS = 32  # as in kernels/eigen.cu


def block_shapes(n: int, wavelet: str, octaves: Octaves, debias: bool) -> list[tuple[int, int]]:
    """For each octave, the number of blocks and their length."""
    counts = detail_counts(n, wavelet, octaves[-1])
    return [(2 ** (octaves[-1] - j), counts[-1]) if debias else (1, counts[j - 1]) for j in octaves]


def reference_details(batch: HostBatch, wavelet: str, levels: int) -> list[np.ndarray]:
    import pywt

    border = filter_bank(wavelet).dec_len // 2 - 1
    approximation = (batch.raw.astype(float) - batch.raw[:, :1]) * batch.gains[:, None]
    if batch.dropped is not None:
        approximation[batch.dropped] = np.nan  # and so every detail that they reach
    details = []
    for count in detail_counts(batch.n, wavelet, levels):
        still = np.diff(approximation) == 0
        pair = pywt.dwt(approximation, wavelet, mode="zero")
        approximation, detail = (side[:, border : border + count] for side in pair)
        # A flat stretch has no detail at all, whatever the filter's taps add up to when rounded.
        flat = np.logical_and.reduce([still[:, i::2][:, :count] for i in range(2 * border + 1)])
        details.append(np.where(flat, 0, detail))
    return details


def products(details: np.ndarray, channels: int, blocks: int, size: int) -> np.ndarray:
    """(group, block, channel, channel)"""
    d = details[:, : blocks * size].reshape(-1, channels, blocks, size)
    return d.transpose(0, 2, 1, 3) @ d.transpose(0, 2, 3, 1) / size


def _spectra(batch: HostBatch, wavelet: str, octaves: Octaves, debias: bool) -> list[np.ndarray]:
    details = batch.shared(reference_details, wavelet, octaves[-1])
    shapes = zip(octaves, block_shapes(batch.n, wavelet, octaves, debias), strict=True)
    return [products(details[j - 1], batch.channels, *shape) for j, shape in shapes]


def _entries_reference(batch: HostBatch, wavelet: str, octaves: Octaves) -> np.ndarray:
    return np.array([abs(s).reshape(-1) for s in _spectra(batch, wavelet, octaves, False)])


def pooled_eigenvalues(by_octave: Iterable[np.ndarray], real: np.dtype) -> np.ndarray:
    curve = []
    for spectra in by_octave:
        trace = np.trace(spectra, axis1=2, axis2=3)[..., None]
        values = np.linalg.eigvalsh(np.nan_to_num(spectra, posinf=0, neginf=0))
        values = np.where(values > NUMERICALLY_ZERO[real.itemsize] * trace, values, np.nan)
        curve.append(np.exp(np.log(values).swapaxes(1, 2).copy().mean(axis=2)).reshape(-1))
    return np.array(curve)


def _eigen_reference(batch: HostBatch, wavelet: str, octaves: Octaves, debias: bool) -> np.ndarray:
    return pooled_eigenvalues(_spectra(batch, wavelet, octaves, debias), batch.raw.dtype)


def launch_details(batch: DeviceBatch, wavelet: str, levels: int) -> Coefficients:
    return launch_wavelet_transform(
        batch.device, *batch.source, batch.n, wavelet, levels, batch.kept_rows
    )


def block_tables(places: np.ndarray, shapes: list[tuple[int, int]]) -> tuple[np.ndarray, ...]:
    """Each block's start and length, given where each octave starts, and each octave's first."""
    blocks = [
        (place + block * size, size)
        for place, (count, size) in zip(places, shapes, strict=True)
        for block in range(count)
    ]
    firsts = np.cumsum([0, *(count for count, _ in shapes)])
    return np.array(blocks, np.int32), firsts.astype(np.int32)


def _tables(n: int, wavelet: str, octaves: Octaves, debias: bool) -> tuple[np.ndarray, ...]:
    edges = np.cumsum([0, *detail_counts(n, wavelet, octaves[-1])])
    return block_tables(edges[np.subtract(octaves, 1)], block_shapes(n, wavelet, octaves, debias))


def _launch_matrices(
    batch: DeviceBatch, wavelet: str, octaves: Octaves, debias: bool, pitch: int
) -> Array:
    """(group and block, channel, `pitch`)"""
    channels = batch.channels
    coefficients = batch.shared(launch_details, wavelet, octaves[-1])
    blocks, _ = batch.device.constants(_tables, batch.n, wavelet, octaves, debias)
    groups, count = batch.count // channels, blocks.shape[0]
    matrices = batch.device.empty((groups * count, channels, pitch), np.float64)
    together = count if batch.takes_turns else 1
    details = coefficients.rows, *coefficients.rows.shape, channels, blocks, count, together
    results = batch.facts, batch.stride, matrices, pitch
    teams = groups * count // together
    batch.launch("block_covariance", teams, *details, *results, windows_per_team=channels)
    return matrices


def launch_pooled(batch: DeviceBatch, matrices: Array, entries: int, firsts: Array) -> Array:
    octaves, columns = firsts.shape[0] - 1, batch.count // batch.channels * entries
    stride = columns + -columns % batch.doubles
    curve = batch.device.empty((octaves, stride), np.float64)
    shape = *matrices.shape[1:], entries, columns, firsts, octaves
    batch.launch_items("pool_blocks", stride // batch.doubles, matrices, *shape, curve, stride)
    return curve


def _precise(batch: DeviceBatch) -> DeviceBatch:
    """Two channels can be so nearly uncorrelated that float's rounding would show in the log."""
    is_doubtful = batch.channels > 1 and batch.real == np.float32
    return batch.shared(DeviceBatch.widened) if is_doubtful else batch


def _launch_entries(batch: DeviceBatch, wavelet: str, octaves: Octaves) -> Array:
    batch = _precise(batch)
    matrices = _launch_matrices(batch, wavelet, octaves, False, batch.channels)
    _, firsts = batch.device.constants(_tables, batch.n, wavelet, octaves, False)
    return launch_pooled(batch, matrices, batch.channels**2, firsts)


def launch_eigenvalues(batch: DeviceBatch, matrices: Array, zero: float) -> None:
    count, size, pitch = matrices.shape
    kernel = "few_eigenvalues" if size <= FEW_CHANNELS else "many_eigenvalues"
    batch.launch(kernel, count, matrices, size, pitch, zero)


def _launch_eigen(batch: DeviceBatch, wavelet: str, octaves: Octaves, debias: bool) -> Array:
    channels = batch.channels
    matrices = _launch_matrices(
        batch, wavelet, octaves, debias, channels + -channels % batch.doubles
    )
    launch_eigenvalues(batch, matrices, NUMERICALLY_ZERO[batch.real.itemsize])
    _, firsts = batch.device.constants(_tables, batch.n, wavelet, octaves, debias)
    return launch_pooled(batch, matrices, channels, firsts)


def _signed_reference(batch: HostBatch, wavelet: str, octave: int, precise: bool) -> np.ndarray:
    return _spectra(batch, wavelet, (octave,), False)[0].reshape(1, -1)


def _launch_signed(batch: DeviceBatch, wavelet: str, octave: int, precise: bool) -> Array:
    batch = _precise(batch) if precise else batch
    return _launch_matrices(batch, wavelet, (octave,), False, batch.channels).reshape(1, -1)


def _long_spectra(
    batch: LongBatch, wavelet: str, octaves: Octaves, debias: bool, precise: bool
) -> Iterator[np.ndarray]:
    """As _spectra. Each block is cut into cells, which hold the samples behind a run of details."""
    taps, channels = filter_bank(wavelet).dec_len, batch.channels
    signed = Statistic(_signed_reference, _launch_signed)
    for j, (blocks, size) in zip(
        octaves, block_shapes(batch.n, wavelet, octaves, debias), strict=True
    ):
        run = min(size, max(4 * CELL >> j, 8 * taps))  # long enough that little is read twice
        whole, rest = divmod(size, run)
        total = np.zeros((batch.count // channels, blocks, channels**2))
        for within, details in ((np.arange(whole) * run, run), (np.array([whole * run]), rest)):
            if details:
                firsts = (np.arange(blocks)[:, None] * size + within).ravel() << j
                length = (details - 1 << j) + (taps - 1) * (2**j - 1) + 1
                (spectra,), _ = batch.cells(signed, (wavelet, j, precise), firsts, length)
                total += spectra.reshape(len(total), blocks, -1, channels**2).sum(2) * details
        yield total.reshape(-1, blocks, channels, channels) / size


def _long_entries(batch: LongBatch, wavelet: str, octaves: Octaves) -> np.ndarray:
    spectra = _long_spectra(batch, wavelet, octaves, debias=False, precise=True)
    return np.array([abs(each).reshape(-1) for each in spectra])


def _long_eigen(batch: LongBatch, wavelet: str, octaves: Octaves, debias: bool) -> np.ndarray:
    spectra = _long_spectra(batch, wavelet, octaves, debias, precise=False)
    return pooled_eigenvalues(spectra, batch.real)


SPECTRUM_ENTRIES = Statistic(_entries_reference, _launch_entries, _long_entries)
SPECTRUM_EIGENVALUES = Statistic(_eigen_reference, _launch_eigen, _long_eigen)
