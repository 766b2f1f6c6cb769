"""Clang builds the kernels for Windows, for macOS and wherever there is no compiler.

It refuses some code that GCC takes. Whole builds are slow, so here it stops before optimising.
"""

import pytest

from building import native
from building.compilers import TARGETS, Zig

UNOPTIMISED = "-emit-llvm -Xclang -disable-llvm-passes"
BUILDS = [("windows-x86_64", name) for name in native.INSTRUCTION_SETS]


@pytest.mark.slow
@pytest.mark.parametrize(("target", "instructions"), [*BUILDS, ("macos-aarch64", "baseline")])
def test_clang_takes_every_type_of_sample_with_no_warning(tmp_path, target, instructions):
    build = native.Build(Zig(TARGETS[target], tmp_path), tmp_path)
    for sample_type in native.SAMPLE_TYPES:
        compiled = build.compile_kernels(instructions, sample_type, f"-Werror {UNOPTIMISED}")
        assert compiled.stat().st_size > 100_000
