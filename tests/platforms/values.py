"""python values.py OUTPUT.npz saves the native backend's values for every estimator and step."""

import sys

import numpy as np

import gpufd
from gpufd._cli.diagnostics import list_workloads

# Whole numbers, so that every platform starts from the very same samples.
x = np.random.default_rng(0).integers(-30, 31, (3, 2000)).cumsum(axis=1)
values = {
    f"{dtype} {name}": work(x.astype(dtype), backend="native")
    for name, work, _ in list_workloads()
    for dtype in ("float64", "float32", "int16")
}
values["subnormals"] = gpufd.coarse_grain(np.full(64, 1e-40, np.float32), 2, backend="native")
np.savez(sys.argv[1], **values)
