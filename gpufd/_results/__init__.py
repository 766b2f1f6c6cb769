"""The results file, and the parts that it is assembled from. docs/results.md gives the format."""

import os
from contextlib import suppress
from pathlib import Path

FORMAT_VERSION = 1


def is_results(user_input: object) -> bool:
    """Return whether an input names a results file, and not recordings, going by its suffix."""
    if not isinstance(user_input, (str, os.PathLike)):
        return False
    path = Path(user_input)
    return path.suffix.lower() in (".h5", ".hdf5") and not path.is_dir()


def holds_results(path: Path) -> bool:
    """Return whether gpufd wrote a file, whatever its name."""
    import h5py

    with suppress(OSError), h5py.File(path, locking=False) as file:
        return "gpufd_version" in file.attrs
    return False
