"""One short series per call, as in a loop written for antropy.

Preparing the launches would cost more than running them, so each thread keeps those of its last few
kinds of call, with their buffers. They are the launches of any other call, and give the same bits.
"""

import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from gpufd._arrays import sample_type
from gpufd._backends.native import Native
from gpufd._estimators import engine
from gpufd._estimators.declare import Estimator, hashable
from gpufd._statistics.batch import Windows
from gpufd._statistics.line import Line

MOST_SAMPLES = 2**14


def suits(estimator: Estimator) -> bool:
    return not (estimator.axes or estimator.needs_rate)


def _prepared(
    device: Native, estimator: Estimator, n: int, dtype: np.dtype, /, *args: Any, **parameters: Any
) -> Callable[[np.ndarray], float] | None:
    """None unless the launches alone give one number, with nothing to tell the user."""
    plan = estimator.plan(n, 1, args, parameters)
    if plan.seeks_region or plan.axis or plan.avoids_dropouts:
        return None
    samples = np.zeros(n, sample_type(dtype))
    with device.gathering() as launches:  # outside any scope, so that the buffers last
        launched = engine.launch(device, Windows(samples, np.zeros(1, int), np.ones(1), n), [plan])
    run, table = device.repeatable(launches), launched.tables[0]

    def estimate(x: np.ndarray) -> float:
        samples[:] = x
        run()
        if isinstance(plan.estimate, Line):
            return table.item(0)
        return engine.collect(launched, [plan], engine.VALUES).tables[0].item(0)

    return estimate


class _Recent(threading.local):
    def __init__(self) -> None:
        self.prepared = lru_cache(maxsize=16, typed=True)(_prepared)


_recent = _Recent()


def estimate(
    device: Native, estimator: Estimator, x: np.ndarray, args: Any, parameters: Any
) -> float | None:
    """None if the call must go the usual way."""
    if parameters or args:
        args, parameters = map(hashable, args), {k: hashable(v) for k, v in parameters.items()}
    prepared = _recent.prepared(device, estimator, len(x), x.dtype, *args, **parameters)
    return prepared(x) if prepared else None
