"""The wavelet spectrum's eigenvalues, for details drawn again in runs (kernels/covariance.cu).

The result is (octave, window and resample and component). Resample 0 is the window as it is.
"""

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import GAIN, DeviceBatch, HostBatch, Statistic
from gpufd._ops import wavelet_spectrum as spectrum
from gpufd._ops.wavelet_cascade import detail_counts, filter_bank, launch_wavelet_transform
from gpufd._ops.wavelet_spectrum import Octaves
from gpufd._utils.caching import cached_arrays

SAMPLES_AT_ONCE = 2**22


@cached_arrays
def _draws(n: int, wavelet: str, octaves: Octaves, resamples: int, seed: int) -> list[np.ndarray]:
    """For each octave, where the runs start, as (resample, run). Every window gets the same."""
    rng, run, draws = np.random.default_rng(seed), filter_bank(wavelet).dec_len, []
    for count in (detail_counts(n, wavelet, j)[-1] for j in octaves):
        in_order = np.arange(0, count, run, dtype=np.int32)
        drawn = rng.integers(count - run + 1, size=(resamples, len(in_order)), dtype=np.int32)
        draws.append(np.vstack([in_order, drawn]))
    return draws


def _reference(
    batch: HostBatch, wavelet: str, octaves: Octaves, debias: bool, resamples: int, seed: int
) -> np.ndarray:
    details = batch.shared(spectrum.reference_details, wavelet, octaves[-1])
    run, curves = np.arange(filter_bank(wavelet).dec_len), []
    shapes = spectrum.block_shapes(batch.n, wavelet, octaves, debias)
    for starts in zip(*_draws(batch.n, wavelet, octaves, resamples, seed), strict=True):
        spectra = (
            spectrum.products(
                details[j - 1].take((own[:, None] + run).ravel(), 1, mode="clip"),
                batch.channels,
                *shape,
            )
            for j, own, shape in zip(octaves, starts, shapes, strict=True)
        )
        curve = spectrum.pooled_eigenvalues(spectra, batch.raw.dtype)
        curves.append(curve.reshape(len(octaves), -1, batch.channels))
    return np.stack(curves, axis=2).reshape(len(octaves), -1)


def _tables(
    n: int, wavelet: str, octaves: Octaves, debias: bool, resamples: int, seed: int
) -> tuple[np.ndarray, ...]:
    """The runs' starts in a row of coefficients, and the blocks of a row that they make."""
    draws, run = _draws(n, wavelet, octaves, resamples, seed), filter_bank(wavelet).dec_len
    edges = np.cumsum([0, *detail_counts(n, wavelet, octaves[-1])], dtype=np.int32)
    starts = np.hstack([own + edges[j - 1] for j, own in zip(octaves, draws, strict=True)])
    places = np.cumsum([0, *(own.shape[1] * run for own in draws[:-1])])
    return starts, *spectrum.block_tables(
        places, spectrum.block_shapes(n, wavelet, octaves, debias)
    )


def _unit_gains(rows: int) -> tuple[np.ndarray]:
    return (np.ones((GAIN + 1, rows)),)


def _launch(
    batch: DeviceBatch, wavelet: str, octaves: Octaves, debias: bool, resamples: int, seed: int
) -> Array:
    """A few resamples of one window at a time go through the kernels of eigen_wavelet."""
    device, channels, run = batch.device, batch.channels, filter_bank(wavelet).dec_len
    rows = launch_wavelet_transform(
        device, *batch.source, batch.n, wavelet, octaves[-1], batch.count
    ).rows
    starts, blocks, firsts = device.constants(
        _tables, batch.n, wavelet, octaves, debias, resamples, seed
    )
    (total, runs), count, pitch = (
        starts.shape,
        blocks.shape[0],
        channels + -channels % batch.doubles,
    )
    few = min(total, max(1, SAMPLES_AT_ONCE // (batch.n * channels)))
    drawn = device.empty((few * channels, runs * run), batch.real)
    matrices = device.empty((few * count, channels, pitch), np.float64)
    (gains,) = device.constants(_unit_gains, few * channels)
    stride = batch.count * total + batch.doubles  # the last lanes overhang
    curve = device.empty((len(octaves) * stride,), np.float64)
    for first_row in range(0, batch.count, channels):
        for at in range(0, total, few):
            own = matrices[: min(few, total - at) * count]
            columns = own.shape[0] // count * channels
            source = rows, rows.shape[1], first_row, channels, starts[at:], runs, run
            batch.launch("redraw_details", columns, *source, batch.facts, batch.stride, drawn)
            cut = drawn, *drawn.shape, channels, blocks, count, 1
            batch.launch("block_covariance", own.shape[0], *cut, gains, few * channels, own, pitch)
            spectrum.launch_eigenvalues(batch, own, spectrum.NUMERICALLY_ZERO[batch.real.itemsize])
            shape = channels, pitch, channels, columns, firsts, len(octaves)
            target = curve[first_row * total + at * channels :]
            batch.launch_items(
                "pool_blocks", -(-columns // batch.doubles), own, *shape, target, stride
            )
    return curve.reshape(len(octaves), stride)


RESAMPLED_EIGENVALUES = Statistic(_reference, _launch)
