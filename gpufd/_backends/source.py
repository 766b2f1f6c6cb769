"""Reads the kernels' source: the text that NVRTC compiles, and each kernel's signature.

Signatures come from the source so that no launch can differ from what its kernel was written for.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpufd._backends.base import compute_dtype

# CuPy adds --device-as-default-execution-space, which the generic lambdas need. NVRTC before 12.9
# refuses an option that is given twice.
OPTIONS = ("--std=c++17",)
C_TYPES = {"h": "short", "f": "float", "d": "double"}  # by NumPy's character for the type


class KernelParameter(NamedTuple):
    """One parameter of a kernel."""

    name: str
    dtype: np.dtype  # of the number, or of the array's elements
    is_array: bool


class KernelSignature(NamedTuple):
    """How a kernel must be launched on a GPU."""

    file: str  # that holds it
    warps: int  # in a team
    parameters: list[KernelParameter]
    names: frozenset[str]  # of the parameters


class _Declaration(NamedTuple):
    """The parts of `KERNEL(name, warps, parameters...)`, as text."""

    kernel: str
    warps: str
    parameters: list[str]  # such as "const Sample* samples"


def _find_kernel_folder() -> Path:
    """Return the folder of the source: inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    installed = package / "kernels"
    return installed if installed.is_dir() else package.parent / "kernels"


def _read_files(files: Iterable[Path]) -> str:
    return "\n".join(file.read_text(encoding="utf-8") for file in files)


def _parse_declarations(source: str) -> Iterator[_Declaration]:
    """Yield the name, warps and parameters of each KERNEL(...) in C++ source."""
    for kernel, warps, parameters in re.findall(r"\nKERNEL\((\w+), (\w+),([^)]*)\)", "\n" + source):
        yield _Declaration(kernel, warps, parameters.split(","))


@cache
def list_gpu_files() -> list[str]:
    """Return the names of the files of GPU kernels, without their suffix."""
    return sorted(path.stem for path in _find_kernel_folder().glob("*.cu"))


@cache
def cuda_source(sample: np.dtype, file: str) -> str:
    """Return the text of one file of GPU kernels and the headers, for one type of sample.

    It has no includes, because CuPy's cache would not notice a changed header. It is ASCII, because
    CuPy saves it in the locale's encoding. Only comments hold any other characters.
    """
    folder = _find_kernel_folder()
    files = [folder / "cuda/lanes.h", folder / "common.h", folder / f"{file}.cu"]
    aliases = (
        f"using Sample = {C_TYPES[sample.char]};\n"
        f"using Real = {C_TYPES[compute_dtype(sample).char]};\n"
    )
    text = aliases + _read_files(files)
    return text.encode("ascii", "replace").decode()


@cache
def signatures(sample: np.dtype) -> dict[str, KernelSignature]:
    """Return the signature of each GPU kernel, for one type of sample."""
    by_kernel: dict[str, KernelSignature] = {}
    for file in list_gpu_files():
        by_kernel |= _parse_signatures(sample, file)
    return by_kernel


def _parse_signatures(sample: np.dtype, file: str) -> dict[str, KernelSignature]:
    """Return the signatures of the GPU kernels in one file."""
    source = cuda_source(sample, file)
    team_sizes = dict(re.findall(r"(ONE_WARP|MANY_WARPS) = (\d+)", source))
    dtypes: dict[str, DTypeLike] = {
        "Sample": sample,
        "Real": compute_dtype(sample),
        "int": "i4",
        "Offset": "i8",
        "double": "f8",
    }
    by_kernel = {}
    for declaration in _parse_declarations(source):
        parameters = []
        for text in declaration.parameters:
            *_, c_type, name = text.split()
            dtype = np.dtype(dtypes[c_type.removesuffix("*")])
            parameters.append(KernelParameter(name, dtype, is_array=c_type.endswith("*")))
        warps = int(team_sizes[declaration.warps])
        names = frozenset(parameter.name for parameter in parameters)
        by_kernel[declaration.kernel] = KernelSignature(file, warps, parameters, names)
    return by_kernel


@cache
def read_parameter_names() -> dict[str, list[str]]:
    """Return the names of each kernel's parameters in order, including the CPU-only kernels."""
    folder = _find_kernel_folder()
    source = _read_files([*folder.glob("*.cu"), *folder.glob("cpu/*.cu")])
    names = {}
    for declaration in _parse_declarations(source):
        names[declaration.kernel] = [text.split()[-1] for text in declaration.parameters]
    return names


def describe_wrong_names(kernel: str, expected: Collection[str], passed: Collection[str]) -> str:
    """Return the message for a launch whose arguments are not named as the kernel's parameters."""
    problems = [f"{name} is missing" for name in sorted(expected) if name not in passed]
    problems += [f"{name} is unknown" for name in passed if name not in expected]
    return f"{kernel}: {', '.join(problems)}"
