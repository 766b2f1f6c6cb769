"""A fast path for one short series per call, as in a loop written for antropy.

Preparing the launches would cost more than running them, so each thread keeps those of its last few
kinds of call, with their buffers. They are the launches of any other call, and give the same bits.
"""

import math
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from gpufd._backends import choose_backend
from gpufd._backends.native import Native
from gpufd._engine.batch import UNIT, Windows
from gpufd._engine.line_fit import Line
from gpufd._engine.measuring import launch_plans
from gpufd._engine.registry import Estimator
from gpufd._inputs.arrays import sample_dtype

MAX_SAMPLES = 2**14

Estimate = Callable[[np.ndarray], float]


def _prepare_estimate(
    estimator: Estimator, backend: str, n: int, dtype: np.dtype, /, *args: Any, **parameters: Any
) -> Estimate | None:
    """Return a function from a series of this length and type to its estimate.

    Return None unless the native backend's launches alone give one number, with no warnings.
    """
    if n > MAX_SAMPLES or estimator.axes or estimator.needs_rate:
        return None
    device = choose_backend(backend, suits_a_gpu=False)
    if not isinstance(device, Native):
        return None
    plan = estimator.plan(n, 1, args, parameters)
    if plan.seeks_region or plan.axis or plan.avoids_dropouts or plan.check:
        return None

    samples = np.zeros(n, sample_dtype(dtype))
    windows = Windows(samples, starts=np.zeros(1, int), gains=np.ones(1), n=n)
    with device.gathering() as operations:  # outside any scope, so that the buffers last
        launched = launch_plans(device, windows, [plan])
    run = device.bind(operations)
    table = launched.tables[0][:, : plan.per_window]
    unit = launched.original.window_stats[UNIT, :1]
    line_or_formula = plan.estimate

    def estimate(x: np.ndarray) -> float:
        """Copy one series into the prepared buffer, run the kernels, and return its value."""
        samples[...] = x
        run()
        if isinstance(line_or_formula, Line):
            return table.item(0)
        with np.errstate(all="ignore"):
            value = line_or_formula(table, unit).item(0)
        return float(value) if math.isfinite(value) else math.nan

    return estimate


class _RecentEstimates(threading.local):
    """Each thread's cache of `_prepare_estimate`. Threads cannot share the buffers."""

    def __init__(self) -> None:
        self.prepared = lru_cache(maxsize=16, typed=True)(_prepare_estimate)


recent = _RecentEstimates()
