"""Compile the kernels through CuPy, as far as that is possible without a GPU.

    python compile_with_cupy.py ARCHITECTURE SAMPLE_TYPE    # such as 120 int16

This prints NVRTC's version and log, and leaves the compiled modules in CUPY_CACHE_DIR. All of
CuPy's code runs as it would for a user, except its two look-ups of the device's architecture.
"""

import sys
from contextlib import suppress

import cupy
import numpy as np
from cupy.cuda import compiler

from gpufd._backends.source import OPTIONS, cuda_source, list_gpu_files


def pretend_architecture(architecture):
    """Make CuPy compile for this compute capability, such as "120", without asking a device."""
    compiler._get_arch = lambda: architecture
    compiler._get_arch_for_options_for_nvrtc = lambda _=None: (f"-arch=sm_{architecture}", "cubin")


def main():
    """Compile for the architecture and the type of sample on the command line."""
    architecture, sample_type = sys.argv[1:]
    pretend_architecture(architecture)
    major, minor = cupy.cuda.nvrtc.getVersion()
    print(f"NVRTC {major}.{minor}")
    for file in list_gpu_files():
        # CuPy compiles and caches the module, and then fails to load it, since there is no GPU.
        with suppress(cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError):
            cupy._core.core.compile_with_cache(
                cuda_source(np.dtype(sample_type), file),
                (*OPTIONS, "--ptxas-options=-v"),
                prepend_cupy_headers=False,
                log_stream=sys.stdout,
            )


if __name__ == "__main__":
    main()
