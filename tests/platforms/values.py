"""Save the native backend's values for every estimator and step, to compare between platforms.

Usage: python values.py OUTPUT.npz
"""

import sys

import numpy as np

import gpufd
from gpufd._cli.diagnostics import list_workloads


def compute_values():
    """Return arrays under names such as "int16 katz", and last of all one named "subnormals"."""
    # These are whole numbers, so that every platform starts from exactly the same samples.
    x = np.random.default_rng(0).integers(-30, 31, (3, 2000)).cumsum(axis=1)
    values = {}
    for workload in list_workloads():
        for dtype in ("float64", "float32", "int16"):
            key = f"{dtype} {workload.name}"
            values[key] = workload.function(x.astype(dtype), backend="native")

    # The kernels should flush these to zero on every platform.
    subnormals = np.full(64, 1e-40, np.float32)
    values["subnormals"] = gpufd.coarse_grain(subnormals, 2, backend="native")
    return values


if __name__ == "__main__":
    np.savez(sys.argv[1], **compute_values())
