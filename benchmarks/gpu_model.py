"""What can be worked out about the GPU path without a GPU: python benchmarks/gpu_model.py

Registers and shared memory come from NVRTC, and blocks and bytes from the real launch code, on one
hour of 23 channels. Operations are counted from the source. Bytes and operations are per sample of
a window. Times are a MODEL and a lower bound, not a measurement.
"""

import re
from collections import defaultdict
from functools import partial
from typing import Any

from common import header, row

# isort: split
import idle_cupy
import numpy as np
from cupy.cuda import nvrtc

import gpufd
from gpufd._backends.cuda import Cuda
from gpufd._backends.source import OPTIONS, cuda_source
from gpufd._statistics.batch import integers

# The card that is assumed: 128 multiprocessors of sm_89 at 2.5 GHz, with two float64 units each.
MULTIPROCESSORS, MOST_WARPS, MOST_BLOCKS, REGISTERS, SHARED_BYTES = 128, 48, 24, 2**16, 100 * 1024
PER_SECOND = {"memory": 1e12, "float32": 128 * 128 * 2.5e9, "float64": 128 * 2 * 2.5e9}
LINKS = {"a SATA disk": 0.5e9, "an NVMe disk": 3e9, "PCIe 4.0": 25e9}
ADDED_BY_CUPY = "-ftz=true", "--device-as-default-execution-space"
CORPUS_HOURS, CORPUS_BYTES = 982.94, 45.76e9

# Float32 and float64 operations for each sample of a window, and how a warp reads memory.
COUNTED = """
survey 6 0 row, pack 2 0 row, widen 0 1 row, separate_channels 0 0 row, calibrate 2 0 row,
absolute_increments 84 0.3 tile, squared_increments 38 0.1 tile, centred_increments 15 0 tile,
powered_increments 0 130 tile, roughness 1 23 tile, fluctuation 0 18 tile, fit_line 0 1.2 tile,
rescaled_ranges 56 0 tile, span_ranges 18 0 tile, log_ranges 3 0 tile, moment_order 12 0 tile,
box_counts 0 0.1 tile, curve_extent 6 0 row, binary_changes 7 0 row, coarsen 2 0 strided,
wavelet_cascade 10 0 row, block_covariance 0 16 row, eigenvalues 0 4 row, pool_blocks 0 0 strided,
filter_both_ways 0 105 strided, median_details 40 8 row, shrink_and_rebuild 21 0 row,
moving_average 14 0 row, unmix 0 57 row, summarise_stretches 3 30 row, lagged_stretches 340 0 row,
trace_stretches 0 25 row, changes_in_stretches 7 0 row, subtract_mean 0 3 row,
resample 0 40 strided, mean_and_deviation 0 7 row, template_matches 1400 0 row,
rank_patterns 25 0 row, sign_changes 4 0 row, count_phrases 100 2 strided,
difference_variances 16 0 row, gram_matrix 0 30 row, taper_segments 8 0 row, power_entropy 15 0 row,
fluctuation_moments 0 260 tile, leader_moments 0 20 row, redraw_details 1 0 strided
"""
COSTS = {k: (float(a), float(b), reads) for k, a, b, reads in map(str.split, COUNTED.split(","))}


def compiled() -> dict[str, tuple[int, int]]:
    program = nvrtc.createProgram(cuda_source(np.dtype(np.int16)), "gpufd.cu", [], [])
    nvrtc.compileProgram(program, [*OPTIONS, *ADDED_BY_CUPY, "-arch=sm_89", "--ptxas-options=-v"])
    pattern = r"entry function '(\w+)'.*\n.*\n.*\n.*Used (\d+) registers(?:.* (\d+) bytes smem)?"
    found = re.findall(pattern, nvrtc.getProgramLog(program))
    return {name: (int(registers), int(shared or 0)) for name, registers, shared in found}


def occupancy(registers: int, shared: int, warps: int) -> float:
    by_registers = REGISTERS // (-(-registers // 8) * 8 * 32 * warps)
    blocks = min(by_registers, SHARED_BYTES // (shared + 1024), MOST_WARPS // warps, MOST_BLOCKS)
    return blocks * warps / MOST_WARPS


def works() -> Any:
    """Each with its launches and the samples in its windows. The default run's come first."""
    hour = np.random.default_rng(0).integers(-99, 99, (23, 921_600), np.int16)
    short, long = {"window": 2048, "step": 1024}, {"window": 30720}
    estimators = [
        partial(gpufd.higuchi, kmax=42),
        gpufd.rse,
        gpufd.dfa,
        gpufd.generalized_hurst,
        partial(gpufd.generalized_hurst, q=3),
        gpufd.variance_fd,
        gpufd.rescaled_range,
        gpufd.box_counting,
        gpufd.fd2,
        gpufd.katz,
        gpufd.petrosian,
        gpufd.sample_entropy,
        gpufd.permutation_entropy,
        gpufd.zero_crossings,
        gpufd.lempel_ziv,
        gpufd.hjorth_mobility,
        gpufd.svd_entropy,
        gpufd.spectral_entropy,
        gpufd.mfdfa,
        gpufd.wavelet_leaders,
    ]
    steps = [partial(gpufd.bandpass, rate=256), gpufd.wavelet_denoise, gpufd.moving_average]
    steps += [gpufd.average_reference, partial(gpufd.resample, to=128, rate=256)]
    calls = [(partial(each, hour, **short), 2 * hour.size) for each in estimators]
    calls.insert(2, (partial(gpufd.eigen_wavelet, hour[:19], **long), hour[:19].size))
    calls.append((partial(gpufd.cross_wavelet, hour[:19], **long), hour[:19].size))
    calls.append((partial(gpufd.eigen_wavelet_bootstrap, hour[:19, :30720], 6), 7 * 19 * 30720))
    calls += [(partial(each, hour), hour.size) for each in steps]
    calls.append((partial(gpufd.coarse_grain, hour, 2), hour.size))
    calls.append((partial(gpufd.ica, hour[:19], 19), hour[:19].size))
    whole = (partial(gpufd.higuchi, kmax=42), gpufd.katz, gpufd.petrosian)
    calls += [(partial(each, hour), hour.size) for each in whole]
    calls.append((separate, hour.size))
    device, idle_cupy.noting = Cuda(idle_cupy, 0), True
    device.batch_samples = lambda: 2**26
    device._kernel.cache_clear()
    for call, samples in calls:
        idle_cupy.launches.clear()
        with np.errstate(all="ignore"):
            call(backend=device)
        launches = defaultdict(list)
        for kernel, *shape in idle_cupy.launches:
            launches[kernel].append(shape)
        yield {k: (*max(own)[:2], sum(s[2] for s in own)) for k, own in launches.items()}, samples


def separate(backend: Cuda) -> None:
    with backend.scope():
        stored, out = (backend.empty((23 * 921_600,), np.int16) for _ in range(2))
        layout = 23 * 256, *backend.constants(integers, tuple(range(23))), 23, 256, 0, 921_600, 2
        backend.launch("separate_channels", out.dtype, 1800, stored, *layout, out)


def kernel_table() -> float:
    """Gives the modelled seconds of Higuchi, RSE and eigen-wavelet on the hour."""
    names = "Kernel, Registers, Shared bytes, Occupancy, Blocks, Reads, Bytes, float32, float64"
    header(*names.split(", "), "Bound", "Model (ms)")
    resources, seen, by_work = compiled(), set(), defaultdict(float)
    for number, (launches, samples) in enumerate(works()):
        for kernel, (blocks, warps, footprint) in launches.items():
            single, double, reads = COSTS[kernel]
            amounts = footprint, single * samples, double * samples
            costs = {
                key: n / rate for n, (key, rate) in zip(amounts, PER_SECOND.items(), strict=True)
            }
            seconds = max(costs.values()) / min(1, blocks / MULTIPROCESSORS)
            by_work[number] += seconds
            if kernel not in seen:
                used = resources[kernel]
                row(
                    f"`{kernel}`",
                    *used,
                    f"{occupancy(*used, warps):.0%}",
                    f"{blocks:,}",
                    reads,
                    f"{footprint / samples:.1f}",
                    single,
                    double,
                    max(costs, key=costs.__getitem__),
                    f"{seconds * 1e3:.2f}",
                )
            seen.add(kernel)
    assert seen == set(resources), "every kernel has a row"
    return sum(by_work[number] for number in range(3))


if __name__ == "__main__":
    kernels = kernel_table() * CORPUS_HOURS
    header("All of CHB-MIT through", "Seconds")
    row("the kernels (model)", f"{kernels:.1f}")
    for name, rate in LINKS.items():
        row(f"{name} at {rate / 1e9:g} GB/s (model)", f"{CORPUS_BYTES / rate:.1f}")
