"""Measures this CPU's limits, and each main estimator's share of them.

    python benchmarks/limits.py

It needs Linux, x86-64 with AVX2 or AVX-512, and g++.
"""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from common import limit_cores, print_header, print_row, race, sample_windows

# isort: split
import numpy as np

import gpufd
from gpufd._backends.native import Native

N_OPERATIONS = 6 * 10**7  # in each loop that is timed
N_BYTES = 2**29  # that are read, which is far more than the caches hold


class Work(NamedTuple):
    """An estimator's call, with the least arithmetic that it needs."""

    function: Callable[..., object]
    windows: np.ndarray
    operations: int  # in its kernel's inner loops, for each window. One in float64 counts twice.


def list_works() -> dict[str, Work]:
    """Return the estimators of the default run, by name."""
    univariate = sample_windows(None, (8192, 2048))
    multivariate = sample_windows(None, (32, 19, 30720))
    return {
        "Higuchi, kmax 42": Work(
            partial(gpufd.higuchi, kmax=42), univariate, 2 * sum(range(2048 - 42, 2048))
        ),
        "RSE, order 1": Work(gpufd.rse, univariate, 2 * (7 * 2048 + 11 * 32 * 50)),
        "Eigen-wavelet": Work(
            gpufd.eigen_wavelet, multivariate, (8 * 19 + 2 * (190 + 19)) * 28_800
        ),
    }


def build_loops(scratch: str, vector_bytes: int) -> ctypes.CDLL:
    """Compile and load limits.cpp."""
    source = Path(__file__).with_suffix(".cpp")
    library = f"{scratch}/limits.so"
    flags = ["-O2", "-march=native", f"-DBYTES={vector_bytes}", "-shared", "-fPIC"]
    subprocess.run(["g++", *flags, source, "-o", library], check=True)
    return ctypes.CDLL(library)


def read_file(path: Path) -> None:
    buffer = bytearray(2**19)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


def time_limits_and_works(native: Native, works: dict[str, Work]) -> dict[str, float]:
    """Return the best seconds of each bare loop and each work, on one core."""
    memory = np.ones(N_BYTES, np.uint8)
    with limit_cores(1), tempfile.TemporaryDirectory() as scratch:
        loops = build_loops(scratch, vector_bytes=4 * native.lanes(4))
        cached_file = Path(scratch, "cached")
        memory.tofile(cached_file)
        calls = {
            "clock": partial(loops.cycles, ctypes.c_long(N_OPERATIONS)),
            "vectors": partial(loops.multiply_adds, ctypes.c_long(N_OPERATIONS)),
            "memory": partial(loops.read_memory, memory.ctypes, ctypes.c_long(N_BYTES)),
            "page cache": partial(read_file, cached_file),
        }
        for name, work in works.items():
            calls[name] = partial(work.function, work.windows, backend=native)
        return {name: min(times) for name, times in race(calls, rounds=15).items()}


def main() -> None:
    """Print the limits, and the share of each call that they account for."""
    native = Native()
    n_lanes = native.lanes(4)
    works = list_works()
    seconds = time_limits_and_works(native, works)

    print_header("Limit, one core", "Measured")
    print_row("Clock, in scalar code", f"{N_OPERATIONS / seconds['clock'] / 1e9:.2f} GHz")
    per_cycle = seconds["clock"] / seconds["vectors"]
    print_row(f"Operations on {n_lanes} floats, per cycle of that clock", f"{per_cycle:.2f}")
    for name in ("memory", "page cache"):
        print_row(f"Reading from {name}", f"{N_BYTES / seconds[name] / 1e9:.1f} GB/s")

    print_header("Whole call", "Arithmetic", "Reading the input", "Both")
    for name, work in works.items():
        n_vector_operations = work.operations * len(work.windows) / n_lanes
        arithmetic = n_vector_operations / N_OPERATIONS * seconds["vectors"] / seconds[name]
        reading = work.windows.nbytes / N_BYTES * seconds["memory"] / seconds[name]
        print_row(name, f"{arithmetic:.0%}", f"{reading:.0%}", f"{arithmetic + reading:.0%}")


if __name__ == "__main__":
    main()
