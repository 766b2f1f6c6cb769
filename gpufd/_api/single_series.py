"""One short series per call, as in a loop written for antropy.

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
from gpufd._engine import measuring as engine
from gpufd._engine.batch import UNIT, Windows
from gpufd._engine.line_fit import Line
from gpufd._engine.registry import Estimator
from gpufd._inputs.arrays import sample_dtype

MAX_SAMPLES = 2**14

Estimate = Callable[[np.ndarray], float]


def _prepared(
    estimator: Estimator, backend: str, n: int, dtype: np.dtype, /, *args: Any, **parameters: Any
) -> Estimate | None:
    """None unless the launches alone give one number, with nothing to tell the user."""
    if n > MAX_SAMPLES or estimator.axes or estimator.needs_rate:
        return None
    if not isinstance(device := choose_backend(backend, suits_a_gpu=False), Native):
        return None
    plan = estimator.plan(n, 1, args, parameters)
    if plan.seeks_region or plan.axis or plan.avoids_dropouts:
        return None
    samples = np.zeros(n, sample_dtype(dtype))
    with device.gathering() as launches:  # outside any scope, so that the buffers last
        launched = engine.launch(device, Windows(samples, np.zeros(1, int), np.ones(1), n), [plan])
    run, formula = device.repeatable(launches), plan.estimate
    table, unit = launched.tables[0][:, : plan.per_window], launched.whole.facts[UNIT, :1]

    def estimate(x: np.ndarray) -> float:
        samples[...] = x
        run()
        if isinstance(formula, Line):
            return table.item(0)
        with np.errstate(all="ignore"):
            value = formula(table, unit).item(0)
        return float(value) if math.isfinite(value) else math.nan

    return estimate


class _Recent(threading.local):
    def __init__(self) -> None:
        self.prepared = lru_cache(maxsize=16, typed=True)(_prepared)


recent = _Recent()
