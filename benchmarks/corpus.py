"""Whole commands on a folder of EDF files, on two cores: python benchmarks/corpus.py FOLDER

The peer is what users run today: MNE reads each file, and antropy takes one window at a time.
"""

import sys
import tempfile
from functools import partial

from common import GPUFD, cores, fractal_estimators, header, peak_mebibytes, race, row

PEER = """
import pathlib, sys
import antropy, mne
import numpy as np

for path in sorted(pathlib.Path(sys.argv[1]).rglob("*.edf")):
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    x, rate = raw.get_data(), int(raw.info["sfreq"])
    starts = range(0, x.shape[1] - 8 * rate + 1, 4 * rate)
    values = [[antropy.higuchi_fd(row[at : at + 8 * rate], 42) for at in starts] for row in x]
    np.save(sys.argv[2], values)
"""

peaks: dict[str, float] = {}


def run(name: str, command: list[str]) -> None:
    peaks[name] = peak_mebibytes(command)


def compare(commands: dict[str, list[str]], rounds: int) -> None:
    seconds = race({name: partial(run, name, each) for name, each in commands.items()}, rounds)
    header("Command", "Seconds", "Against the first", "Peak MiB")
    for name, time in seconds.items():
        row(name, f"{time:.2f}", f"{time / next(iter(seconds.values())):.2f}×", round(peaks[name]))


if __name__ == "__main__":
    with cores(2), tempfile.TemporaryDirectory() as scratch:
        job = [GPUFD, "run", sys.argv[1], f"-o{scratch}/r.h5", "--overwrite", "--backend=native"]
        three = [*job, "-ehiguchi:kmax=42", "-erse", "-eeigen_wavelet"]
        every = [*job, *(f"-e{name}" for name in fractal_estimators())]
        peer = [sys.executable, "-c", PEER, sys.argv[1], f"{scratch}/values.npy"]
        compare({"the default run": job, "all 18 fractal estimators": every}, 1)
        compare({"Higuchi 42, RSE, eigen-wavelet": three, "MNE and antropy, Higuchi 42": peer}, 1)
        imports = [sys.executable, "-c", "import numpy, h5py"]
        compare({"importing NumPy and h5py": imports, "gpufd --help": [GPUFD, "--help"]}, 15)
