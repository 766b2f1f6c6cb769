"""Builds the native backend: a library for each instruction set, and a probe that asks the CPU."""

import os
import re
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from building.compilers import SystemCompiler, Zig

KERNELS = Path(__file__).parents[1] / "kernels"
SAMPLE_TYPES = ("float", "double", "short")  # the slowest to compile first
# The compiler's flags for each instruction set, the widest first.
INSTRUCTION_SETS = {
    "avx512": "-mavx512f -mavx512dq -mavx512bw -mavx512vl -mfma -mprefer-vector-width=512",
    "avx2": "-mavx2 -mfma",
    "baseline": "",
}
COMMON_FLAGS = (
    "-std=c++17 -O2 -DNDEBUG -Wall -Wextra -ffp-contract=fast -fno-math-errno "
    "-fvisibility=hidden -fno-exceptions -fno-rtti"
)
# This runs in a process of its own, because Windows cannot delete a library that is loaded.
ASK_THE_CPU = """
import ctypes, sys
function = ctypes.CDLL(sys.argv[1]).instruction_sets
function.restype = ctypes.c_char_p
print(function().decode())
"""


def _make_kernel_index() -> str:
    """Return a header that includes every kernel file, and has a macro that lists the kernels."""
    lines = []
    kernel_names = []
    for file in [*sorted(KERNELS.glob("*.cu")), *sorted(KERNELS.glob("cpu/*.cu"))]:
        lines.append(f'#include "../{file.relative_to(KERNELS).as_posix()}"')
        kernel_names += re.findall(r"^KERNEL\((\w+)", file.read_text("utf-8"), re.MULTILINE)
    lines.append("#define EVERY_KERNEL(F) " + " ".join(f"F({name})" for name in kernel_names))
    return "\n".join(lines) + "\n"


def _count_cores() -> int | None:
    """Return how many cores this process may use, or None if that is not known."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count()


class Build:
    """One build with one compiler. All of its files go into the folder `scratch`."""

    def __init__(self, compiler: SystemCompiler | Zig, scratch: Path) -> None:
        self._compiler = compiler
        self._scratch = scratch
        (scratch / "every_kernel.h").write_text(_make_kernel_index())

    def build_probe(self) -> Path:
        """Build the small library that lists the instruction sets of the CPU that it runs on."""
        return self._link("probe", [self._compile("probe", "probe")])

    def build_libraries(self, instruction_sets: Sequence[str]) -> list[Path]:
        """Build a library for each instruction set, with the kernels for every type of sample."""
        common_sources = ["library", "windows"] if self._compiler.suffix == ".dll" else ["library"]
        with ThreadPoolExecutor(_count_cores()) as pool:
            compiling = {}
            for sample_type in SAMPLE_TYPES:
                for name in instruction_sets:
                    compiling[name, sample_type] = pool.submit(
                        self.compile_kernels, name, sample_type
                    )
            common_objects = list(pool.map(self._compile, common_sources, common_sources))

        libraries = []
        for name in instruction_sets:
            objects = [compiling[name, sample_type].result() for sample_type in SAMPLE_TYPES]
            libraries.append(self._link(name, [*common_objects, *objects]))
        return libraries

    def compile_kernels(self, instruction_set: str, sample_type: str, more_flags: str = "") -> Path:
        """Return an object file of all kernels, for one instruction set and type of sample."""
        macros = f"-DSAMPLE={sample_type} -DTABLE=kernels_for_{sample_type}"
        flags = f"{INSTRUCTION_SETS[instruction_set]} {macros} {more_flags}"
        return self._compile("variant", f"{instruction_set}_{sample_type}", flags)

    def _compile(self, source_name: str, object_name: str, flags: str = "") -> Path:
        """Compile a file of kernels/cpu, named without its suffix, and return the object file."""
        includes = [f"-I{self._scratch}", f"-I{KERNELS / 'cpu'}"]
        all_flags = [*COMMON_FLAGS.split(), *flags.split(), *includes]
        output = self._scratch / f"{object_name}.o"
        self._compiler.compile(KERNELS / "cpu" / f"{source_name}.cpp", all_flags, output)
        return output

    def _link(self, name: str, objects: Sequence[Path]) -> Path:
        output = self._scratch / f"lib{name}{self._compiler.suffix}"
        self._compiler.link(objects, output)
        return output


def find_widest_instruction_set(probe: Path) -> str | None:
    """Return this CPU's widest instruction set.

    Return None if the probe will not load, as from a temporary folder that forbids programs.
    """
    done = subprocess.run([sys.executable, "-I", "-c", ASK_THE_CPU, probe], capture_output=True)
    if done.returncode:
        return None
    return done.stdout.decode().split()[0]
