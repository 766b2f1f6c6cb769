"""One short series per call, as in a loop written for antropy.

Preparing the launches would cost more than running them, so each thread keeps those of its last few
kinds of call, with their buffers. They are the launches of any other call, and give the same bits.
"""

import threading
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gpufd._backends.native import Native
from gpufd._estimators import engine
from gpufd._estimators.engine import Plan
from gpufd._statistics.batch import Windows
from gpufd._statistics.line import Line

MOST_SAMPLES = 2**14


def suits(plan: Plan) -> bool:
    """Whether its launches alone give one number, with nothing to tell the user."""
    return not (plan.seeks_region or plan.axis or plan.avoids_dropouts)


def _prepared(device: Native, plan: Plan, n: int, sample: np.dtype) -> Callable[..., float]:
    samples = np.zeros(n, sample)
    with device.gathering() as launches:  # outside any scope, so that the buffers last
        launched = engine.launch(device, Windows(samples, np.zeros(1, int), np.ones(1), n), [plan])

    def estimate(x: np.ndarray) -> float:
        samples[:] = x
        device.run(launches)
        if isinstance(plan.estimate, Line):
            return launched.tables[0].item(0)
        return engine.collect(launched, [plan], engine.VALUES).tables[0].item(0)

    return estimate


class _Recent(threading.local):
    def __init__(self) -> None:
        self.prepared = lru_cache(maxsize=16)(_prepared)


_recent = _Recent()


def estimate(device: Native, plan: Plan, x: np.ndarray, sample: np.dtype) -> float:
    return _recent.prepared(device, plan, len(x), sample)(x)
