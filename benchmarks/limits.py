"""This CPU's limits, and each main estimator's share of them: python benchmarks/limits.py

It needs Linux, x86-64 with AVX2 or AVX-512, and g++.
"""

import ctypes
import subprocess
import tempfile
from functools import partial
from pathlib import Path

from common import cores, eeg, header, race, row

# isort: split
import numpy as np

import gpufd
from gpufd._backends.native import Native

ROUNDS, STREAMED = 6 * 10**7, 2**29


def loops(scratch: str, vector_bytes: int) -> ctypes.CDLL:
    source, library = Path(__file__).with_suffix(".cpp"), f"{scratch}/limits.so"
    flags = ["-O2", "-march=native", f"-DBYTES={vector_bytes}", "-shared", "-fPIC"]
    subprocess.run(["g++", *flags, source, "-o", library], check=True)
    return ctypes.CDLL(library)


def read_file(path: Path) -> None:
    buffer = bytearray(2**19)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass


if __name__ == "__main__":
    native, memory = Native(), np.ones(STREAMED, np.uint8)
    lanes = native.lanes(4)
    short, joint = eeg(None, 8192, 2048), eeg(None, 32, 19, 30720)
    # The arithmetic of each main kernel's inner loops, per window; one in float64 counts twice.
    works = {
        "Higuchi, kmax 42": (
            2 * sum(range(2048 - 42, 2048)),
            partial(gpufd.higuchi, kmax=42),
            short,
        ),
        "RSE, order 1": (2 * (7 * 2048 + 11 * 32 * 50), gpufd.rse, short),
        "Eigen-wavelet": ((8 * 19 + 2 * (190 + 19)) * 28_800, gpufd.eigen_wavelet, joint),
    }
    with cores(1), tempfile.TemporaryDirectory() as scratch:
        library, count = loops(scratch, 4 * lanes), ctypes.c_long(ROUNDS)
        memory.tofile(cached := Path(scratch, "cached"))
        calls = {
            "clock": partial(library.cycles, count),
            "vectors": partial(library.multiply_adds, count),
            "memory": partial(library.read_memory, memory.ctypes, ctypes.c_long(STREAMED)),
            "page cache": partial(read_file, cached),
        }
        calls |= {name: partial(call, x, backend=native) for name, (_, call, x) in works.items()}
        seconds = race(calls, 15)

    header("Limit, one core", "Measured")
    row("Clock, in scalar code", f"{ROUNDS / seconds['clock'] / 1e9:.2f} GHz")
    per_cycle = seconds["clock"] / seconds["vectors"]
    row(f"Operations on {lanes} floats, per cycle of that clock", f"{per_cycle:.2f}")
    for name in ("memory", "page cache"):
        row(f"Reading from {name}", f"{STREAMED / seconds[name] / 1e9:.1f} GB/s")

    header("Whole call", "Arithmetic", "Reading the input", "Both")
    for name, (operations, _, x) in works.items():
        arithmetic = operations * len(x) / lanes / ROUNDS * seconds["vectors"] / seconds[name]
        reading = x.nbytes / STREAMED * seconds["memory"] / seconds[name]
        row(name, *(f"{share:.0%}" for share in (arithmetic, reading, arithmetic + reading)))
