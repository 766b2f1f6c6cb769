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
Word = str | Path  # of a command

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

# It compiles only with C++17, its headers, and GCC's or Clang's vectors, and it must also link.
TRIAL = """
#include <cmath>
#include <type_traits>
typedef float Floats __attribute__((vector_size(16)));
typedef int Integers __attribute__((vector_size(16)));
int main() { return __builtin_convertvector(Floats{}, Integers)[0] + std::is_same_v<int, char>; }
"""


class BuildFailed(Exception):
    """The first line says what failed, and the rest is the compiler's own output."""


class Target(NamedTuple):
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


def this_machine() -> Target | None:
    """That of this Python, which on a Mac or an ARM laptop may be an emulated x86."""
    if sys.platform == "win32":
        return TARGETS["windows-x86_64"] if sysconfig.get_platform() == "win-amd64" else None
    system = {"linux": "linux", "darwin": "macos"}.get(sys.platform)
    if sys.maxsize < 2**32 or (system == "linux" and platform.libc_ver()[0] != "glibc"):
        return None
    return TARGETS.get(f"{system}-{platform.machine().replace('arm64', 'aarch64')}")


def call(*command: Word, environment: dict[str, str] | None = None) -> None:
    name = Path(command[0]).name
    try:
        done = subprocess.run(
            command, env=environment, capture_output=True, text=True, errors="replace", check=False
        )
    except OSError as error:
        raise BuildFailed(f"{name} did not start: {error}") from error
    if done.returncode:
        raise BuildFailed(f"{name} ended with status {done.returncode}\n{done.stdout}{done.stderr}")
    print(done.stdout + done.stderr, end="")  # warnings


class SystemCompiler:
    suffix = ".so"

    def __init__(self, command: Sequence[str]) -> None:
        self._command = list(command)
        if sys.platform == "darwin":  # Apple's Clang would build for the Mac, and not for Python
            self._command += ["-arch", platform.machine()]

    def compile(self, source: Path, flags: Sequence[str], output: Path) -> None:
        call(*self._command, *flags, "-fPIC", "-c", source, "-o", output)

    def link(self, objects: Sequence[Path], output: Path) -> None:
        call(*self._command, "-shared", *objects, "-o", output)


def system_compiler() -> SystemCompiler | None:
    """One that works. Never on Windows: MSVC lacks the vectors, and MinGW's GCC misaligns them."""
    if sys.platform == "win32":
        return None
    named = os.environ.get("CXX")
    for command in [shlex.split(named)] if named else [["c++"], ["g++"], ["clang++"]]:
        with TemporaryDirectory() as folder:
            (source := Path(folder, "trial.cpp")).write_text(TRIAL)
            try:
                if sys.platform == "darwin" and not named:
                    call("xcode-select", "-p")  # without Xcode's tools, c++ would open a dialog
                call(*command, "-std=c++17", source, "-o", source.with_suffix(""))
            except BuildFailed:
                continue
        return SystemCompiler(command)
    return None


class Zig:
    """Clang, with every target's headers. Its cache goes into `scratch`."""

    def __init__(self, target: Target, scratch: Path) -> None:
        if (spec := find_spec("ziglang")) is None or not spec.origin:
            raise BuildFailed("there is no C++ compiler, and ziglang is not installed")
        self._program, self._target = Path(spec.origin).with_name("zig"), target
        caches = dict.fromkeys(
            ["ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"], str(scratch / "zig")
        )
        self._environment = os.environ | caches
        self.suffix = ".dll" if target.is_windows else ".so"

    def _zig(self, *words: Word) -> None:
        call(self._program, *words, environment=self._environment)

    def compile(self, source: Path, flags: Sequence[str], output: Path) -> None:
        if self._target.is_windows:  # by Clang alone, since zig's own cache fails under Wine
            library = self._program.with_name("lib")
            folders = (f"-isystem{library / folder}" for folder in WINDOWS_HEADERS)
            own = ["clang", "-nostdinc", *folders, *WINDOWS_MACROS.split()]
        else:
            own = ["c++", "-mcpu=baseline", "-g0", "-fPIC", "-fno-stack-protector"]
        self._zig(*own, "-target", self._target.zig_name, *flags, "-c", source, "-o", output)

    def link(self, objects: Sequence[Path], output: Path) -> None:
        if not self._target.is_windows:
            own = "-target", self._target.zig_name, "-O2", "-s", "-shared"
            return self._zig("cc", *own, *objects, "-o", output)
        # By the linker alone, since "zig cc" would first spend minutes on MinGW's runtime.
        imports = [output.with_name(f"{output.stem}_{name}.lib") for name in WINDOWS_IMPORTS]
        for path, (name, functions) in zip(imports, WINDOWS_IMPORTS.items(), strict=True):
            listed = path.with_suffix(".def")
            listed.write_text("\n".join([f"LIBRARY {name}.dll", "EXPORTS", *functions.split()]))
            self._zig("dlltool", "-m", "i386:x86-64", "-d", listed, "-l", path)
        options = "-lldmingw", "-dll", "-noentry", "-alternatename:___chkstk_ms=__chkstk"
        self._zig("lld-link", *options, *objects, *imports, f"-out:{output}")
