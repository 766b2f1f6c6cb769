"""What the benchmarks share. Import it before NumPy, so that its BLAS keeps to one thread."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
CPUS = sorted(os.sched_getaffinity(0))
GPUFD = str(Path(sys.executable).with_name("gpufd"))


@contextmanager
def cores(count: int) -> Iterator[None]:
    """Holds every thread of this process to the first few CPUs."""

    def allow(cpus: Sequence[int]) -> None:
        for thread in Path("/proc/self/task").iterdir():
            with suppress(ProcessLookupError):  # it has just ended
                os.sched_setaffinity(int(thread.name), cpus)

    allow(CPUS[:count])
    try:
        yield
    finally:
        allow(CPUS)


def race(calls: Mapping[Any, Callable[[], Any]], rounds: int = 15) -> dict[Any, float]:
    """Each one's best seconds. They take turns, so that a noisy machine slows all alike."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            began = time.perf_counter()
            call()
            best[name] = min(best[name], time.perf_counter() - began)
    return best


def peak_mebibytes(command: list[str]) -> float:
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise SystemExit(f"{' '.join(command[:8])} failed: run it to see why")
    return usage.ru_maxrss / 1024


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def eeg(path: str | None, *shape: int) -> Any:
    """float32 windows cut at random from an EDF file, or else from fBm."""
    import numpy as np

    import gpufd

    if path:
        import edfio

        signal = np.concatenate([each.data for each in edfio.read_edf(path).signals])
    else:
        signal = gpufd.signals.fbm(2**19, 0.4, seed=0)
    every = np.lib.stride_tricks.sliding_window_view(signal.astype(np.float32), shape[-1])
    return every[np.random.default_rng(0).integers(len(every), size=shape[:-1])]


def fractal_estimators() -> list[str]:
    from gpufd._estimators import ESTIMATORS

    return [name for name, each in ESTIMATORS.items() if each.symbol in "DH" and not each.record]
