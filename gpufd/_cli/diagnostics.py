"""Measures how well each backend agrees with NumPy, and how fast it is, for doctor and bench."""

import copy
import math
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpufd import signals
from gpufd._api import estimators
from gpufd._api.functions import compute_quantities
from gpufd._backends.base import Array, Backend
from gpufd._backends.cuda import Cuda, on_gpu
from gpufd._estimators import ESTIMATORS, Estimator
from gpufd._preprocessing import functions as steps

TOLERANCES = {"float64": 1e-7, "float32": 1e-4, "int16": 1e-4}
TIMED_SAMPLES = {"numpy": 2**17, "native": 2**23, "cuda": 2**26}  # in one call, by backend


class Shapes(NamedTuple):
    """The sizes of the arrays that a workload is tried on."""

    checked: tuple[int, ...]  # the array on which it is compared with NumPy
    timed: tuple[int, ...]  # each window that is timed
    slowness: int = 1  # so many times fewer windows are timed


UNIVARIATE = Shapes(checked=(11, 2048), timed=(2048,))
MULTIVARIATE = Shapes(checked=(2, 5, 4096), timed=(19, 30720))
QUADRATIC = Shapes(checked=(3, 500), timed=(2048,), slowness=64)  # for work on all pairs of samples


class Workload(NamedTuple):
    """An estimator or a preprocessing step, with its parameters fixed."""

    name: str
    function: Callable[..., np.ndarray]  # of an array, and the keyword `backend`
    shapes: Shapes = UNIVARIATE


def _shapes_for(estimator: Estimator) -> Shapes:
    """Return the sizes on which an estimator can be tried in a moment."""
    if estimator.axes:
        return MULTIVARIATE
    if estimator.needs_rate:
        return UNIVARIATE
    statistic = estimator.plan(2048, 1, (), {}).statistic
    return QUADRATIC if statistic.takes_every_pair else UNIVARIATE


def _estimator_workload(estimator: Estimator) -> Workload:
    """Return an estimator with its defaults, but with few resamples if it is a bootstrap."""
    name = estimator.name
    function = partial(compute_quantities, name) if estimator.record else getattr(estimators, name)
    if estimator.needs_rate:
        function = partial(function, rate=256)
    if "resamples" in estimator.signature.parameters:
        function = partial(function, resamples=20)
        name += ":resamples=20"
    return Workload(name, function, _shapes_for(estimator))


def list_workloads() -> list[Workload]:
    """Return every estimator and step, and the variants that run kernels of their own."""
    return [
        *map(_estimator_workload, ESTIMATORS.values()),
        Workload("higuchi:kmax=42", partial(estimators.higuchi, kmax=42)),
        Workload(
            "permutation_entropy:weighted=true",
            partial(estimators.permutation_entropy, weighted=True),
        ),
        Workload("rse:order=2", partial(estimators.rse, order=2)),
        Workload("bandpass", partial(steps.bandpass, rate=256)),
        Workload("envelope", partial(steps.envelope, rate=256)),
        Workload("notch", partial(steps.notch, rate=256)),
        Workload("resample", partial(steps.resample, to=200, rate=256)),
        Workload("average_reference", steps.average_reference, MULTIVARIATE),
        Workload("wavelet_denoise", steps.wavelet_denoise),
        Workload("moving_average", steps.moving_average),
        Workload("coarse_grain", partial(steps.coarse_grain, tau=3)),
    ]


def _make_signal(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    """Return fractional Brownian motion that fills most of the range of int16."""
    paths = signals.fbm(shape[-1], 0.4, size=shape[:-1], seed=0)
    return (paths * (20000 / abs(paths).max())).astype(dtype)


def largest_error(workload: Workload, backend: Backend, dtype: str) -> float:
    """Return a backend's largest difference from NumPy in float64.

    It is relative for outputs that have the signal's unit, which are known by being large. It is
    infinite if the two have NaN in different places.
    """
    x = _make_signal(workload.shapes.checked, dtype)
    expected = workload.function(x.astype(float), backend="numpy")
    actual = workload.function(x, backend=backend)
    if (np.isnan(expected) != np.isnan(actual)).any():
        return math.inf
    largest_value = np.nanmax(abs(expected))
    scale = largest_value if largest_value > 10 else 1
    return float(np.nanmax(abs(actual - expected)) / scale)


def _time_fastest(call: Callable[[], object], seconds: float) -> float:
    """Repeat a call for so many seconds, and at least twice. Return its shortest time."""
    times: list[float] = []
    while len(times) < 2 or sum(times) < seconds:
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def measure_throughput(workload: Workload, backend: Backend, seconds: float) -> dict[str, Any]:
    """Return the microseconds for each window of float32 through the public function, for JSON."""
    shapes = workload.shapes
    n_samples = TIMED_SAMPLES[backend.name] // shapes.slowness
    n_windows = max(1, n_samples // math.prod(shapes.timed))
    n_distinct = 1 if shapes is MULTIVARIATE else 32  # more would take long to make
    distinct = _make_signal((n_distinct, *shapes.timed), "float32")
    x = np.resize(distinct, (n_windows, *shapes.timed))

    fastest_s = _time_fastest(lambda: workload.function(x, backend=backend), seconds)
    timings = {
        "windows": n_windows,
        "shape": shapes.timed,
        "us_per_window": fastest_s * 1e6 / n_windows,
    }
    if isinstance(backend, Cuda):
        with on_gpu(backend.cupy, backend.index):
            timings |= _time_with_events(workload, x, backend)
    return timings


def _time_with_events(workload: Workload, x: np.ndarray, backend: Cuda) -> dict[str, Any]:
    """Time by CUDA events a call from host memory, a call from device memory, and each kernel."""
    cuda = backend.cupy.cuda

    def record_event() -> Any:
        return cuda.get_current_stream().record(cuda.Event())

    def us_per_window(start: Any, stop: Any) -> float:
        """Wait for the CUDA event `stop`, and return the microseconds per window since `start`."""
        stop.synchronize()
        return cuda.get_elapsed_time(start, stop) * 1e3 / len(x)

    def time_call(samples: Array) -> float:
        """Return the microseconds per window that one call on these samples takes."""
        start = record_event()
        workload.function(samples, backend=backend)  # returns when its own streams have finished
        return us_per_window(start, record_event())

    on_device = backend.cupy.asarray(x)
    with_transfers = min(time_call(x) for _ in range(3))
    without_transfers = min(time_call(on_device) for _ in range(3))

    launches = []

    def timed_launch(kernel: str, *arguments: Any, **keywords: Any) -> None:
        """Launch a kernel between two CUDA events, and keep those for timing it."""
        start = record_event()
        type(backend).launch(backend, kernel, *arguments, **keywords)
        launches.append((kernel, start, record_event()))

    timing_backend: Any = copy.copy(backend)
    timing_backend.launch = timed_launch
    timing_backend.workers = lambda: 1  # so that no two kernels overlap
    workload.function(on_device, backend=timing_backend)
    by_kernel: dict[str, float] = defaultdict(float)
    for kernel, start, stop in launches:
        by_kernel[kernel] += us_per_window(start, stop)
    return {
        "us_with_transfers": with_transfers,
        "us_without_transfers": without_transfers,
        "us_by_kernel": dict(by_kernel),
    }
