"""What a backend offers: memory, threads and, on a Device, launches of kernels."""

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

# Old pickles look for BackendUnavailable in this module.
from gpufd._utils.errors import BackendUnavailable as BackendUnavailable
from gpufd._utils.errors import GpuFull

Array = Any  # a NumPy or CuPy array, wherever the backend keeps its data
KernelArgument = Any  # an Array or a number
MakeTables = Callable[..., tuple[np.ndarray, ...]]
Fill = Callable[[np.ndarray], None]  # writes into the array that it is given
Item = TypeVar("Item")
Result = TypeVar("Result")

CACHE_LINE = 64  # bytes

_pool_lock = threading.Lock()


def compute_dtype(sample: np.dtype) -> np.dtype:
    """Return the type in which samples of this type are computed."""
    return sample if sample.kind == "f" else np.dtype(np.float32)


def allocate_aligned(n_bytes: int) -> np.ndarray:
    """Return uninitialised bytes that begin at a cache line."""
    memory = np.empty(n_bytes + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + n_bytes]


@cache
def _pool(backend: str, workers: int, process: int) -> ThreadPoolExecutor:
    """Return a backend's threads.

    They last, because they hold buffers. `process` makes a forked child start threads anew.
    """
    return ThreadPoolExecutor(workers, thread_name_prefix=f"gpufd-{backend}")


def count_cores() -> int:
    """Return GPUFD_THREADS, or else the number of cores that this process may use."""
    if setting := os.environ.get("GPUFD_THREADS"):
        return check_int("GPUFD_THREADS", int(setting) if setting.isdigit() else setting, 1, 1024)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Backend:
    """A place where work runs. This base class is the NumPy backend."""

    name = "numpy"
    # How many samples of a recording to read at a time. Counts that go unfiltered take less room,
    # so more of those are read.
    chunk_samples = 3_000_000

    def describe(self) -> str:
        """Return a few words on the hardware or library, for the user."""
        return f"NumPy {np.__version__}"

    def workers(self) -> int:
        """Return the number of threads that `map` uses."""
        return count_cores()

    def batch_samples(self) -> int:
        """Return how many samples of windows to work on at once."""
        return 2**19

    def launch_samples(self) -> int:
        """Return how many samples of windows to work on at once, if they are uploaded already."""
        return self.batch_samples()

    def scope(self) -> AbstractContextManager[object]:
        """Return a context at whose end the arrays made in it become invalid. Scopes nest."""
        return nullcontext()

    def upload(self, samples: np.ndarray) -> Array:
        """Put an array where the backend can work on it."""
        return samples

    def download(self, array: Array) -> np.ndarray:
        """Return a copy on the host, which outlives the scope."""
        return array.copy()

    def map(self, work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield work(item) in order, from threads that stay only a few items ahead."""
        workers = self.workers()
        with _pool_lock:
            pool = _pool(self.name, workers, os.getpid())
        pending: deque[Future[Result]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(work, item))
                if len(pending) > 2 * workers:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            running = [future for future in pending if not future.cancel()]
            wait(running)


class Device(Backend, ABC):
    """A backend that runs the kernels. kernels/common.h explains teams, warps and lanes."""

    is_cpu: bool  # whether it runs one team at a time, as opposed to all of them at once

    @abstractmethod
    def warps(self, kernel: str) -> int:
        """Return the number of warps in a team of this kernel."""

    @abstractmethod
    def lanes(self, itemsize: int) -> int:
        """Return the number of lanes in a warp, for values of this many bytes."""

    @abstractmethod
    def slots(self, teams: int) -> int:
        """Return how many of these teams run at once, and so need separate scratch memory."""

    @abstractmethod
    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Return an uninitialised array, which lasts until the scope ends."""

    @abstractmethod
    def receive(self, size: int, dtype: DTypeLike, fill: Fill) -> Array:
        """Upload samples that `fill` writes straight into the memory that is sent."""

    @abstractmethod
    def table(self, values: np.ndarray) -> Array:
        """Upload a small array for this thread's next launches."""

    @abstractmethod
    def constants(self, make: MakeTables, *key: object) -> tuple[Array, ...]:
        """Return the arrays of make(*key) on the device, cached for all threads' later batches."""

    @abstractmethod
    def launch(
        self,
        kernel: str,
        sample: np.dtype,
        /,
        *,
        teams: int,
        windows_per_team: int | None = None,
        **arguments: KernelArgument,
    ) -> None:
        """Run a kernel, as compiled for this type of sample.

        `arguments` are named as in the kernel's source. One that is missing, unknown or of the
        wrong type raises TypeError.

        Give `windows_per_team` if a team reads only what other such kernels made of its windows.
        A CPU can then take a few windows through all of those kernels while they are in its cache.
        Without it, it runs all of this kernel's teams together, after the launches that gave one.
        """

    @abstractmethod
    def rfft(self, rows: Array, out: Array) -> None:
        """Write each row's FFT as (real, imaginary) pairs, in its turn among the launches."""

    def gathering(self) -> AbstractContextManager[object]:
        """Return a context whose launches may wait until it ends, to take turns on each tile."""
        return nullcontext()


def retry_in_halves(work: Callable[[range], Result], items: range) -> Iterator[Result]:
    """Yield work(items) or, if memory runs out, the results of ever smaller halves of the items."""
    try:
        result = work(items)
    except MemoryError as error:
        if len(items) < 2:
            error_type = GpuFull if isinstance(error, GpuFull) else MemoryError
            raise error_type(
                f"there is too little memory for even one window or row ({error}): free some, "
                "or use a shorter window"
            ) from error
    else:
        yield result
        return
    # Retry outside the handler, whose traceback would keep the failed attempt's arrays alive.
    middle = len(items) // 2
    yield from retry_in_halves(work, items[:middle])
    yield from retry_in_halves(work, items[middle:])
