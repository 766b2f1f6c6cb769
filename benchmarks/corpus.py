"""Times whole commands on a folder of EDF files, on two cores.

    python benchmarks/corpus.py FOLDER

The peer is what users run today: MNE reads each file, and antropy takes one window at a time.
"""

import sys
import tempfile
from functools import partial

from common import (
    GPUFD,
    limit_cores,
    list_fractal_estimators,
    measure_peak_mebibytes,
    print_header,
    print_row,
    race,
)

PEER = """
import pathlib, sys
import antropy, mne
import numpy as np

for path in sorted(pathlib.Path(sys.argv[1]).rglob("*.edf")):
    raw = mne.io.read_raw_edf(path, preload=True, verbose="error")
    x = raw.get_data()
    rate = int(raw.info["sfreq"])
    starts = range(0, x.shape[1] - 8 * rate + 1, 4 * rate)
    values = [[antropy.higuchi_fd(row[at : at + 8 * rate], 42) for at in starts] for row in x]
    np.save(sys.argv[2], values)
"""


def compare(commands: dict[str, list[str]], rounds: int) -> None:
    """Print a table of each command's best time and its peak memory."""
    peak_mebibytes = {}

    def run(name: str) -> None:
        peak_mebibytes[name] = measure_peak_mebibytes(commands[name])

    seconds = race({name: partial(run, name) for name in commands}, rounds)
    first_s = next(iter(seconds.values()))
    print_header("Command", "Seconds", "Against the first", "Peak MiB")
    for name, time_s in seconds.items():
        print_row(name, f"{time_s:.2f}", f"{time_s / first_s:.2f}×", round(peak_mebibytes[name]))


def main(folder: str, scratch: str) -> None:
    """Print the tables. All outputs go into `scratch`."""
    default = [GPUFD, "run", folder, f"-o{scratch}/r.h5", "--overwrite", "--backend=native"]
    all_fractal = [*default, *(f"-e{name}" for name in list_fractal_estimators())]
    compare({"the default run": default, "all 18 fractal estimators": all_fractal}, rounds=1)

    three = [*default, "-ehiguchi:kmax=42", "-erse", "-eeigen_wavelet"]
    peer = [sys.executable, "-c", PEER, folder, f"{scratch}/values.npy"]
    compare(
        {"Higuchi 42, RSE, eigen-wavelet": three, "MNE and antropy, Higuchi 42": peer}, rounds=1
    )

    imports = [sys.executable, "-c", "import numpy, h5py"]
    compare({"importing NumPy and h5py": imports, "gpufd --help": [GPUFD, "--help"]}, rounds=15)


if __name__ == "__main__":
    with limit_cores(2), tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], scratch)
