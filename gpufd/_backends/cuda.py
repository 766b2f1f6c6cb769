"""The backend that runs the kernels on an NVIDIA GPU, through CuPy.

Each thread at work has a stream and a pinned buffer to itself, and waits only for its own results.
So one batch is read or uploaded while another computes, with no scheduling code here.
"""

import ctypes
import math
import numbers
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from traceback import walk_tb
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpufd._backends.base import Array, Device, Fill, KernelArgument, MakeTables, count_cores
from gpufd._backends.compiling import Compiler
from gpufd._backends.fft_plans import FftPlans
from gpufd._backends.gpu_advice import add_remedy
from gpufd._backends.source import (
    KernelParameter,
    describe_wrong_names,
    signatures,
)
from gpufd._utils.caching import cached_arrays
from gpufd._utils.errors import BackendFailed, BackendUnavailable, GpuFull

CupyObject = Any  # CuPy has no type annotations

WARP = 32  # lanes
MIN_WORKERS = 3  # one reading, one uploading, one computing
MAX_WORKERS = 12  # which read faster than PCIe carries
BYTES_PER_SAMPLE = 48  # a tile, RSE's running sums and the results, with room to spare
MAX_BATCH_SAMPLES = 2**25
MAX_STAGED_BYTES = 2**26  # for each stream, since pinned memory is scarce


def _is_from_cupy(error: Exception) -> bool:
    """Return whether an error's traceback passes through CuPy."""
    frames = (frame for frame, _ in walk_tb(error.__traceback__))
    return any(frame.f_globals.get("__name__", "").startswith("cupy") for frame in frames)


@contextmanager
def on_gpu(cupy: ModuleType, index: int) -> Iterator[None]:
    """Select a GPU for this thread, and turn CuPy's errors into BackendFailed or GpuFull.

    Selecting a GPU opens it. So unlike CuPy's `with Device`, this does not go back to GPU 0 in a
    thread that has never used CUDA: on a shared machine, that one may be someone else's.
    """
    runtime = cupy.cuda.runtime
    try:
        previous = runtime.getDevice()
        was_in_use = bool(cupy.cuda.driver.ctxGetCurrent())
        runtime.setDevice(index)
        try:
            yield
        finally:
            if was_in_use and previous != index:
                runtime.setDevice(previous)
    except (BackendFailed, GpuFull):
        raise
    except Exception as error:
        if not _is_from_cupy(error):
            raise
        if isinstance(error, MemoryError):
            raise GpuFull(f"GPU {index}: {error}") from error
        raise BackendFailed(f"GPU {index} failed: {error}") from error


def wait_for_stream(cupy: ModuleType, stream: CupyObject) -> None:
    """Sleep until the work on a stream is done. CUDA's own waits spin, and so take a core each."""
    stream.record(cupy.cuda.Event(block=True, disable_timing=True)).synchronize()


class _Workspace:
    """A CUDA stream, and what the work on it needs."""

    def __init__(self, cupy: ModuleType, gpu_index: int) -> None:
        self.stream = cupy.cuda.Stream(non_blocking=True)
        self.staging = np.empty(0, np.uint8)  # the host's buffer for uploads, pinned if possible
        self.last_upload = cupy.cuda.Event(block=True, disable_timing=True)  # marks its end
        # A launch keeps no reference to its arguments. That is safe for the stream's own arrays,
        # whose memory only later work on it can take. Those that streams share are held here.
        self.constants: list[tuple[Array, ...]] = []
        self.fft_plans = FftPlans(gpu_index)


class Cuda(Device):
    """One GPU. A lane is a thread, and a team is a block."""

    name = "cuda"
    is_cpu = False
    chunk_samples = 4_000_000  # half an hour of CHB-MIT then makes 300 blocks, on each stream

    def __init__(self, cupy: ModuleType, index: int) -> None:
        self.cupy = cupy
        self.index = index
        # Threads only borrow workspaces. What a thread owned would be freed in a forked child,
        # where every call of CUDA fails.
        self._idle: list[_Workspace] = []
        self._borrowed: dict[int, _Workspace] = {}  # by thread
        self._compiler = Compiler(cupy)
        self._max_pool_bytes = 0  # what CuPy's pool could hold when that was last measured
        self._constants = cached_arrays(self._send_constants)
        try:
            self._run_self_test()
        except (BackendFailed, GpuFull, ArithmeticError) as error:
            cause = error.__cause__ or error
            problem = f"GPU {index} failed a test computation: {cause}"
            raise BackendUnavailable(add_remedy(problem, cupy, index)) from error

    def _run_self_test(self) -> None:
        """Check one result, since a count of devices does not show that kernels compile and run."""
        samples = np.repeat(np.arange(101, dtype=np.int16), 2)[:-1]  # half the steps are repeats
        with self.scope():
            window_stats = self.empty((6, 1), np.float64)
            self.launch(
                "survey",
                samples.dtype,
                teams=1,
                samples=self.upload(samples),
                starts=self.table(np.zeros(1, np.int64)),
                n_windows=1,
                n=samples.size,
                gains=self.table(np.ones(1)),
                window_stats=window_stats,
                stride=1,
            )
            repeats = self.download(window_stats)[0, 0]
            if repeats != 0.5:
                raise ArithmeticError(f"it gave {repeats} in place of 0.5")

    def abandon(self) -> None:
        """Keep a forked child from freeing GPU resources, which would fail and print a traceback.

        A reference that is never given back keeps them all alive, even while Python shuts down.
        """
        pool = self.cupy.get_default_memory_pool()
        pinned_pool = self.cupy.get_default_pinned_memory_pool()
        ctypes.pythonapi.Py_IncRef(ctypes.py_object((self, pool, pinned_pool)))

    def describe(self) -> str:
        name = self.cupy.cuda.runtime.getDeviceProperties(self.index)["name"].decode()
        return f"{name}, CuPy {self.cupy.__version__}"

    def workers(self) -> int:
        """Return the number of threads that feed the GPU: one more than the cores, in limits."""
        return min(max(count_cores() + 1, MIN_WORKERS), MAX_WORKERS)

    def _measure_free_bytes(self) -> int:
        """Return the bytes that are free on the GPU or in CuPy's pool, and renew the pool's cap."""
        pool = self.cupy.get_default_memory_pool()
        free_on_gpu = self.cupy.cuda.runtime.memGetInfo()[0]
        self._max_pool_bytes = free_on_gpu + pool.total_bytes()
        return free_on_gpu + pool.free_bytes()

    def batch_samples(self) -> int:
        """Return how many samples fit into one worker's share of the free memory."""
        with on_gpu(self.cupy, self.index):
            n_samples = self._measure_free_bytes() // (self.workers() * BYTES_PER_SAMPLE)
        return max(1, min(n_samples, MAX_BATCH_SAMPLES))

    def free_memory(self) -> None:
        """Give back the memory that no work is using: buffers, plans, tables and CuPy's pools."""
        with on_gpu(self.cupy, self.index):
            self._idle.clear()
            self._constants.cache_clear()  # type: ignore[attr-defined]
            self.cupy.get_default_memory_pool().free_all_blocks()
            self.cupy.get_default_pinned_memory_pool().free_all_blocks()

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Lend this thread a workspace until its outermost scope ends.

        That end waits for the work on the workspace's stream. Inside, this GPU is selected.
        """
        thread = threading.get_ident()
        with on_gpu(self.cupy, self.index):
            if thread in self._borrowed:
                yield
                return
            try:
                workspace = self._idle.pop()
            except IndexError:
                workspace = _Workspace(self.cupy, self.index)
            self._borrowed[thread] = workspace
            try:
                with workspace.stream:
                    yield
            finally:
                del self._borrowed[thread]
                wait_for_stream(self.cupy, workspace.stream)
                workspace.constants.clear()
                self._idle.append(workspace)

    @property
    def _workspace(self) -> _Workspace:
        """The workspace that the calling thread has borrowed."""
        return self._borrowed[threading.get_ident()]

    def _stage(self, target: Array, fill: Fill) -> None:
        """Let `fill` write into the staging buffer, and start copying that to a 1-D `target`."""
        workspace = self._workspace
        n_bytes = target.shape[0] * target.dtype.itemsize
        workspace.last_upload.synchronize()  # it may still be reading the buffer
        if workspace.staging.size < n_bytes:
            try:
                memory = self.cupy.cuda.alloc_pinned_memory(n_bytes)
                workspace.staging = np.frombuffer(memory, np.uint8, n_bytes)
            except (RuntimeError, MemoryError):  # copies then overlap less, and are still right
                workspace.staging = np.empty(n_bytes, np.uint8)
        staged = np.ndarray(target.shape, target.dtype, workspace.staging)
        fill(staged)
        target.set(staged, stream=workspace.stream)
        workspace.stream.record(workspace.last_upload)

    def receive(self, size: int, dtype: DTypeLike, fill: Fill) -> Array:
        """Return a new array on the GPU, whose contents `fill` writes into pinned host memory."""
        array = self.empty((size,), dtype)
        self._stage(array, fill)
        return array

    def upload(self, samples: np.ndarray) -> Array:
        """Copy an array to the GPU, through the staging buffer and in parts if it is large."""
        array = self.empty((samples.size,), samples.dtype)
        flat = samples.reshape(-1)
        part_size = MAX_STAGED_BYTES // samples.itemsize
        for start in range(0, samples.size, part_size):
            part = slice(start, start + part_size)
            self._stage(array[part], partial(np.copyto, src=flat[part]))
        return array.reshape(samples.shape)

    def download(self, array: Array) -> np.ndarray:
        """Return a copy on the host. The copy waits by spinning, so the stream must end first."""
        stream = self._workspace.stream
        wait_for_stream(self.cupy, stream)
        return self.cupy.asnumpy(array, stream=stream, blocking=True)

    def warps(self, kernel: str) -> int:
        """Return the number of warps in a team of this kernel, which no type of sample changes."""
        return signatures(np.dtype(np.int16))[kernel].warps

    def lanes(self, itemsize: int) -> int:
        """Return the number of threads in a warp, which is the same for values of any size."""
        return WARP

    def slots(self, teams: int) -> int:
        """Return how many teams need separate scratch memory: all, since any may run at once."""
        return teams

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        """Return an uninitialised array, or raise GpuFull if the GPU's own memory has no room.

        Windows would put the array into system memory instead, where kernels crawl.
        """
        pool = self.cupy.get_default_memory_pool()
        n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
        if pool.total_bytes() + n_bytes > self._max_pool_bytes:
            free_bytes = self._measure_free_bytes()
            if n_bytes > free_bytes:
                raise GpuFull(
                    f"GPU {self.index}: out of memory, with {free_bytes:,} bytes for {n_bytes:,}"
                )
        array = self.cupy.empty(shape, dtype)
        if pool.total_bytes() > self._max_pool_bytes:  # the pool's free blocks did not suit it
            del array
            pool.free_all_blocks()
            array = self.cupy.empty(shape, dtype)
        return array

    def table(self, values: np.ndarray) -> Array:
        """Upload a small array for the next launches."""
        return self.cupy.asarray(np.ascontiguousarray(values))

    def constants(self, make: MakeTables, *key: object) -> tuple[Array, ...]:
        """Return the cached arrays, and keep them alive until the outermost scope ends."""
        arrays = self._constants(make, *key)
        self._workspace.constants.append(arrays)
        return arrays

    def _send_constants(self, make: MakeTables, *key: object) -> tuple[Array, ...]:
        """Upload the tables that make(*key) returns, and wait until they are there."""
        arrays = tuple(self.table(array) for array in make(*key))
        wait_for_stream(self.cupy, self._workspace.stream)  # other streams will read them
        return arrays

    def rfft(self, rows: Array, out: Array) -> None:
        """Transform the rows with one of this stream's plans."""
        plan = self._workspace.fft_plans.get(rows)
        complex_out = out.view(np.result_type(out.dtype, np.complex64))
        plan.fft(rows, complex_out, self.cupy.cuda.cufft.CUFFT_FORWARD)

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
        """Check the arguments, and queue the kernel on this thread's stream."""
        signature = signatures(sample)[kernel]
        if arguments.keys() != signature.names:
            raise TypeError(describe_wrong_names(kernel, signature.names, arguments))
        values = [
            self._convert(kernel, parameter, arguments[parameter.name])
            for parameter in signature.parameters
        ]
        if teams > 0:  # CuPy would run one block
            compiled = self._compiler.get_kernel(kernel, sample)
            compiled((teams,), (WARP, signature.warps), tuple(values))

    def _convert(
        self, kernel: str, parameter: KernelParameter, value: KernelArgument
    ) -> KernelArgument:
        """Return an argument with exactly its parameter's type, or refuse it.

        CuPy checks nothing: it passes bare pointers, and Python's numbers as 64 bits.
        """
        dtype = parameter.dtype
        if parameter.is_array:
            is_on_device = isinstance(value, self.cupy.ndarray)
            if is_on_device and value.dtype == dtype and value.flags.c_contiguous:
                return value
        elif dtype.kind == "f":
            if isinstance(value, numbers.Real):
                return dtype.type(float(value))
        elif isinstance(value, numbers.Integral):
            return dtype.type(int(value))  # raises OverflowError if it does not fit
        kind = "a contiguous device array" if parameter.is_array else "a number"
        raise TypeError(f"{kernel}: {parameter.name} must be {kind} of type {dtype}")
