"""Peak memory of gpufd run as its input grows: python benchmarks/memory.py RECORDING.edf

Longer recordings repeat the given one's records, and take up to ten times its size on disk.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from common import GPUFD, header, peak_mebibytes, row

CHAIN = "--preprocess=bandpass,wavelet_denoise"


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
    row(files, f"{times}×", " ".join(f"`{each}`" for each in options), round(peak))


if __name__ == "__main__":
    header("Files", "Length", "Options", "Peak MiB")
    for times, files in ((1, 1), (10, 1), (1, 10), (1, 100)):
        measure(times, files)
    for times in (1, 4, 10):
        measure(times, 1, CHAIN)
    measure(4, 1, CHAIN + ",ica")
    measure(4, 1, "--backend=numpy", "-ehiguchi", "-eeigen_wavelet")
