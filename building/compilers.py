"""The compilers that can build the kernels: the system's GCC or Clang, and PyPI's zig."""

import os
import platform
import shlex
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

ZIG = "ziglang>=0.17,<0.18"
Argument = str | Path  # of a command

# Where zig keeps the headers for Windows, and the settings that they expect of it.
WINDOWS_HEADERS = "libcxx/include", "include", "libc/include/any-windows-any"
WINDOWS_MACROS = """
-D__MSVCRT_VERSION__=0xE00 -D_WIN32_WINNT=0x0a00 -D__CRT__NO_INLINE -D_LIBCPP_ABI_VERSION=1
-D_LIBCPP_ABI_NAMESPACE=__1 -D_LIBCPP_HARDENING_MODE=_LIBCPP_HARDENING_MODE_NONE
-D_LIBCPP_ASSERTION_SEMANTIC_DEFAULT=_LIBCPP_ASSERTION_SEMANTIC_IGNORE
"""
# All that the kernels take from Windows' own libraries.
WINDOWS_IMPORTS = {
    "ucrtbase": "ceil ceilf exp2 floor floorf ilogb ldexp memcpy memmove memset strcmp strlen",
    "ntdll": "__chkstk",
}

# This compiles only with C++17, its headers, and GCC's or Clang's vectors, and it must also link.
TRIAL_PROGRAM = """
#include <cmath>
#include <type_traits>
typedef float Floats __attribute__((vector_size(16)));
typedef int Integers __attribute__((vector_size(16)));
int main() { return __builtin_convertvector(Floats{}, Integers)[0] + std::is_same_v<int, char>; }
"""


class BuildFailed(Exception):
    """The first line says what failed, and the rest is the compiler's own output."""


class Target(NamedTuple):
    """A platform that zig can build a wheel for."""

    zig_name: str
    wheel_tag: str

    @property
    def is_x86(self) -> bool:
        return self.zig_name.startswith("x86_64")

    @property
    def is_windows(self) -> bool:
        return "windows" in self.zig_name


TARGETS = {
    "linux-x86_64": Target("x86_64-linux-gnu.2.17", "manylinux_2_17_x86_64"),
    "linux-aarch64": Target("aarch64-linux-gnu.2.17", "manylinux_2_17_aarch64"),
    "windows-x86_64": Target("x86_64-windows-gnu", "win_amd64"),
    "macos-aarch64": Target("aarch64-macos.11.0", "macosx_11_0_arm64"),
    "macos-x86_64": Target("x86_64-macos.11.0", "macosx_11_0_x86_64"),
}


def find_own_target() -> Target | None:
    """Return the target of this Python, which on a Mac or an ARM laptop may be an emulated x86."""
    if sys.platform == "win32":
        return TARGETS["windows-x86_64"] if sysconfig.get_platform() == "win-amd64" else None
    system = {"linux": "linux", "darwin": "macos"}.get(sys.platform)
    is_32_bit = sys.maxsize < 2**32
    lacks_glibc = system == "linux" and platform.libc_ver()[0] != "glibc"
    if is_32_bit or lacks_glibc:
        return None
    architecture = platform.machine().replace("arm64", "aarch64")
    return TARGETS.get(f"{system}-{architecture}")


def _run(*command: Argument, environment: dict[str, str] | None = None) -> None:
    """Run a program and print its warnings. Raise BuildFailed with its output if it fails."""
    name = Path(command[0]).name
    try:
        done = subprocess.run(
            command, env=environment, capture_output=True, text=True, errors="replace", check=False
        )
    except OSError as error:
        raise BuildFailed(f"{name} did not start: {error}") from error
    if done.returncode:
        raise BuildFailed(f"{name} ended with status {done.returncode}\n{done.stdout}{done.stderr}")
    print(done.stdout + done.stderr, end="")


class SystemCompiler:
    """The machine's own GCC or Clang, which builds for that machine alone."""

    suffix = ".so"

    def __init__(self, command: Sequence[str]) -> None:
        self._command = list(command)
        if sys.platform == "darwin":  # Apple's Clang would build for the Mac, and not for Python
            self._command += ["-arch", platform.machine()]

    def compile(self, source: Path, flags: Sequence[str], output: Path) -> None:
        _run(*self._command, *flags, "-fPIC", "-c", source, "-o", output)

    def link(self, objects: Sequence[Path], output: Path) -> None:
        _run(*self._command, "-shared", *objects, "-o", output)


def _succeeds(*command: Argument) -> bool:
    """Run a program, and return whether it ended well."""
    try:
        _run(*command)
    except BuildFailed:
        return False
    return True


def _can_build_trial(command: Sequence[str]) -> bool:
    """Return whether a compiler can compile and link the trial program."""
    with TemporaryDirectory() as folder:
        source = Path(folder, "trial.cpp")
        source.write_text(TRIAL_PROGRAM)
        return _succeeds(*command, "-std=c++17", source, "-o", source.with_suffix(""))


def find_system_compiler() -> SystemCompiler | None:
    """Return the compiler that CXX names, or else the first usual one, if it works.

    There is none on Windows: MSVC lacks the vector types, and MinGW's GCC misaligns them.
    """
    if sys.platform == "win32":
        return None
    if named := os.environ.get("CXX"):
        candidates = [shlex.split(named)]
    elif sys.platform == "darwin" and not _succeeds("xcode-select", "-p"):
        return None  # without Xcode's tools, c++ would open a dialog
    else:
        candidates = [["c++"], ["g++"], ["clang++"]]
    for command in candidates:
        if _can_build_trial(command):
            return SystemCompiler(command)
    return None


class Zig:
    """The Clang in PyPI's ziglang, with every target's headers. Its cache goes into `scratch`."""

    def __init__(self, target: Target, scratch: Path) -> None:
        package = find_spec("ziglang")
        if package is None or not package.origin:
            raise BuildFailed("there is no C++ compiler, and ziglang is not installed")
        self._program = Path(package.origin).with_name("zig")
        self._target = target
        cache = str(scratch / "zig")
        self._environment = os.environ | {
            "ZIG_GLOBAL_CACHE_DIR": cache,
            "ZIG_LOCAL_CACHE_DIR": cache,
        }
        self.suffix = ".dll" if target.is_windows else ".so"

    def compile(self, source: Path, flags: Sequence[str], output: Path) -> None:
        """Compile one source file for the target."""
        if self._target.is_windows:  # by Clang alone, since zig's own cache fails under Wine
            library = self._program.with_name("lib")
            includes = [f"-isystem{library / folder}" for folder in WINDOWS_HEADERS]
            driver = ["clang", "-nostdinc", *includes, *WINDOWS_MACROS.split()]
        else:
            driver = ["c++", "-mcpu=baseline", "-g0", "-fPIC", "-fno-stack-protector"]
        self._run_zig(*driver, "-target", self._target.zig_name, *flags, "-c", source, "-o", output)

    def link(self, objects: Sequence[Path], output: Path) -> None:
        """Link object files into a shared library for the target."""
        if self._target.is_windows:
            self._link_dll(objects, output)
        else:
            flags = ["-target", self._target.zig_name, "-O2", "-s", "-shared"]
            self._run_zig("cc", *flags, *objects, "-o", output)

    def _link_dll(self, objects: Sequence[Path], output: Path) -> None:
        """Link by the linker alone, since "zig cc" would first spend minutes on MinGW's runtime."""
        import_libraries = []
        for name, functions in WINDOWS_IMPORTS.items():
            library = output.with_name(f"{output.stem}_{name}.lib")
            definition = library.with_suffix(".def")
            definition.write_text("\n".join([f"LIBRARY {name}.dll", "EXPORTS", *functions.split()]))
            self._run_zig("dlltool", "-m", "i386:x86-64", "-d", definition, "-l", library)
            import_libraries.append(library)
        flags = ["-lldmingw", "-dll", "-noentry", "-alternatename:___chkstk_ms=__chkstk"]
        self._run_zig("lld-link", *flags, *objects, *import_libraries, f"-out:{output}")

    def _run_zig(self, *arguments: Argument) -> None:
        _run(self._program, *arguments, environment=self._environment)
