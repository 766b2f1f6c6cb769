"""Compiles the simulated device, once for each state of its source."""

import hashlib
import platform
import subprocess
from pathlib import Path

from filelock import FileLock

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / ".pytest_cache" / "simulated_gpu"
COMPILE = (
    "g++ -std=c++20 -fPIC -Wall -Wextra -ffp-contract=off -fno-math-errno -fno-strict-aliasing"
)
# Only the interpreter's inner loops repay the time that optimising takes.
OPTIMISED = {"operations": "-O2 -ftree-vectorize -march=native", "launch": "-O2 -march=native"}


def _compile(folder):
    sources = sorted(HERE.glob("*.cpp"))
    compilers = [
        subprocess.Popen(
            [*COMPILE.split(), *OPTIMISED.get(path.stem, "").split(), "-c", path], cwd=folder
        )
        for path in sources
    ]
    assert [compiler.wait() for compiler in compilers] == [0] * len(sources)
    device = [f"{path.stem}.o" for path in sources if path.stem != "cufft"]
    for link in (
        [*device, "-o", "libdevice.so", "-Wl,-Bsymbolic,-soname,libdevice.so"],
        [
            "cufft.o",
            "libdevice.so",
            "-o",
            "libcufft.so",
            "-Wl,--default-symver,-soname,libcufft.so.11",
        ],
    ):
        subprocess.run(["g++", "-shared", *link], cwd=folder, check=True)


def built():
    """The folder that holds libdevice.so and libcufft.so."""
    sources = [*sorted(HERE.glob("*.cpp")), *sorted(HERE.glob("*.h")), Path(__file__)]
    digest = hashlib.sha256(b"".join([platform.node().encode(), *map(Path.read_bytes, sources)]))
    folder = CACHE / digest.hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        if not (folder / "done").exists():
            _compile(folder)
            (folder / "done").touch()
    return folder
