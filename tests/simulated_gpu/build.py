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


def _link(folder, *arguments):
    subprocess.run(["g++", "-shared", *arguments], cwd=folder, check=True)


def _compile(folder):
    """Build libdevice.so and libcufft.so in a folder, compiling the files side by side."""
    sources = sorted(HERE.glob("*.cpp"))
    compilers = []
    for path in sources:
        command = [*COMPILE.split(), *OPTIMISED.get(path.stem, "").split(), "-c", path]
        compilers.append(subprocess.Popen(command, cwd=folder))
    assert [compiler.wait() for compiler in compilers] == [0] * len(sources)

    device_objects = [f"{path.stem}.o" for path in sources if path.stem != "cufft"]
    _link(folder, *device_objects, "-o", "libdevice.so", "-Wl,-Bsymbolic,-soname,libdevice.so")
    cufft_options = "-Wl,--default-symver,-soname,libcufft.so.11"
    _link(folder, "cufft.o", "libdevice.so", "-o", "libcufft.so", cufft_options)


def build_once():
    """Return the folder that holds libdevice.so and libcufft.so, building them if need be."""
    sources = [*sorted(HERE.glob("*.cpp")), *sorted(HERE.glob("*.h")), Path(__file__)]
    digest = hashlib.sha256(platform.node().encode())  # since the build is for this CPU
    for path in sources:
        digest.update(path.read_bytes())
    folder = CACHE / digest.hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        if not (folder / "done").exists():
            _compile(folder)
            (folder / "done").touch()
    return folder
