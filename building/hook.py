"""Puts the native backend into the wheel that Hatchling makes. See docs/installing.md."""

import atexit
import os
import platform
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))  # Hatchling loads this file by its path

from building import compilers, native  # noqa: E402
from building.compilers import TARGETS, BuildFailed, Zig  # noqa: E402

CHOICES = "this", "all", "none", *native.INSTRUCTION_SETS
PORTABLE = "manylinux", "musllinux"  # which a build for this machine is not


def _wanted() -> str:
    if (wanted := os.environ.get("GPUFD_BUILD", "").strip().lower() or "this") not in CHOICES:
        raise ValueError(f"GPUFD_BUILD must be one of {', '.join(CHOICES)}, not {wanted!r}")
    return wanted


def _every_set(is_x86: bool) -> list[str]:
    return list(native.INSTRUCTION_SETS) if is_x86 else ["baseline"]


def _for_this_machine(scratch: Path) -> list[Path]:
    if (wanted := _wanted()) == "none":
        raise BuildFailed("GPUFD_BUILD was set to none")
    if compiler := compilers.system_compiler():
        build = native.Build(compiler, scratch)
    elif target := compilers.this_machine():
        build = native.Build(Zig(target, scratch), scratch)
    else:
        raise BuildFailed("there is no working GCC or Clang")
    probe = build.probe()
    if wanted == "this":
        wanted = native.widest_here(probe) or "all"
    is_x86 = platform.machine().lower() in ("x86_64", "amd64") or sys.platform == "win32"
    sets = _every_set(is_x86) if wanted == "all" else [wanted]
    return [probe, *build.libraries(sets)]


class NativeBackend(BuildHookInterface):
    def dependencies(self) -> list[str]:
        if os.environ.get("GPUFD_TARGET"):
            return [compilers.ZIG]
        needs_zig = _wanted() != "none" and not compilers.system_compiler()
        return [compilers.ZIG] if needs_zig and compilers.this_machine() else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        scratch = Path(tempfile.mkdtemp(prefix="gpufd-"))
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        if name := os.environ.get("GPUFD_TARGET"):  # a wheel to publish, which must be whole
            target = TARGETS[name]
            build, tag = native.Build(Zig(target, scratch), scratch), target.wheel_tag
            files = [build.probe(), *build.libraries(_every_set(target.is_x86))]
        else:
            tag = next(each for each in platform_tags() if not each.startswith(PORTABLE))
            try:
                files = _for_this_machine(scratch)
            except BuildFailed as failure:
                self.app.display_warning(f"gpufd will lack its native backend: {failure}")
                files = [scratch / "failure.txt"]
                files[0].write_text(str(failure), "utf-8")

        included = {str(file): f"_gpufd_native/{file.name}" for file in files}
        build_data["force_include_editable"] = dict(included)
        # NVRTC compiles the source on the user's machine, and the native backend reads the names of
        # the kernels' parameters from it.
        for pattern in ("*.cu", "*.h", "cuda/*.h", "cpu/*.cu"):
            for file in native.KERNELS.glob(pattern):
                included[str(file)] = f"gpufd/{file.relative_to(ROOT).as_posix()}"
        build_data["force_include"].update(included)
        build_data.update(tag=f"py3-none-{tag}", pure_python=False)
