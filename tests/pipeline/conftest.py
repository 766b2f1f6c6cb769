"""A small run for the tests that interrupt one, and a way to hold it at a known point."""

import os
from pathlib import Path
from typing import NamedTuple

import pytest

import gpufd
from tests.helpers import walks, write_edf

N_RECORDINGS = 8


def make_holding_environment(first_held, gate):
    """Return environment variables under which a run waits until the file `gate` exists.

    Recordings of the `job` fixture whose number is below `first_held` are computed as usual, and
    the others wait. The variables make each new Python load holding/sitecustomize.py.
    """
    python_path = [str(Path(__file__).with_name("holding"))]
    if os.environ.get("PYTHONPATH"):
        python_path.append(os.environ["PYTHONPATH"])
    return os.environ | {
        "PYTHONPATH": os.pathsep.join(python_path),
        "FIRST_HELD": str(first_held),
        "GATE": str(gate),
    }


class Job(NamedTuple):
    """Some recordings, and the results that a run on them should give."""

    folder: Path  # holds 0.edf, 1.edf and so on
    clean: Path  # the results file of a run that nothing interrupted

    def command(self, output):
        """Return the command-line arguments that repeat the clean run into `output`."""
        return "run", self.folder, "-o", output, "-ehiguchi", "--backend=numpy"


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """Write N_RECORDINGS recordings of 200 s, and run gpufd on them once."""
    root = tmp_path_factory.mktemp("job")
    folder = root / "in"
    clean_results = root / "clean.h5"
    for number in range(N_RECORDINGS):
        write_edf(folder / f"{number}.edf", walks(2, 64 * 200, seed=number))
    gpufd.run(folder, clean_results, estimators="higuchi", backend="numpy")
    return Job(folder, clean_results)
