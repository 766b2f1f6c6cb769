"""What ten times the size costs: python benchmarks/growth.py

Each work is timed at one size and at ten times that. The last line is the memory that caches keep.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

from common import header, peak_mebibytes, row

# isort: split
import edfio
import numpy as np

import gpufd
from gpufd._readers.finding.catalogue import ReadSettings
from gpufd._readers.finding.inventory import take_inventory

SEEDS = """
import sys, gpufd
x = gpufd.signals.fbm(30720, 0.5, size=4, seed=0)
for seed in range(int(sys.argv[1])):
    gpufd.eigen_wavelet_bootstrap(x, seed=seed)
"""


def write(path: Path, channels: int = 1, seconds: int = 8, number: int = 0, marks: int = 0) -> Path:
    x = np.random.default_rng(number).standard_normal((channels, 256 * seconds))
    start = datetime(2020, 1, 2) + timedelta(minutes=number)
    texts = "seizure onset", "seizure end"
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(
        [edfio.EdfSignal(samples, 256, label=f"E{i}") for i, samples in enumerate(x)],
        patient=edfio.Patient(code="P1"),
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=[edfio.EdfAnnotation(i, None, texts[i % 2]) for i in range(2 * marks)],
    ).write(path)
    return path


def listing(pattern: str) -> Callable[[Path, int], Callable[[], object]]:
    def prepare(folder: Path, size: int) -> Callable[[], object]:
        for i in range(size):
            write(folder / pattern.format(i), number=i, marks=1)
        return lambda: take_inventory(folder, ReadSettings())

    return prepare


def moved(folder: Path, size: int) -> Callable[[], object]:
    for i in range(size):
        write(folder / f"old/s{i}/rest.edf", number=i)
    gpufd.run(folder / "old", folder / "r.h5", estimators="katz")
    (folder / "old").rename(folder / "new")
    return lambda: gpufd.run(folder / "new", folder / "r.h5", estimators="katz")


def paired(folder: Path, size: int) -> Callable[[], object]:
    path = write(folder / "a.edf", seconds=2 * size, marks=size)
    return lambda: take_inventory(path, ReadSettings())


def filtered(folder: Path, size: int) -> Callable[[], object]:
    path = write(folder / "a.edf", channels=size, seconds=900)
    options = {"estimators": "katz", "preprocess": "highpass:0.1", "overwrite": True}
    gpufd.run(path, folder / "r.h5", **options)  # imports SciPy
    return lambda: gpufd.run(path, folder / "r.h5", **options)


WORKS = {
    "`info` on files `sNNN_rest.edf` of one patient": (listing("s{}_rest.edf"), 1000),
    "`info` on files `sub-NNN_eeg.edf` in one folder": (listing("sub-{}_eeg.edf"), 1000),
    "A rerun after moving files `sNNN/rest.edf`": (moved, 300),
    "Pairing onsets with ends": (paired, 1000),
    "`highpass:0.1` on channels of 15 minutes": (filtered, 25),
}

if __name__ == "__main__":
    # First, since a child starts with its parent's peak.
    one, forty = (peak_mebibytes([sys.executable, "-c", SEEDS, count]) for count in ("1", "40"))
    header("Work", "Size", "Seconds", "At ten times the size", "Ratio")
    for name, (prepare, size) in WORKS.items():
        seconds = []
        for own in (size, 10 * size):
            with tempfile.TemporaryDirectory() as scratch:
                work = prepare(Path(scratch), own)
                began = time.perf_counter()
                work()
                seconds.append(time.perf_counter() - began)
        small, large = seconds
        row(name, f"{size:,}", f"{small:.2f}", f"{large:.2f}", f"{large / small:.1f}×")
    print(f"\nThe bootstrap peaks at {one:.0f} MiB with one seed, and at {forty:.0f} MiB with 40.")
