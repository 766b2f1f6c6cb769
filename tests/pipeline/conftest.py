import os
from pathlib import Path
from typing import NamedTuple

import pytest

import gpufd
from tests.helpers import walks, write_edf

COUNT = 8


def held(first, gate):
    """An environment in which recordings from the `first` on wait until the file `gate` exists."""
    path = [Path(__file__).with_name("holding"), *filter(None, [os.environ.get("PYTHONPATH")])]
    own = {"PYTHONPATH": os.pathsep.join(map(str, path)), "FIRST_HELD": str(first)}
    return os.environ | own | {"GATE": str(gate)}


class Job(NamedTuple):
    folder: object
    clean: object

    def command(self, output):
        return "run", self.folder, "-o", output, "-ehiguchi", "--backend=numpy"


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    root = tmp_path_factory.mktemp("job")
    for i in range(COUNT):
        write_edf(root / f"in/{i}.edf", walks(2, 64 * 200, seed=i))
    gpufd.run(root / "in", root / "clean.h5", estimators="higuchi", backend="numpy")
    return Job(root / "in", root / "clean.h5")
