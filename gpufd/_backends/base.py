"""What a backend offers. The base class is the NumPy backend, which needs no more than this."""

import os
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from gpufd._utils.checks import check_int
from gpufd._utils.errors import (
    BackendUnavailable as BackendUnavailable,
)  # where old pickles seek it
from gpufd._utils.errors import GpuFull

Array = Any  # a NumPy or CuPy array, wherever the backend keeps its data
Item = TypeVar("Item")
Result = TypeVar("Result")

CACHE_LINE = 64

_pool_lock = threading.Lock()


def compute_dtype(sample: np.dtype) -> np.dtype:
    """The type that samples of this type are computed in."""
    return sample if sample.kind == "f" else np.dtype(np.float32)


def aligned_bytes(size: int) -> np.ndarray:
    memory = np.empty(size + CACHE_LINE, np.uint8)
    return memory[-memory.ctypes.data % CACHE_LINE :][:size]


@cache
def _pool(backend: str, workers: int, process: int) -> ThreadPoolExecutor:
    """Pools are kept, since their threads own buffers, and are not shared with a forked child."""
    return ThreadPoolExecutor(workers, thread_name_prefix=f"gpufd-{backend}")


def count_cores() -> int:
    if setting := os.environ.get("GPUFD_THREADS"):
        return check_int("GPUFD_THREADS", int(setting) if setting.isdigit() else setting, 1, 1024)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Backend:
    name = "numpy"
    chunk_samples = 3_000_000  # read at a time, or as many bytes of counts that go unfiltered

    def describe(self) -> str:
        return f"NumPy {np.__version__}"

    def workers(self) -> int:
        return count_cores()

    def batch_samples(self) -> int:
        """How many samples of windows to work on at once."""
        return 2**19

    def launch_samples(self) -> int:
        """The same, where the samples are on the backend already."""
        return self.batch_samples()

    def scope(self) -> AbstractContextManager[Any]:
        """Arrays made inside a scope are valid only until it ends. Scopes nest."""
        return nullcontext()

    def upload(self, samples: np.ndarray) -> Array:
        return samples

    def download(self, array: Array) -> np.ndarray:
        """A host copy that outlives the scope."""
        return array.copy()

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Results in order, from worker threads that stay only a few items ahead."""
        workers = self.workers()
        with _pool_lock:
            pool = _pool(self.name, workers, os.getpid())
        waiting: deque[Future[Result]] = deque()
        try:
            for item in items:
                waiting.append(pool.submit(work, item))
                if len(waiting) > 2 * workers:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            wait([future for future in waiting if not future.cancel()])


class Device(Backend, ABC):
    """A backend that runs the kernels. kernels/common.h explains teams, warps and lanes."""

    @abstractmethod
    def warps(self, kernel: str) -> int:
        """How many a team of this kernel has."""

    @abstractmethod
    def lanes(self, itemsize: int) -> int: ...

    @abstractmethod
    def slots(self, teams: int) -> int:
        """How many teams run at once, each needing scratch memory of its own."""

    @abstractmethod
    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array: ...

    @abstractmethod
    def receive(self, size: int, dtype: DTypeLike, fill: Callable[[np.ndarray], None]) -> Array:
        """As upload, for samples that `fill` writes straight into the memory that is sent."""

    @abstractmethod
    def table(self, values: np.ndarray) -> Array:
        """Send a small array for this thread's next launches."""

    @abstractmethod
    def constants(
        self, make: Callable[..., tuple[np.ndarray, ...]], *key: Any
    ) -> tuple[Array, ...]:
        """The arrays of make(*key) on the device, kept for every thread's later batches."""

    @abstractmethod
    def launch(
        self, kernel: str, sample: np.dtype, teams: int, *args: Any, windows_per_team: int = 0
    ) -> None:
        """Run a kernel, after checking `args` against its signature.

        Give `windows_per_team` if a team reads only what other such kernels made of its windows.
        """

    @abstractmethod
    def rfft(self, rows: Array, out: Array) -> None:
        """Each row's transform as (real, imaginary) pairs, in its turn among the launches."""

    def gathering(self) -> AbstractContextManager[Any]:
        """Launches made inside may wait until it ends, and then take turns on each tile."""
        return nullcontext()


def retry_in_halves(work: Callable[[range], Result], items: range) -> Iterator[Result]:
    """work(items), or, when memory runs out, the results of its halves."""
    try:
        result = work(items)
    except MemoryError as error:
        if len(items) < 2:
            raise (GpuFull if isinstance(error, GpuFull) else MemoryError)(
                f"there is too little memory for even one window or row ({error}): free some, "
                "or use a shorter window"
            ) from error
    else:
        yield result
        return
    # Outside the handler, whose traceback would keep the failed attempt's arrays alive.
    yield from retry_in_halves(work, items[: len(items) // 2])
    yield from retry_in_halves(work, items[len(items) // 2 :])
