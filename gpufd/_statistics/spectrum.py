"""The wavelet spectrum's entries or eigenvalues, per octave (kernels/covariance.cu, eigen.cu).

Windows come in groups of batch.channels. A group's entries lie side by side in the result.
"""

import numpy as np

from gpufd._backends.base import Array
from gpufd._statistics.batch import DeviceBatch, HostBatch, Statistic
from gpufd._statistics.cascade import Coefficients, detail_counts, filter_bank, transform

Octaves = tuple[int, ...]

# An eigenvalue below this share of the trace is rounding, by the size of a sample's type.
NUMERICALLY_ZERO = {4: 1e-12, 8: 1e-14}


def _blocks(n: int, wavelet: str, octaves: Octaves, debias: bool) -> list[tuple[int, int]]:
    """For each octave, the number of blocks and their length."""
    counts = detail_counts(n, wavelet, octaves[-1])
    return [(2 ** (octaves[-1] - j), counts[-1]) if debias else (1, counts[j - 1]) for j in octaves]


def _details(batch: HostBatch, wavelet: str, levels: int) -> list[np.ndarray]:
    import pywt

    border = filter_bank(wavelet).dec_len // 2 - 1
    approximation = (batch.raw.astype(float) - batch.raw[:, :1]) * batch.gains[:, None]
    details = []
    for count in detail_counts(batch.n, wavelet, levels):
        still = np.diff(approximation) == 0
        pair = pywt.dwt(approximation, wavelet, mode="zero")
        approximation, detail = (side[:, border : border + count] for side in pair)
        # A flat stretch has no detail at all, whatever the filter's taps add up to when rounded.
        flat = np.logical_and.reduce([still[:, i::2][:, :count] for i in range(2 * border + 1)])
        details.append(np.where(flat, 0, detail))
    return details


def _spectra(batch: HostBatch, wavelet: str, octaves: Octaves, debias: bool) -> list[np.ndarray]:
    """For each octave, (group, block, channel, channel)."""
    details, spectra = batch.once(_details, wavelet, octaves[-1]), []
    for j, (blocks, size) in zip(octaves, _blocks(batch.n, wavelet, octaves, debias), strict=True):
        d = details[j - 1][:, : blocks * size].reshape(-1, batch.channels, blocks, size)
        spectra.append(d.transpose(0, 2, 1, 3) @ d.transpose(0, 2, 3, 1) / size)
    return spectra


def _entries_reference(batch: HostBatch, wavelet: str, octaves: Octaves) -> np.ndarray:
    return np.array([abs(s).reshape(-1) for s in _spectra(batch, wavelet, octaves, False)])


def _eigen_reference(batch: HostBatch, wavelet: str, octaves: Octaves, debias: bool) -> np.ndarray:
    curve = []
    for spectra in _spectra(batch, wavelet, octaves, debias):
        trace = np.trace(spectra, axis1=2, axis2=3)[..., None]
        values = np.linalg.eigvalsh(np.nan_to_num(spectra, posinf=0, neginf=0))
        values = np.where(values > NUMERICALLY_ZERO[batch.raw.itemsize] * trace, values, np.nan)
        curve.append(np.exp(np.log(values).swapaxes(1, 2).copy().mean(axis=2)).reshape(-1))
    return np.array(curve)


def _transform(batch: DeviceBatch, wavelet: str, levels: int) -> Coefficients:
    return transform(batch.device, *batch.source, batch.n, wavelet, levels, mirrored=False)


def _tables(n: int, wavelet: str, octaves: Octaves, debias: bool) -> tuple[np.ndarray, ...]:
    edges = np.cumsum([0, *detail_counts(n, wavelet, octaves[-1])])
    shapes = _blocks(n, wavelet, octaves, debias)
    blocks = [
        (edges[j - 1] + block * size, size)
        for j, (count, size) in zip(octaves, shapes, strict=True)
        for block in range(count)
    ]
    firsts = np.cumsum([0, *(count for count, _ in shapes)])
    return np.array(blocks, np.int32), firsts.astype(np.int32)


def _launch(
    batch: DeviceBatch, wavelet: str, octaves: Octaves, debias: bool = False, eigen: bool = False
) -> Array:
    device, channels = batch.device, batch.channels
    coefficients = batch.once(_transform, wavelet, octaves[-1])
    blocks, firsts = device.constants(_tables, batch.n, wavelet, octaves, debias)
    count, pitch = batch.count // channels * blocks.shape[0], channels + -channels % batch.doubles
    matrices = device.empty((count, channels, pitch), np.float64)
    batch.launch(
        "block_covariance", count, coefficients.rows, coefficients.edges[-1], channels, blocks,
        blocks.shape[0], batch.facts, batch.stride, matrices, pitch,
    )  # fmt: skip
    if eigen:
        zero = NUMERICALLY_ZERO[batch.real.itemsize]
        parts = 1 if channels <= 32 else 0  # more warps would only repeat its work in double
        device.launch(
            "eigenvalues", batch.sample, count, matrices, channels, pitch, zero, parts=parts
        )

    entries = channels if eigen else channels**2
    columns = batch.count // channels * entries
    stride = columns + -columns % batch.doubles
    curve = device.empty((len(octaves), stride), np.float64)
    batch.launch_items(
        "pool_blocks", stride // batch.doubles, matrices, channels, pitch, entries, columns, firsts,
        len(octaves), curve, stride,
    )  # fmt: skip
    return curve


def _launch_entries(batch: DeviceBatch, wavelet: str, octaves: Octaves) -> Array:
    # Two channels can be so nearly uncorrelated that float's rounding would show in the logarithm.
    if batch.channels > 1 and batch.real == np.float32:
        batch = batch.once(DeviceBatch.widened)
    return _launch(batch, wavelet, octaves)


def _launch_eigen(batch: DeviceBatch, wavelet: str, octaves: Octaves, debias: bool) -> Array:
    return _launch(batch, wavelet, octaves, debias, eigen=True)


SPECTRUM_ENTRIES = Statistic(_entries_reference, _launch_entries)
SPECTRUM_EIGENVALUES = Statistic(_eigen_reference, _launch_eigen)
