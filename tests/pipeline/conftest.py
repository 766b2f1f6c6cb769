from typing import NamedTuple

import pytest

import gpufd
from tests.helpers import walks, write_edf

COUNT = 8


class Job(NamedTuple):
    """Slow enough, on NumPy, to be caught in the middle."""

    folder: object
    clean: object

    def command(self, output):
        return "run", self.folder, "-o", output, "-erse", "--backend=numpy"


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    root = tmp_path_factory.mktemp("job")
    for i in range(COUNT):
        write_edf(root / f"in/{i}.edf", walks(2, 64 * 200, seed=i))
    gpufd.run(root / "in", root / "clean.h5", estimators="rse", backend="numpy")
    return Job(root / "in", root / "clean.h5")
