"""Finds the compiled kernels that this CPU can run, and calls them (kernels/cpu/library.cpp)."""

import ctypes
import os
import struct
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from importlib.util import find_spec
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import KernelArgument
from gpufd._backends.source import describe_wrong_names, read_parameter_names
from gpufd._utils.checks import check_choice
from gpufd._utils.errors import BackendUnavailable, warn

VECTOR_BYTES = {"avx512": 64, "avx2": 32, "baseline": 16}  # the last is SSE2 or NEON
COST = "Without the kernels, the default run is tens of times slower"
BUILD_ALL = "install gpufd again with the variable GPUFD_BUILD set to all"

# A launch is a row of words of eight bytes. These are their formats in the struct module.
HEADER_FORMAT = "<Qqq"  # the kernel's address, the teams, and the windows per team
NUMBER_FORMATS = {"i": "i4x", "q": "q", "d": "d"}
ADDRESS_FORMAT = "Q"

# Two of the library's letters for the use of a parameter. The third is for an array that is read.
NUMBER = "n"
WRITTEN_ARRAY = "w"


def _find_folder() -> Path:
    """Return the folder of the compiled libraries.

    It lies beside gpufd and not in it, so that a Python started in a checkout still finds it.
    """
    spec = find_spec("_gpufd_native")
    if spec is None or not spec.submodule_search_locations:
        raise BackendUnavailable(f"gpufd is not installed. {COST}: install it with pip")
    return Path(next(iter(spec.submodule_search_locations)))


def _find_libraries() -> dict[str, Path]:
    """Return the libraries that were built: "probe", and one for each instruction set."""
    return {path.stem.removeprefix("lib"): path for path in _find_folder().glob("lib*")}


def _load(name: str) -> ctypes.CDLL:
    """Load a library, or raise BackendUnavailable with advice."""
    libraries = _find_libraries()
    if name not in libraries:
        report = _find_folder() / "failure.txt"
        why = report.read_text("utf-8").partition("\n")[0] if report.exists() else "it is missing"
        raise BackendUnavailable(
            f"gpufd was installed without its compiled kernels ({why}). {COST}: install a wheel, "
            "or install again with 'pip install -v --no-cache-dir' to see why the build fails"
        )
    try:
        return ctypes.CDLL(str(libraries[name]))
    except OSError as error:
        raise BackendUnavailable(
            f"gpufd's compiled kernels do not load here ({error}). {COST}: install gpufd again "
            "on this machine"
        ) from error


def list_instruction_sets() -> list[str]:
    """Return the instruction sets that were built and that this CPU can run, the widest first."""
    probe = _load("probe")
    probe.instruction_sets.restype = ctypes.c_char_p
    runnable = probe.instruction_sets().decode().split()
    built = _find_libraries().keys() - {"probe"}
    usable = [name for name in runnable if name in built]
    if not usable:
        raise BackendUnavailable(
            f"gpufd's kernels were built for {' and '.join(sorted(built))}, which this CPU lacks. "
            f"{COST}: install gpufd on this machine, or for a mix of machines {BUILD_ALL}"
        )
    return usable


def choose_instructions(wanted: str | None) -> str:
    """Return the instruction set that is wanted, or else GPUFD_INSTRUCTIONS, or else the widest.

    One that was not built gives way to the widest, with a warning. One that is unknown, or that
    this CPU cannot run, is refused.
    """
    usable = list_instruction_sets()
    wanted = wanted or os.environ.get("GPUFD_INSTRUCTIONS")
    if not wanted:
        return usable[0]
    check_choice("GPUFD_INSTRUCTIONS", wanted, VECTOR_BYTES)
    if wanted in _find_libraries():
        return check_choice("GPUFD_INSTRUCTIONS, on this CPU,", wanted, usable)
    warn(f"gpufd was built without {wanted}, so it uses {usable[0]}: {BUILD_ALL}")
    return usable[0]


class Launch(NamedTuple):
    """A launch that has been checked, and is ready to run."""

    words: bytes  # as library.cpp reads them
    windows_per_team: int | None
    arguments: Mapping[str, KernelArgument]  # keeps alive the arrays whose addresses the words hold


class _ArrayParameter(NamedTuple):
    """A parameter of a kernel that takes an array."""

    position: int
    dtype: np.dtype
    is_written: bool


class _Kernel(NamedTuple):
    """A compiled kernel, with all that can be worked out before a launch."""

    address: int
    names: list[str]  # of its parameters
    put_in_order: Callable[[Mapping[str, KernelArgument]], Sequence[KernelArgument]]
    arrays: list[_ArrayParameter]
    packer: struct.Struct


def _get_address(array: np.ndarray, is_written: bool) -> int:
    """Return the address of an array's data, or raise TypeError if a kernel cannot use it."""
    try:
        # This takes a third of the time of array.ctypes, but needs an array that is contiguous,
        # writable and not empty.
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        if not array.flags.c_contiguous or (is_written and not array.flags.writeable):
            raise TypeError(
                "a kernel's arrays must be contiguous, and its results writable"
            ) from None
        return array.ctypes.data


class Library:
    """The kernels of one instruction set. ctypes releases the GIL while they run."""

    def __init__(self, instructions: str) -> None:
        """Load the compiled library, and declare the C types of its functions."""
        library = _load(instructions)
        library.find_kernel.argtypes = [ctypes.c_char_p, ctypes.c_char]
        library.find_kernel.restype = ctypes.c_void_p
        for function in (library.parameter_types, library.parameter_uses):
            function.argtypes = [ctypes.c_void_p]
            function.restype = ctypes.c_char_p
        library.run.argtypes = [ctypes.c_char_p, ctypes.c_longlong]
        library.run.restype = None
        self._library = library
        self._get_kernel = cache(self._find_kernel)

    def _find_kernel(self, name: str, sample_code: str) -> _Kernel:
        """Look a kernel up. Its parameters' types are as compiled, and their names as written."""
        address = self._library.find_kernel(name.encode(), sample_code.encode())
        if not address:
            raise BackendUnavailable(f"the compiled kernels lack {name}: install gpufd again")
        type_codes = self._library.parameter_types(address).decode()
        uses = self._library.parameter_uses(address).decode()
        names = read_parameter_names().get(name, [])
        if len(names) != len(type_codes):
            raise BackendUnavailable(
                f"the compiled {name} differs from its source: install gpufd again"
            )

        formats = HEADER_FORMAT
        arrays = []
        for position, (type_code, use) in enumerate(zip(type_codes, uses, strict=True)):
            if use == NUMBER:
                formats += NUMBER_FORMATS[type_code]
            else:
                formats += ADDRESS_FORMAT
                arrays.append(_ArrayParameter(position, np.dtype(type_code), use == WRITTEN_ARRAY))
        return _Kernel(address, names, itemgetter(*names), arrays, struct.Struct(formats))

    def prepare(
        self,
        kernel: str,
        sample: np.dtype,
        teams: int,
        windows_per_team: int | None,
        arguments: Mapping[str, KernelArgument],
    ) -> Launch:
        """Check a launch's arguments against the kernel's parameters, and pack them."""
        address, names, put_in_order, arrays, packer = self._get_kernel(kernel, sample.char)
        if len(arguments) != len(names):
            raise TypeError(describe_wrong_names(kernel, names, arguments))
        try:
            values = list(put_in_order(arguments))
        except KeyError:
            raise TypeError(describe_wrong_names(kernel, names, arguments)) from None
        for position, dtype, is_written in arrays:
            array = values[position]
            if not (isinstance(array, np.ndarray) and array.dtype == dtype):
                raise TypeError(f"{kernel}: {names[position]} must be an array of {dtype}")
            values[position] = _get_address(array, is_written)
        try:
            words = packer.pack(address, teams, windows_per_team or 0, *values)
        except struct.error as error:  # a number has the wrong type, or does not fit
            raise TypeError(f"{kernel}: {error}") from None
        return Launch(words, windows_per_team, arguments)

    def bind(self, launches: Sequence[Launch]) -> Callable[[], None]:
        """Return a function that runs these launches, and that keeps their arrays alive."""
        words = b"".join([launch.words for launch in launches])
        run = self._library.run
        return lambda: run(words, len(launches))

    def run(self, launches: Sequence[Launch]) -> None:
        """Run these launches in one call of the library."""
        self.bind(launches)()
