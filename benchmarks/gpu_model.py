"""What can be worked out about the GPU path without a GPU: python benchmarks/gpu_model.py [FOLDER]

Registers and shared memory come from NVRTC, and blocks and bytes from the real launch code, on one
hour of 23 channels. Operations are counted from the source. Times are a MODEL, not a measurement.
With a folder of recordings, the host's share of the default run is measured, with idle kernels.
"""

import re
import sys
import tempfile
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

from common import header, row

# isort: split
import numpy as np
from cupy.cuda import nvrtc

import gpufd
from gpufd._backends.base import Device
from gpufd._backends.cuda import Cuda
from gpufd._backends.source import OPTIONS, cuda_source
from gpufd._pipeline import job
from gpufd._pipeline.settings import make_settings

# The card that is assumed: 128 multiprocessors of sm_89 at 2.5 GHz, with two float64 units each.
MULTIPROCESSORS, MOST_WARPS, MOST_BLOCKS, REGISTERS, SHARED_BYTES = 128, 48, 24, 2**16, 100 * 1024
PER_SECOND = {"memory": 1e12, "float32": 128 * 128 * 2.5e9, "float64": 128 * 2 * 2.5e9}
LINKS = {"a SATA disk": 0.5e9, "an NVMe disk": 3e9, "PCIe 4.0": 25e9}
CORPUS_HOURS, CORPUS_BYTES = 982.94, 45.76e9

# Float32 and float64 operations for each sample of a window, and how a warp reads memory.
COUNTED = {
    "survey": (6, 0, "row"), "pack": (2, 0, "row"), "widen": (0, 1, "row"),
    "absolute_increments": (84, 0.3, "tile"), "squared_increments": (38, 0.1, "tile"),
    "centred_increments": (15, 0, "tile"), "powered_increments": (0, 130, "tile"),
    "roughness": (1, 16, "tile"), "fluctuation": (0, 9, "tile"), "rescaled_ranges": (56, 0, "tile"),
    "span_ranges": (18, 0, "tile"), "log_ranges": (3, 0, "tile"), "moment_order": (12, 0, "tile"),
    "box_counts": (0, 0.1, "tile"), "fit_line": (0, 1.2, "tile"), "curve_extent": (6, 0, "row"),
    "binary_changes": (7, 0, "row"), "coarsen": (2, 0, "strided"),
    "wavelet_cascade": (10, 0, "row"), "block_covariance": (0, 16, "row"),
    "eigenvalues": (0, 7, "row"), "pool_blocks": (0, 0, "strided"), "calibrate": (2, 0, "row"),
    "filter_both_ways": (0, 130, "strided"), "median_details": (40, 8, "row"),
    "shrink_and_rebuild": (21, 0, "row"), "moving_average": (14, 0, "row"), "unmix": (0, 57, "row"),
}  # fmt: skip


class Idle(Device):
    """Has the CUDA backend's shapes, and notes its launches in place of running them."""

    name, parts, chunk_samples = "idle", Cuda.parts, Cuda.chunk_samples
    lanes, slots, workers = Cuda.lanes, Cuda.slots, Cuda.workers

    def __init__(self) -> None:
        self.launches: dict[str, tuple[int, int, int]] = {}

    def batch_samples(self) -> int:
        return 2**26

    def empty(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        return np.broadcast_to(np.full((), 0.5, dtype), shape)

    def upload(self, samples: np.ndarray) -> np.ndarray:
        return samples.copy()  # as into pinned memory

    def table(self, values: np.ndarray) -> np.ndarray:
        return values

    def constants(self, make: Any, *key: Any) -> Any:
        return make(*key)

    def launch(
        self, kernel: str, _: Any, teams: int, *args: Any, parts: int = 0, **__: Any
    ) -> None:
        footprint = sum(each.nbytes for each in args if isinstance(each, np.ndarray))
        self.launches[kernel] = teams, parts or self.parts, footprint


def compiled() -> dict[str, tuple[int, int]]:
    program = nvrtc.createProgram(cuda_source(np.dtype(np.int16)), "gpufd.cu", [], [])
    nvrtc.compileProgram(program, [*OPTIONS, "-ftz=true", "-arch=sm_89", "--ptxas-options=-v"])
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
        partial(gpufd.higuchi, kmax=42), gpufd.rse, gpufd.dfa, gpufd.generalized_hurst,
        partial(gpufd.generalized_hurst, q=3), gpufd.variance_fd, gpufd.rescaled_range,
        gpufd.box_counting, gpufd.fd2, gpufd.katz, gpufd.petrosian,
    ]  # fmt: skip
    steps = [partial(gpufd.bandpass, rate=256), gpufd.wavelet_denoise, gpufd.moving_average]
    calls = [(partial(each, hour, **short), 2 * hour.size) for each in estimators]
    calls.insert(2, (partial(gpufd.eigen_wavelet, hour[:19], **long), hour[:19].size))
    calls.append((partial(gpufd.cross_wavelet, hour[:19], **long), hour[:19].size))
    calls += [(partial(each, hour), hour.size) for each in steps]
    calls.append((partial(gpufd.coarse_grain, hour, 2), hour.size))
    calls.append((partial(gpufd.ica, hour[:19], 19), hour[:19].size))
    for call, samples in calls:
        call(backend=(device := Idle()))
        yield device.launches, samples


def kernel_table() -> float:
    """Gives the modelled seconds of Higuchi, RSE and eigen-wavelet on the hour."""
    header(
        "Kernel", "Registers", "Shared bytes", "Occupancy", "Blocks", "Reads", "Bytes", "float32",
        "float64", "Bound", "Model, ms",
    )  # fmt: skip
    resources, seen, by_work = compiled(), set(), defaultdict(float)
    for number, (launches, samples) in enumerate(works()):
        for kernel, (blocks, warps, footprint) in launches.items():
            single, double, reads = COUNTED[kernel]
            amounts = footprint, single * samples, double * samples
            costs = {
                key: n / rate for n, (key, rate) in zip(amounts, PER_SECOND.items(), strict=True)
            }
            seconds = max(costs.values()) / min(1, blocks / MULTIPROCESSORS)
            by_work[number] += seconds
            if kernel not in seen:
                used = resources[kernel]
                row(
                    f"`{kernel}`", *used, f"{occupancy(*used, warps):.0%}",
                    f"{blocks:,}", reads, f"{footprint / samples:.1f}", single, double,
                    max(costs, key=costs.__getitem__), f"{seconds * 1e3:.2f}",
                )  # fmt: skip
            seen.add(kernel)
    assert seen == set(resources), "every kernel has a row"
    return sum(by_work[number] for number in range(3))


def host_seconds_per_hour(folder: str) -> float:
    entries, _ = job.survey(folder, settings := make_settings())
    with tempfile.TemporaryDirectory() as scratch:
        summary = job.carry_out(entries, Path(scratch, "results.h5"), settings, Idle())
    assert not summary.failed
    return summary.seconds / summary.hours


if __name__ == "__main__":
    kernels = kernel_table() * CORPUS_HOURS
    header("All of CHB-MIT through", "Seconds")
    row("the kernels (model)", f"{kernels:.1f}")
    for name, rate in LINKS.items():
        row(f"{name} at {rate / 1e9:g} GB/s (model)", f"{CORPUS_BYTES / rate:.1f}")
    for folder in sys.argv[1:]:
        row(
            "this host (measured, and scaled)",
            f"{host_seconds_per_hour(folder) * CORPUS_HOURS:.0f}",
        )
