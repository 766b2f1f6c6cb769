"""Compiles the kernels by CuPy's own path, as far as that goes with no GPU.

python compile_with_cupy.py ARCHITECTURE TYPE prints NVRTC's version and log, and leaves the module
in CUPY_CACHE_DIR. Only CuPy's two look-ups of the device's architecture are replaced.
"""

import sys
from contextlib import suppress

import cupy
import numpy as np
from cupy.cuda import compiler

from gpufd._backends.source import OPTIONS, cuda_source

architecture, sample = sys.argv[1:]
compiler._get_arch = lambda: architecture
compiler._get_arch_for_options_for_nvrtc = lambda _=None: (f"-arch=sm_{architecture}", "cubin")
print("NVRTC {}.{}".format(*cupy.cuda.nvrtc.getVersion()))
with suppress(cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError):  # of loading
    cupy._core.core.compile_with_cache(
        cuda_source(np.dtype(sample)),
        (*OPTIONS, "--ptxas-options=-v"),
        prepend_cupy_headers=False,
        log_stream=sys.stdout,
    )
