"""Peak memory of gpufd run as its input grows: python benchmarks/memory.py RECORDING.edf

Longer recordings repeat the given one's records, and take up to ten times its size on disk.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from common import GPUFD, fractal_estimators, header, peak_mebibytes, row

from gpufd._estimators import ESTIMATORS

CHAIN = "--preprocess=bandpass,wavelet_denoise"
EVERY = tuple(
    f"-e{name}:resamples=50" if "bootstrap" in name else f"-e{name}" for name in ESTIMATORS
)


def repeat(source: Path, times: int, target: Path) -> None:
    with source.open("rb") as old, target.open("wb") as new:
        head = old.read(256)
        new.write(head[:236] + b"%-8d" % (int(head[236:244]) * times) + head[244:])
        for turn in range(times):
            old.seek(int(head[184:192]) if turn else 256)
            shutil.copyfileobj(old, new)


def measure(times: int, files: int, *options: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        repeat(Path(sys.argv[1]), times, first := Path(scratch, "0.edf"))
        for number in range(1, files):
            Path(scratch, f"{number}.edf").hardlink_to(first)
        peak = peak_mebibytes([GPUFD, "run", scratch, "-o", f"{scratch}/results.h5", *options])
    shown = "every estimator" if options == EVERY else " ".join(f"`{each}`" for each in options)
    row(files, f"{times}×", shown, round(peak))


ONE_WINDOW = """
import resource, sys
import numpy as np
import gpufd

x = np.empty(256 * 86400, sys.argv[2])
for hour in np.split(x, 24):
    hour[:] = np.random.default_rng(0).integers(-9, 10, len(hour), np.int8).cumsum()
options = {"backend": sys.argv[3]} | ({"rate": 256} if sys.argv[1] == "bandpass" else {})
work, x = getattr(gpufd, sys.argv[1]), x[None]
work(x[:, :4096], **options)
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
result = work(x, **options)
grown = 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
print((grown - result.nbytes) / x.nbytes)
"""


def one_window(dtype: str, backend: str) -> None:
    """A day of one channel."""
    names = [*fractal_estimators(), "bandpass"]
    commands = {name: [sys.executable, "-c", ONE_WINDOW, name, dtype, backend] for name in names}
    extra = {name: float(subprocess.check_output(each)) for name, each in commands.items()}
    worst = max(extra, key=extra.__getitem__)
    row(backend, dtype, f"{extra['higuchi']:.1f}×", f"{extra[worst]:.1f}× (`{worst}`)")


if __name__ == "__main__":
    header("A day as one window", "Type", "Extra memory, Higuchi", "At most")
    for case in (("int16", "native"), ("float32", "native"), ("float32", "numpy")):
        one_window(*case)
    header("Files", "Length", "Options", "Peak MiB")
    for times, files in ((1, 1), (10, 1), (1, 10), (1, 100)):
        measure(times, files)
    for times in (1, 4, 10):
        measure(times, 1, CHAIN)
    measure(1, 2, *EVERY)
    measure(4, 1, CHAIN + ",ica")
    measure(4, 1, "--backend=numpy", "-ehiguchi", "-eeigen_wavelet")
