"""The results file, and the parts that it is assembled from. docs/results.md gives the format."""

import os
from contextlib import suppress
from pathlib import Path

FORMAT_VERSION = 1


def is_results(given: object) -> bool:
    """Whether an input names a results file, and not recordings."""
    if not isinstance(given, (str, os.PathLike)):
        return False
    return Path(given).suffix.lower() in (".h5", ".hdf5") and not Path(given).is_dir()


def holds_results(path: Path) -> bool:
    """Whatever its name."""
    import h5py

    with suppress(OSError), h5py.File(path, locking=False) as file:
        return "gpufd_version" in file.attrs
    return False
