"""Times whole runs beside an earlier gpufd, on two cores.

    python benchmarks/against.py FOLDER EARLIER

FOLDER holds EDF files, and EARLIER is made by `pip install --no-deps --target EARLIER CLONE`. The
idle GPU is idle_cupy.py, so that row is the time of the real CUDA host code alone.
"""

import compileall
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

from common import limit_cores, print_header, print_row, time_call

# isort: split
import numpy as np

IDLE_CUPY = str(Path(__file__).with_name("idle_cupy.py"))
ONE_SERIES = """
import gpufd
x = gpufd.signals.fbm(2048, 0.5, seed=0)
for _ in range(50_000):
    gpufd.higuchi(x, 42)
"""


class Work(NamedTuple):
    """A row of the table."""

    name: str
    arguments: list[str]  # to Python
    rounds: int


def list_works(folder: Path, table: Path) -> list[Work]:
    """Return what is timed, given a folder of recordings and a table of short epochs."""
    run = ["-m", "gpufd", "run", "-or.h5", "--backend=native"]
    first_file = min(folder.rglob("*.edf"))
    return [
        Work("The default run", [*run, str(folder)], rounds=5),
        Work(
            "`-e higuchi:42 -e rse,eigen_wavelet`",
            [*run, str(folder), "-ehiguchi:42", "-erse,eigen_wavelet"],
            rounds=5,
        ),
        Work("`-e petrosian`", [*run, str(folder), "-epetrosian"], rounds=7),
        Work(
            "`-e higuchi --preprocess notch:60`",
            [*run, str(folder), "-ehiguchi", "--preprocess=notch:60"],
            rounds=3,
        ),
        Work(
            "`-e higuchi` in five bands",
            [*run, str(folder), "-ehiguchi", "--bands=delta,theta,alpha,beta,gamma"],
            rounds=3,
        ),
        Work("`-e band_power`", [*run, str(folder), "-eband_power"], rounds=5),
        Work("`--preset li2021`", [*run, str(folder), "--preset=li2021"], rounds=3),
        Work(
            "The default run on an idle GPU",
            [IDLE_CUPY, "run", str(folder), "--backend=cuda", "-or.h5"],
            rounds=2,
        ),
        Work(
            "The default run on NumPy, on the first file",
            [*run, str(first_file), "--backend=numpy"],
            rounds=1,
        ),
        Work("50,000 calls of `higuchi(x, 42)` on one series", ["-c", ONE_SERIES], rounds=5),
        Work(
            "11,500 rows of 178 samples",
            [*run, str(table), "--rate=174", "--window=all", "-ehiguchi"],
            rounds=3,
        ),
    ]


def write_table_of_epochs(path: Path) -> None:
    """Write a CSV file with a random walk in each row."""
    walks = np.random.default_rng(0).integers(-30, 30, (11_500, 178)).cumsum(axis=1)
    header = ",".join(f"X{column + 1}" for column in range(178))
    np.savetxt(path, walks, fmt="%d", delimiter=",", header=header, comments="")


def run_python(arguments: list[str], version: Path) -> None:
    """Run Python in an empty folder, with the gpufd that is in `version`."""
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"PYTHONPATH": str(version)}
        command = [sys.executable, *arguments]
        subprocess.run(command, cwd=scratch, env=environment, check=True, capture_output=True)


def compare(work: Work, earlier: Path, current: Path) -> None:
    """Print a row. The machine's speed drifts, so each round gives a ratio of its own."""
    earlier_s = []
    current_s = []
    for _ in range(work.rounds):
        earlier_s.append(time_call(partial(run_python, work.arguments, earlier)))
        current_s.append(time_call(partial(run_python, work.arguments, current)))
    ratios = np.divide(earlier_s, current_s)
    print_row(
        work.name,
        f"{np.median(earlier_s):.1f}",
        f"{np.median(current_s):.1f}",
        f"{np.median(ratios):.2f}×",
        f"{min(ratios):.2f} to {max(ratios):.2f}",
    )


def main() -> None:
    """Print the table."""
    folder = Path(sys.argv[1]).resolve()
    earlier = Path(sys.argv[2]).resolve()
    current = Path(__file__).resolve().parents[1]
    for version in (earlier, current):  # or one of them might pay for compiling at every start
        compileall.compile_dir(version / "gpufd", quiet=1)
    print_header("Work", "Earlier, s", "Now, s", "Median ratio", "Range")
    with limit_cores(2), tempfile.TemporaryDirectory() as scratch:
        table = Path(scratch, "epochs.csv")
        write_table_of_epochs(table)
        for work in list_works(folder, table):
            compare(work, earlier, current)


if __name__ == "__main__":
    main()
