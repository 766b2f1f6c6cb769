"""The kernels as NVRTC receives them, and their signatures."""

import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpufd._backends.base import real_type

# CuPy adds --device-as-default-execution-space, which the generic lambdas need. NVRTC before 12.9
# refuses an option that is given twice.
OPTIONS = ("--std=c++17",)
SAMPLE_TYPES = {"h": "short", "f": "float", "d": "double"}


class Parameter(NamedTuple):
    name: str
    dtype: np.dtype
    is_array: bool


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
        f"using Real = {SAMPLE_TYPES[real_type(sample).char]};\n"
    )
    text = types + "\n".join(file.read_text(encoding="utf-8") for file in files)
    return text.encode("ascii", "replace").decode()


@cache
def signatures(sample: np.dtype) -> dict[str, list[Parameter]]:
    types = {
        "Sample": sample,
        "Real": real_type(sample),
        "int": "i4",
        "Offset": "i8",
        "double": "f8",
    }
    return {
        kernel: [
            Parameter(name, np.dtype(types[kind]), bool(pointer))  # type: ignore[call-overload]
            for kind, pointer, name in re.findall(r"(\w+)(\*?) (\w+)(?:,|$)", parameters)
        ]
        for kernel, parameters in re.findall(
            r"^KERNEL\((\w+), ([^)]*)\)", cuda_source(sample), re.M
        )
    }
