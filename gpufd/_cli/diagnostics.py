"""Agreement and throughput of the backends on this machine."""

import copy
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpufd import signals
from gpufd._api import estimators as public
from gpufd._api.functions import every_quantity
from gpufd._backends.base import Backend
from gpufd._backends.cuda import Cuda, on_gpu
from gpufd._estimators import ESTIMATORS, Estimator
from gpufd._preprocessing import functions as steps

TOLERANCES = {"float64": 1e-7, "float32": 1e-4, "int16": 1e-4}
SAMPLES = {"numpy": 2**17, "native": 2**23, "cuda": 2**26}  # timed at once

Work = Callable[..., Any]  # of an array and a backend


class Trial(NamedTuple):
    """The arrays that a work is tried on."""

    checked: tuple[int, ...]  # the shape on which it is compared with NumPy
    timed: tuple[int, ...]  # the shape of each window that is timed
    slowness: int = 1  # so many times fewer are timed


USUAL = Trial((11, 2048), (2048,))
JOINT = Trial((2, 5, 4096), (19, 30720))
OF_PAIRS = Trial((3, 500), (2048,), slowness=64)


def _trial_of(estimator: Estimator) -> Trial:
    if estimator.axes:
        return JOINT
    if estimator.needs_rate:
        return USUAL
    return OF_PAIRS if estimator.plan(2048, 1, (), {}).statistic.takes_every_pair else USUAL


def workloads() -> Iterator[tuple[str, Work, Trial]]:
    """Each one's name, its function, and what to try it on."""
    for name, estimator in ESTIMATORS.items():
        few: dict[str, Any] = (
            {"resamples": 20} if "resamples" in estimator.signature.parameters else {}
        )
        work = partial(every_quantity, name, **few) if estimator.record else getattr(public, name)
        work = partial(work, rate=256) if estimator.needs_rate else work
        yield f"{name}:resamples=20" if few else name, work, _trial_of(estimator)
    yield "higuchi:kmax=42", partial(public.higuchi, kmax=42), USUAL
    yield (
        "permutation_entropy:weighted=true",
        partial(public.permutation_entropy, weighted=True),
        USUAL,
    )
    yield "rse:order=2", partial(public.rse, order=2), USUAL
    yield "bandpass", partial(steps.bandpass, rate=256), USUAL
    yield "envelope", partial(steps.envelope, rate=256), USUAL
    yield "notch", partial(steps.notch, rate=256), USUAL
    yield "resample", partial(steps.resample, to=200, rate=256), USUAL
    yield "average_reference", steps.average_reference, JOINT
    yield "wavelet_denoise", steps.wavelet_denoise, USUAL
    yield "moving_average", steps.moving_average, USUAL
    yield "coarse_grain", partial(steps.coarse_grain, tau=3), USUAL


def _trial_signal(shape: tuple[int, ...], dtype: str) -> np.ndarray:
    paths = signals.fbm(shape[-1], 0.4, size=shape[:-1], seed=0)
    return (paths * (20000 / abs(paths).max())).astype(dtype)


def largest_error(work: Work, trial: Trial, backend: Backend, dtype: str) -> float:
    """Against NumPy in float64, and relative to the output where that has the signal's unit."""
    x = _trial_signal(trial.checked, dtype)
    expected, found = work(x.astype(float), backend="numpy"), work(x, backend=backend)
    if (np.isnan(expected) != np.isnan(found)).any():
        return float("inf")
    size = np.nanmax(abs(expected))
    return float(np.nanmax(abs(found - expected)) / (size if size > 10 else 1))


def _fastest(call: Callable[[], Any], seconds: float) -> float:
    times: list[float] = []
    while len(times) < 2 or sum(times) < seconds:
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def throughput(work: Work, trial: Trial, backend: Backend, seconds: float) -> dict[str, Any]:
    """Microseconds per window of float32, through the public function."""
    shape = trial.timed
    count = max(1, SAMPLES[backend.name] // (trial.slowness * int(np.prod(shape))))
    x = np.resize(_trial_signal((1 if trial is JOINT else 32, *shape), "float32"), (count, *shape))
    figures: dict[str, Any] = {"windows": count, "shape": shape}
    figures["us_per_window"] = _fastest(lambda: work(x, backend=backend), seconds) * 1e6 / count
    if isinstance(backend, Cuda):
        with on_gpu(backend.cupy, backend.index):
            figures |= time_with_events(work, x, backend)
    return figures


def time_with_events(work: Work, x: np.ndarray, backend: Any) -> dict[str, Any]:
    """By CUDA events: a whole call from host memory, one from device memory, and each kernel."""
    cuda = backend.cupy.cuda

    def event() -> Any:
        return cuda.get_current_stream().record(cuda.Event())

    def microseconds(start: Any, stop: Any) -> float:
        stop.synchronize()
        return cuda.get_elapsed_time(start, stop) * 1e3 / len(x)

    def whole_call(samples: Any) -> float:
        start = event()
        work(samples, backend=backend)  # returns when its own streams have finished
        return microseconds(start, event())

    def timed_launch(kernel: str, *arguments: Any, **shape: Any) -> None:
        start = event()
        type(backend).launch(backend, kernel, *arguments, **shape)
        launches.append((kernel, start, event()))

    resident = backend.cupy.asarray(x)
    figures = {
        "us_with_transfers": min(whole_call(x) for _ in range(3)),
        "us_without_transfers": min(whole_call(resident) for _ in range(3)),
    }
    launches: list[tuple[str, Any, Any]] = []
    alone = copy.copy(backend)  # with one worker, so that no two kernels overlap
    alone.launch, alone.workers = timed_launch, lambda: 1
    work(resident, backend=alone)
    kernels: Any = Counter()
    for kernel, start, stop in launches:
        kernels[kernel] += microseconds(start, stop)
    return figures | {"us_by_kernel": dict(kernels)}
