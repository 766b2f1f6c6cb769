"""Measures the peak memory of gpufd run as its input grows.

    python benchmarks/memory.py RECORDING.edf

Longer recordings repeat the given one's records, and take up to ten times its size on disk.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from common import GPUFD, list_fractal_estimators, measure_peak_mebibytes, print_header, print_row

from gpufd._estimators import ESTIMATORS

FILTERS = "--preprocess=bandpass,wavelet_denoise"
ALL_ESTIMATORS = tuple(
    f"-e{name}:resamples=50" if "bootstrap" in name else f"-e{name}" for name in ESTIMATORS
)
# Fields of an EDF header.
FIXED_HEADER_BYTES = 256
HEADER_BYTES = slice(184, 192)
N_RECORDS = slice(236, 244)

# Prints the memory that a call on a day of one channel adds, as a multiple of its input's size.
ONE_WINDOW = """
import resource, sys
import numpy as np
import gpufd

name, dtype, backend = sys.argv[1:]
x = np.empty((1, 256 * 86400), dtype)
for hour in np.split(x[0], 24):
    hour[:] = np.random.default_rng(0).integers(-9, 10, len(hour), np.int8).cumsum()
function = getattr(gpufd, name)
options = {"rate": 256} if name == "bandpass" else {}
function(x[:, :4096], backend=backend, **options)

before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
result = function(x, backend=backend, **options)
grown = 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
print((grown - result.nbytes) / x.nbytes)
"""


def write_repeated(source: Path, n_repeats: int, target: Path) -> None:
    """Write an EDF file that has the records of another so many times over."""
    with source.open("rb") as original, target.open("wb") as copy:
        header = bytearray(original.read(FIXED_HEADER_BYTES))
        header[N_RECORDS] = b"%-8d" % (int(header[N_RECORDS]) * n_repeats)
        copy.write(header)
        shutil.copyfileobj(original, copy)
        for _ in range(n_repeats - 1):
            original.seek(int(header[HEADER_BYTES]))
            shutil.copyfileobj(original, copy)


def measure_run(source: Path, *options: str, n_repeats: int = 1, n_files: int = 1) -> None:
    """Print the row of a run on copies of a recording, each so many times as long."""
    with tempfile.TemporaryDirectory() as scratch:
        first = Path(scratch, "0.edf")
        write_repeated(source, n_repeats, first)
        for number in range(1, n_files):
            Path(scratch, f"{number}.edf").hardlink_to(first)
        command = [GPUFD, "run", scratch, "-o", f"{scratch}/results.h5", *options]
        peak = measure_peak_mebibytes(command)
    shown = " ".join(f"`{option}`" for option in options)
    if options == ALL_ESTIMATORS:
        shown = "every estimator"
    print_row(n_files, f"{n_repeats}×", shown, round(peak))


def measure_one_window(dtype: str, backend: str) -> None:
    """Print the row of the fractal estimators and the band-pass, each on a day as one window."""
    extra = {}
    for name in [*list_fractal_estimators(), "bandpass"]:
        command = [sys.executable, "-c", ONE_WINDOW, name, dtype, backend]
        extra[name] = float(subprocess.check_output(command))
    worst = max(extra, key=lambda name: extra[name])
    print_row(backend, dtype, f"{extra['higuchi']:.1f}×", f"{extra[worst]:.1f}× (`{worst}`)")


def main(source: Path) -> None:
    """Print both tables."""
    print_header("A day as one window", "Type", "Extra memory, Higuchi", "At most")
    measure_one_window("int16", "native")
    measure_one_window("float32", "native")
    measure_one_window("float32", "numpy")

    print_header("Files", "Length", "Options", "Peak MiB")
    measure_run(source)
    measure_run(source, n_repeats=10)
    measure_run(source, n_files=10)
    measure_run(source, n_files=100)
    for n_repeats in (1, 4, 10):
        measure_run(source, FILTERS, n_repeats=n_repeats)
    measure_run(source, *ALL_ESTIMATORS, n_files=2)
    measure_run(source, FILTERS + ",ica", n_repeats=4)
    measure_run(source, "--backend=numpy", "-ehiguchi", "-eeigen_wavelet", n_repeats=4)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
