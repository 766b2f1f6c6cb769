"""The kernels as NVRTC receives them, and their signatures."""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from gpufd._backends.base import compute_dtype

# CuPy adds --device-as-default-execution-space, which the generic lambdas need. NVRTC before 12.9
# refuses an option that is given twice.
OPTIONS = ("--std=c++17",)
SAMPLE_TYPES = {"h": "short", "f": "float", "d": "double"}


class Parameter(NamedTuple):
    name: str
    dtype: np.dtype
    is_array: bool


class Signature(NamedTuple):
    warps: int  # in a team
    parameters: list[Parameter]


@cache
def cuda_source(sample: np.dtype) -> str:
    """One text with no includes, because CuPy's cache would not notice a changed header.

    It is ASCII, because CuPy saves it in the locale's encoding. Only comments hold anything else.
    """
    package = Path(__file__).parents[1]
    folder = package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"
    files = [folder / "cuda/lanes.h", folder / "common.h", *sorted(folder.glob("*.cu"))]
    types = (
        f"using Sample = {SAMPLE_TYPES[sample.char]};\n"
        f"using Real = {SAMPLE_TYPES[compute_dtype(sample).char]};\n"
    )
    text = types + "\n".join(file.read_text(encoding="utf-8") for file in files)
    return text.encode("ascii", "replace").decode()


@cache
def signatures(sample: np.dtype) -> dict[str, Signature]:
    """Read from the source, so that no launch can differ from what its kernel was written for."""
    source = cuda_source(sample)
    team_sizes = dict(re.findall(r"(ONE_WARP|MANY_WARPS) = (\d+)", source))
    types: dict[str, DTypeLike] = {
        "Sample": sample,
        "Real": compute_dtype(sample),
        "int": "i4",
        "Offset": "i8",
        "double": "f8",
    }
    found = {}
    for kernel, team, listed in re.findall(r"^KERNEL\((\w+), (\w+),([^)]*)\)", source, re.M):
        parameters = [
            Parameter(name, np.dtype(types[kind]), bool(pointer))
            for kind, pointer, name in re.findall(r"(\w+)(\*?) (\w+)(?:,|$)", listed)
        ]
        found[kernel] = Signature(int(team_sizes[team]), parameters)
    return found
