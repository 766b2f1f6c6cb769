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
from building.compilers import TARGETS, BuildFailed, Target, Zig  # noqa: E402

BUILD_CHOICES = ("this", "all", "none", *native.INSTRUCTION_SETS)
PORTABLE_TAGS = ("manylinux", "musllinux")  # which a build for this machine cannot claim
# NVRTC compiles these on the user's machine, and the native backend reads the names of the kernels'
# parameters from them.
KERNEL_SOURCES = ("*.cu", "*.h", "cuda/*.h", "cpu/*.cu")


def _read_build_choice() -> str:
    """Return which instruction sets GPUFD_BUILD asks for."""
    choice = os.environ.get("GPUFD_BUILD", "").strip().lower() or "this"
    if choice not in BUILD_CHOICES:
        raise ValueError(f"GPUFD_BUILD must be one of {', '.join(BUILD_CHOICES)}, not {choice!r}")
    return choice


def _all_instruction_sets(is_x86: bool) -> list[str]:
    return list(native.INSTRUCTION_SETS) if is_x86 else ["baseline"]


def _build_for_target(target: Target, scratch: Path) -> list[Path]:
    """Build every library of a wheel that is to be published."""
    build = native.Build(Zig(target, scratch), scratch)
    return [build.build_probe(), *build.build_libraries(_all_instruction_sets(target.is_x86))]


def _build_for_this_machine(scratch: Path) -> list[Path]:
    """Build the libraries that GPUFD_BUILD asks for, with the system's compiler or else zig."""
    choice = _read_build_choice()
    if choice == "none":
        raise BuildFailed("GPUFD_BUILD was set to none")
    if compiler := compilers.find_system_compiler():
        build = native.Build(compiler, scratch)
    elif target := compilers.find_own_target():
        build = native.Build(Zig(target, scratch), scratch)
    else:
        raise BuildFailed("there is no working GCC or Clang")

    probe = build.build_probe()
    if choice == "this":
        choice = native.find_widest_instruction_set(probe) or "all"
    is_x86 = platform.machine().lower() in ("x86_64", "amd64") or sys.platform == "win32"
    instruction_sets = _all_instruction_sets(is_x86) if choice == "all" else [choice]
    return [probe, *build.build_libraries(instruction_sets)]


class NativeBackend(BuildHookInterface):
    """The hook. It builds for the platform that GPUFD_TARGET names, or else for this one."""

    def dependencies(self) -> list[str]:
        """Return zig as a requirement of the build, if it is needed and can be had."""
        if os.environ.get("GPUFD_TARGET"):
            return [compilers.ZIG]
        needs_zig = _read_build_choice() != "none" and not compilers.find_system_compiler()
        return [compilers.ZIG] if needs_zig and compilers.find_own_target() else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Build the libraries, and add them and the kernels' source to the wheel."""
        scratch = Path(tempfile.mkdtemp(prefix="gpufd-"))
        atexit.register(shutil.rmtree, scratch, ignore_errors=True)
        if target_name := os.environ.get("GPUFD_TARGET"):
            target = TARGETS[target_name]
            platform_tag = target.wheel_tag
            files = _build_for_target(target, scratch)
        else:
            platform_tag = next(tag for tag in platform_tags() if not tag.startswith(PORTABLE_TAGS))
            files = self._build_or_record_failure(scratch)

        included = {str(file): f"_gpufd_native/{file.name}" for file in files}
        build_data["force_include_editable"] = dict(included)
        for pattern in KERNEL_SOURCES:
            for file in native.KERNELS.glob(pattern):
                included[str(file)] = f"gpufd/{file.relative_to(ROOT).as_posix()}"
        build_data["force_include"].update(included)
        build_data.update(tag=f"py3-none-{platform_tag}", pure_python=False)

    def _build_or_record_failure(self, scratch: Path) -> list[Path]:
        """Return the libraries, or a file that says why there are none: NumPy can do the work."""
        try:
            return _build_for_this_machine(scratch)
        except BuildFailed as failure:
            self.app.display_warning(f"gpufd will lack its native backend: {failure}")
            record = scratch / "failure.txt"
            record.write_text(str(failure), "utf-8")
            return [record]
