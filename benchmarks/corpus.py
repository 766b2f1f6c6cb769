"""Times whole commands on a folder of EDF files, on two cores.

    python benchmarks/corpus.py FOLDER

The peer is what users run today: MNE reads each file, and antropy takes one window at a time.
gpufd runs with each of the two widest instruction sets that were built, so install it with
GPUFD_BUILD=all.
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

# isort: split
from gpufd._backends.library import list_instruction_sets

ROUNDS = 3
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


def main(folder: str, scratch: str) -> None:
    """Print the table. All outputs go into `scratch`."""
    default = [GPUFD, "run", folder, f"-o{scratch}/r.h5", "--overwrite", "--backend=native"]
    bands = "--bands=delta,theta,alpha,beta,gamma"
    options_by_work = {
        "`-e higuchi:kmax=42`": ["-ehiguchi:kmax=42"],
        "The default run": [],
        "`-e band_power`": ["-eband_power"],
        "`-e higuchi --preprocess notch:60`": ["-ehiguchi", "--preprocess=notch:60"],
        "`-e higuchi` in five bands": ["-ehiguchi", bands],
        "All 18 fractal estimators": [f"-e{name}" for name in list_fractal_estimators()],
    }
    peer = ("MNE and antropy, Higuchi with kmax 42", "one core")
    commands = {peer: [sys.executable, "-c", PEER, folder, f"{scratch}/values.npy"]}
    for work, options in options_by_work.items():
        for instructions in list_instruction_sets()[:2]:
            setting = f"GPUFD_INSTRUCTIONS={instructions}"
            commands[work, instructions] = ["env", setting, *default, *options]

    peak_mebibytes = {}

    def run(key: tuple[str, str]) -> None:
        peak_mebibytes[key] = measure_peak_mebibytes(commands[key])

    seconds = race({key: partial(run, key) for key in commands}, ROUNDS)
    print_header("Command", "With", "Seconds", "Faster than the first by", "Peak MiB")
    for key, times in seconds.items():
        ratio = f"{seconds[peer].ratio_to(times):.1f}×"
        print_row(*key, f"{times.median:.1f}", ratio, round(peak_mebibytes[key]))


if __name__ == "__main__":
    with limit_cores(2), tempfile.TemporaryDirectory() as scratch:
        main(sys.argv[1], scratch)
