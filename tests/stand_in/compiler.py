"""Builds CUDA source for the host, with every memory access checked."""

import ctypes
import hashlib
import re
import subprocess
from functools import cache
from pathlib import Path

from filelock import FileLock

HERE = Path(__file__).parent
BUILT = HERE.parents[1] / ".pytest_cache" / "stand_in"
COMMON = ["g++", "-std=c++17", "-O1", "-fPIC", "-U_FORTIFY_SOURCE", "-fno-gnu-unique", f"-I{HERE}"]
CHECKED = ["-fsanitize=kernel-address,bounds", "--param=asan-instrumentation-with-call-threshold=0"]


@cache
def build(source):
    names = re.findall(r"^(?:KERNEL\(|extern \"C\" __global__ void )(\w+)", source, re.M)
    text = "\n".join(['#include "device.h"', source, *(f"EXPORT({name})" for name in names)])
    support = "".join((HERE / name).read_text() for name in ("device.h", "runtime.cpp"))
    library = BUILT / f"{hashlib.sha256((text + support).encode()).hexdigest()[:16]}.so"
    BUILT.mkdir(parents=True, exist_ok=True)
    with FileLock(library.with_suffix(".lock")):
        if not library.exists():
            kernels, linked = library.with_suffix(".o"), library.with_suffix(".tmp")
            compile_kernels = [*COMMON, *CHECKED, "-c", "-xc++", "-", "-o", kernels]
            subprocess.run(compile_kernels, input=text.encode(), check=True)
            link = [*COMMON, "-O2", "-shared", "-Wl,-Bsymbolic", kernels, HERE / "runtime.cpp"]
            subprocess.run([*link, "-o", linked], check=True)
            linked.rename(library)
    return ctypes.CDLL(str(library))
