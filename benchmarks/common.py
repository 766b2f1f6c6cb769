"""What the benchmarks share. Import it before NumPy, so that NumPy's BLAS keeps to one thread."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    import numpy as np

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
CPUS = sorted(os.sched_getaffinity(0))
GPUFD = str(Path(sys.executable).with_name("gpufd"))

Key = TypeVar("Key")


def _set_affinity(cpus: Sequence[int]) -> None:
    for thread in Path("/proc/self/task").iterdir():
        with suppress(ProcessLookupError):  # it has just ended
            os.sched_setaffinity(int(thread.name), cpus)


@contextmanager
def limit_cores(n_cores: int) -> Iterator[None]:
    """Hold every thread of this process, and any process that it starts, to the first CPUs."""
    _set_affinity(CPUS[:n_cores])
    try:
        yield
    finally:
        _set_affinity(CPUS)


def time_call(call: Callable[[], object]) -> float:
    """Return the seconds that one call takes."""
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


class Times(list[float]):
    """The seconds that one call took in each round."""

    @property
    def median(self) -> float:
        return statistics.median(self)

    def ratio_to(self, other: "Times") -> float:
        """Return the median, over the rounds, of how many times as long this took as the other."""
        return statistics.median(mine / theirs for mine, theirs in zip(self, other, strict=True))


def race(calls: Mapping[Key, Callable[[], object]], rounds: int = 7) -> dict[Key, Times]:
    """Time the calls in turn for some rounds, so that a noisy machine slows them all alike."""
    times = {name: Times() for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            times[name].append(time_call(call))
    return times


def measure_peak_mebibytes(command: list[str]) -> float:
    """Run a command, and return its peak resident memory."""
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode:
        raise SystemExit(f"{' '.join(command[:8])} failed: run it to see why")
    return usage.ru_maxrss / 1024


def print_row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*names: str) -> None:
    """Start a Markdown table."""
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def sample_windows(path: str | None, shape: tuple[int, ...]) -> "np.ndarray":
    """Return float32 windows cut at random from an EDF file, or from fBm. Time is the last axis."""
    import numpy as np

    import gpufd

    if path:
        import edfio

        signal = np.concatenate([channel.data for channel in edfio.read_edf(path).signals])
    else:
        signal = gpufd.signals.fbm(2**19, 0.4, seed=0)
    all_windows = np.lib.stride_tricks.sliding_window_view(signal.astype(np.float32), shape[-1])
    starts = np.random.default_rng(0).integers(len(all_windows), size=shape[:-1])
    return all_windows[starts]


def list_fractal_estimators() -> list[str]:
    """Return the names of the estimators that give one dimension or Hurst exponent."""
    from gpufd._estimators import ESTIMATORS

    return [
        name
        for name, estimator in ESTIMATORS.items()
        if estimator.symbol in ("D", "H") and not estimator.record
    ]
