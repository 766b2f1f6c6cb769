"""Times NVRTC on each file of GPU kernels, which needs no GPU.

python benchmarks/compiling.py [ARCHITECTURE]    # 75 by default, as on Colab's T4
"""

import sys
from functools import partial

from common import limit_cores, print_header, print_row, time_call

# isort: split
import numpy as np
from cupy.cuda import nvrtc

from gpufd._backends.source import OPTIONS, cuda_source, list_gpu_files

# The files that a first call compiles. The backend's own check adds survey.cu for counts.
HIGUCHI = ["survey", "pack", "increments", "line"]
FIRST_CALLS = {
    "`higuchi`": HIGUCHI,
    "The default run": [*HIGUCHI, "linear", "detrend", "cascade", "covariance", "eigen"],
}


def compile_file(file: str, sample: str, architecture: str) -> None:
    """Compile one file to machine code, with the options that CuPy adds."""
    program = nvrtc.createProgram(cuda_source(np.dtype(sample), file), f"{file}.cu", [], [])
    added = ["-ftz=true", "--device-as-default-execution-space", f"-arch=sm_{architecture}"]
    nvrtc.compileProgram(program, [*OPTIONS, *added])
    nvrtc.destroyProgram(program)


def main() -> None:
    """Print the seconds of compiling before some first calls, on float32."""
    architecture = sys.argv[1] if sys.argv[1:] else "75"
    with limit_cores(1):
        check_s = time_call(partial(compile_file, "survey", "int16", architecture))
        seconds = {
            file: time_call(partial(compile_file, file, "float32", architecture))
            for file in list_gpu_files()
        }
    print_header("First call", "Seconds of compiling")
    for name, files in (FIRST_CALLS | {"Every kernel": list(seconds)}).items():
        print_row(name, f"{check_s + sum(seconds[file] for file in files):.1f}")


if __name__ == "__main__":
    main()
