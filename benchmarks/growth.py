"""Measures what ten times the size costs.

    python benchmarks/growth.py

Each work is timed at one size and at ten times that. The last line is the memory that caches keep.
"""

import sys
import tempfile
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from typing import NamedTuple

from common import measure_peak_mebibytes, print_header, print_row, time_call

# isort: split
import edfio
import numpy as np

import gpufd
from gpufd._readers.finding.catalogue import ReadSettings
from gpufd._readers.finding.inventory import take_inventory

BOOTSTRAP_WITH_SEEDS = """
import sys, gpufd
x = gpufd.signals.fbm(30720, 0.5, size=4, seed=0)
for seed in range(int(sys.argv[1])):
    gpufd.eigen_wavelet_bootstrap(x, seed=seed)
"""


Call = Callable[[], object]


class Work(NamedTuple):
    """A row of the table."""

    name: str
    prepare: Callable[[Path, int], Call]  # writes files of a size into a folder
    size: int


def write_recording(
    path: Path, n_channels: int = 1, seconds: int = 8, number: int = 0, n_seizures: int = 0
) -> None:
    """Write an EDF file of noise. Its number sets its seed, and its start in minutes."""
    x = np.random.default_rng(number).standard_normal((n_channels, 256 * seconds))
    start = datetime(2020, 1, 2) + timedelta(minutes=number)
    annotations = []
    for seizure in range(n_seizures):
        annotations.append(edfio.EdfAnnotation(2 * seizure, None, "seizure onset"))
        annotations.append(edfio.EdfAnnotation(2 * seizure + 1, None, "seizure end"))
    path.parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(
        [edfio.EdfSignal(samples, 256, label=f"E{row}") for row, samples in enumerate(x)],
        patient=edfio.Patient(code="P1"),
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=annotations,
    ).write(path)


def prepare_listing(name_pattern: str, folder: Path, n_files: int) -> Call:
    """Return a call that opens so many files of one patient."""
    for number in range(n_files):
        write_recording(folder / name_pattern.format(number), number=number, n_seizures=1)
    return partial(take_inventory, folder, ReadSettings())


def prepare_rerun_after_move(folder: Path, n_files: int) -> Call:
    """Return a call that must recognise so many stored recordings at new paths."""
    for number in range(n_files):
        write_recording(folder / f"old/s{number}/rest.edf", number=number)
    gpufd.run(folder / "old", folder / "r.h5", estimators="katz")
    (folder / "old").rename(folder / "new")
    return partial(gpufd.run, folder / "new", folder / "r.h5", estimators="katz")


def prepare_pairing(folder: Path, n_seizures: int) -> Call:
    """Return a call that reads a file with so many marks of onsets, and of ends."""
    path = folder / "a.edf"
    write_recording(path, seconds=2 * n_seizures, n_seizures=n_seizures)
    return partial(take_inventory, path, ReadSettings())


def prepare_filtering(folder: Path, n_channels: int) -> Call:
    """Return a call that filters so many channels, with a filter that needs long margins."""
    path = folder / "a.edf"
    write_recording(path, n_channels=n_channels, seconds=900)
    run = partial(
        gpufd.run,
        path,
        folder / "r.h5",
        estimators="katz",
        preprocess="highpass:0.1",
        overwrite=True,
    )
    run()  # imports SciPy
    return run


WORKS = [
    Work(
        "`info` on files `sNNN_rest.edf` of one patient",
        partial(prepare_listing, "s{}_rest.edf"),
        size=1000,
    ),
    Work(
        "`info` on files `sub-NNN_eeg.edf` in one folder",
        partial(prepare_listing, "sub-{}_eeg.edf"),
        size=1000,
    ),
    Work("A rerun after moving files `sNNN/rest.edf`", prepare_rerun_after_move, size=300),
    Work("Pairing onsets with ends", prepare_pairing, size=1000),
    Work("`highpass:0.1` on channels of 15 minutes", prepare_filtering, size=25),
]


def time_work(work: Work, size: int) -> float:
    """Return the seconds that a work takes at this size, without its preparation."""
    with tempfile.TemporaryDirectory() as scratch:
        return time_call(work.prepare(Path(scratch), size))


def main() -> None:
    """Print the table, and the bootstrap's memory."""
    # This comes first, since a child process starts with its parent's peak.
    bootstrap = [sys.executable, "-c", BOOTSTRAP_WITH_SEEDS]
    one = measure_peak_mebibytes([*bootstrap, "1"])
    forty = measure_peak_mebibytes([*bootstrap, "40"])

    print_header("Work", "Size", "Seconds", "At ten times the size", "Ratio")
    for work in WORKS:
        small_s = time_work(work, work.size)
        large_s = time_work(work, 10 * work.size)
        ratio = large_s / small_s
        print_row(work.name, f"{work.size:,}", f"{small_s:.2f}", f"{large_s:.2f}", f"{ratio:.1f}×")
    print(f"\nThe bootstrap peaks at {one:.0f} MiB with one seed, and at {forty:.0f} MiB with 40.")


if __name__ == "__main__":
    main()
