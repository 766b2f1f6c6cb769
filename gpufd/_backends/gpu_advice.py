"""The remedies for an installation of CuPy that does not suit its machine."""

import re
from contextlib import suppress
from types import ModuleType

NO_ROCM = (
    "this CuPy is for AMD's ROCm, and gpufd's kernels run only on NVIDIA's GPUs: use --backend "
    "native, or uninstall CuPy"
)
USE_CUDA_12 = "uninstall cupy-cuda13x and its nvidia-* packages, and install gpufd's 'cuda12' extra"
# The oldest compute capability that each major release of NVRTC compiles for.
OLDEST_CAPABILITY = {12: 50, 13: 75}
CUDA_13 = 13_000  # as CUDA numbers its versions


def _list_cupy_packages() -> list[str]:
    """Return the names of the installed packages that provide CuPy."""
    from importlib import metadata

    names = {package.metadata["Name"] or "" for package in metadata.distributions()}
    names = {name.lower().replace("_", "-") for name in names}
    return sorted(name for name in names if re.fullmatch(r"(amd-)?cupy(-(cuda|rocm).*)?", name))


def describe_cupy_conflict() -> str:
    """Return the problem and its remedy if several CuPy packages are installed, and else ""."""
    packages = _list_cupy_packages()
    if len(packages) < 2:
        return ""
    return (
        f"{' and '.join(packages)} overwrite each other's files: run 'pip uninstall "
        f"{' '.join(packages)}', and then install one alone (on Colab, cupy-cuda12x)"
    )


def _explain_old_card(cupy: ModuleType, index: int) -> str:
    """Return the remedy if the installed NVRTC no longer compiles for a GPU, and else ""."""
    capability = int(cupy.cuda.Device(index).compute_capability)
    release, _ = cupy.cuda.nvrtc.getVersion()
    if capability >= OLDEST_CAPABILITY.get(release, OLDEST_CAPABILITY[13]):
        return ""
    problem = f"CUDA {release} does not compile for compute capability {capability / 10:.1f}"
    if capability >= OLDEST_CAPABILITY[12]:
        return f"{problem}, whatever nvidia-smi shows: {USE_CUDA_12}"
    return f"{problem}: this card is too old for gpufd, so use --backend native"


def _find_remedy(cupy: ModuleType | None, index: int | None) -> str:
    """Return the likely cause of a failure with its remedy, or "" if none is known."""
    if conflict := describe_cupy_conflict():
        return conflict
    if any("rocm" in name or "amd" in name for name in _list_cupy_packages()):
        return NO_ROCM
    if cupy is None:  # it could not be imported
        return ""
    with suppress(Exception):  # whatever failed may make these questions fail too
        if index is not None:
            return _explain_old_card(cupy, index)
        has_older_driver = 0 < cupy.cuda.runtime.driverGetVersion() < CUDA_13
        if has_older_driver and "cupy-cuda13x" in _list_cupy_packages():
            return f"the driver is older than CUDA 13: {USE_CUDA_12}"
    return ""


def add_remedy(problem: str, cupy: ModuleType | None, index: int | None = None) -> str:
    """Return why CUDA cannot be used, followed by the remedy if one is known.

    `index` is that of the GPU that failed, or None if none was found.
    """
    remedy = _find_remedy(cupy, index)
    return f"{problem}. Most likely {remedy}" if remedy else problem
