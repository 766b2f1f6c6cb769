"""Finds the compiled kernels that this CPU can run, and calls them (kernels/cpu/library.cpp)."""

import ctypes
import os
import struct
from collections.abc import Callable, Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gpufd._backends.base import Array
from gpufd._utils.checks import check_choice
from gpufd._utils.errors import BackendUnavailable, warn

VECTOR_BYTES = {"avx512": 64, "avx2": 32, "baseline": 16}  # the last is SSE2 or NEON
COST = "NumPy takes some tens of times as long on the default run"
BUILD_ALL = "install gpufd again with the variable GPUFD_BUILD set to all"
NUMBER_FORMATS = {"i": "i4x", "q": "q", "d": "d"}  # each fills eight bytes


def _folder() -> Path:
    """It lies beside gpufd and not in it, so that a Python started in a checkout still finds it."""
    if (spec := find_spec("_gpufd_native")) is None or not spec.submodule_search_locations:
        raise BackendUnavailable(f"gpufd is not installed. {COST}: install it with pip")
    return Path(next(iter(spec.submodule_search_locations)))


def _built() -> dict[str, Path]:
    return {path.stem.removeprefix("lib"): path for path in _folder().glob("lib*")}


def _load(name: str) -> ctypes.CDLL:
    if name not in (built := _built()):
        report = _folder() / "failure.txt"
        why = report.read_text("utf-8").partition("\n")[0] if report.exists() else "it is missing"
        raise BackendUnavailable(
            f"gpufd was installed without its compiled kernels ({why}). {COST}: install a wheel, "
            "or install again with 'pip install -v --no-cache-dir' to see why the build fails"
        )
    try:
        return ctypes.CDLL(str(built[name]))
    except OSError as error:
        raise BackendUnavailable(
            f"gpufd's compiled kernels do not load here ({error}). {COST}: install gpufd again "
            "on this machine"
        ) from error


def instruction_sets() -> list[str]:
    """Those that were built and that this CPU can run, the widest first."""
    probe = _load("probe")
    probe.instruction_sets.restype = ctypes.c_char_p
    runnable, built = probe.instruction_sets().decode().split(), _built().keys() - {"probe"}
    if not (usable := [name for name in runnable if name in built]):
        raise BackendUnavailable(
            f"gpufd's kernels were built for {' and '.join(sorted(built))}, which this CPU lacks. "
            f"{COST}: install gpufd on this machine, or for a mix of machines {BUILD_ALL}"
        )
    return usable


def chosen_instructions(wanted: str | None) -> str:
    usable, wanted = instruction_sets(), wanted or os.environ.get("GPUFD_INSTRUCTIONS")
    if not wanted:
        return usable[0]
    if check_choice("GPUFD_INSTRUCTIONS", wanted, VECTOR_BYTES) in _built():
        return check_choice("GPUFD_INSTRUCTIONS, on this CPU,", wanted, usable)
    warn(f"gpufd was built without {wanted}, so it uses {usable[0]}: {BUILD_ALL}")
    return usable[0]


class Launch(NamedTuple):
    words: bytes  # as library.cpp reads them
    windows_per_team: int
    arguments: Sequence[Any]  # kept, since the words hold only the arrays' addresses


class _Kernel(NamedTuple):
    address: int
    layout: struct.Struct
    parameters: int
    arrays: list[tuple[int, np.dtype, bool]]  # each one's place and type, and whether it is written


def _address(array: Array, is_written: bool) -> int:
    try:  # takes only what is contiguous, writable and not empty, in a third of the time
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):
        if not array.flags.c_contiguous or (is_written and not array.flags.writeable):
            raise TypeError(
                "a kernel's arrays must be contiguous, and its results writable"
            ) from None
        return array.ctypes.data


class Library:
    """ctypes lets go of the GIL while the kernels run."""

    def __init__(self, instructions: str) -> None:
        self._library = library = _load(instructions)
        library.find_kernel.argtypes = ctypes.c_char_p, ctypes.c_char
        library.find_kernel.restype = ctypes.c_void_p
        for function in (library.parameter_types, library.parameter_uses):
            function.argtypes, function.restype = [ctypes.c_void_p], ctypes.c_char_p
        library.run.argtypes, library.run.restype = (ctypes.c_char_p, ctypes.c_longlong), None
        self._kernel = cache(self._find)

    def _find(self, name: str, sample: str) -> _Kernel:
        if not (address := self._library.find_kernel(name.encode(), sample.encode())):
            raise BackendUnavailable(f"the compiled kernels lack {name}: install gpufd again")
        types = self._library.parameter_types(address).decode()
        parameters = list(zip(types, self._library.parameter_uses(address).decode(), strict=True))
        formats = (NUMBER_FORMATS[kind] if use == "n" else "Q" for kind, use in parameters)
        arrays = [
            (place, np.dtype(kind), use == "w")
            for place, (kind, use) in enumerate(parameters)
            if use != "n"
        ]
        return _Kernel(address, struct.Struct("<Qqq" + "".join(formats)), len(types), arrays)

    def prepare(
        self, name: str, sample: np.dtype, teams: int, windows_per_team: int, args: Sequence[Any]
    ) -> Launch:
        """Checks the arguments against the kernel as it was compiled."""
        address, layout, count, arrays = self._kernel(name, sample.char)
        if len(args) != count:
            raise TypeError(f"{name} takes {count} arguments, not {len(args)}")
        values = list(args)
        for place, dtype, is_written in arrays:
            if not (isinstance(values[place], np.ndarray) and values[place].dtype == dtype):
                raise TypeError(f"{name}: argument {place} must be an array of {dtype}")
            values[place] = _address(values[place], is_written)
        try:
            words = layout.pack(address, teams, windows_per_team, *values)
        except struct.error as error:
            raise TypeError(f"{name}: {error}") from None
        return Launch(words, windows_per_team, args)

    def joined(self, launches: Sequence[Launch]) -> Callable[[], None]:
        """A function that runs them, and that keeps their arrays alive."""
        words, run = b"".join([launch.words for launch in launches]), self._library.run
        return lambda: run(words, len(launches))

    def run(self, launches: Sequence[Launch]) -> None:
        self.joined(launches)()
