"""The kernels on an NVIDIA GPU, through CuPy.

Each thread at work has a stream and a pinned buffer to itself, and waits only for its own results.
So one batch is read or uploaded while another computes, with no scheduling code here.
"""

import ctypes
import numbers
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from importlib import import_module
from traceback import walk_tb
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpufd._backends.base import Array, Device, count_cores
from gpufd._backends.source import OPTIONS, Parameter, cuda_source, signatures
from gpufd._utils.caching import cached_arrays
from gpufd._utils.errors import BackendFailed, BackendUnavailable, GpuFull

WARP = 32
MIN_WORKERS = 3  # one reading, one uploading, one computing
MAX_WORKERS = 12  # which read faster than PCIe carries
BYTES_PER_SAMPLE = 48  # a tile, RSE's running sums and the results, with room to spare
MAX_STAGED_BYTES = 2**26  # for each stream, since pinned memory is scarce
CUFFT_ALLOC_FAILED = 2


@contextmanager
def on_gpu(cupy: Any, index: int) -> Iterator[None]:
    """Selects a GPU for this thread. Whatever fails inside CuPy is then blamed on that GPU.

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
        modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
        if not any(name.startswith("cupy") for name in modules):
            raise
        if isinstance(error, MemoryError):
            raise GpuFull(f"GPU {index}: {error}") from error
        raise BackendFailed(f"GPU {index} failed: {error}") from error


class _Workspace:
    """A stream, and what the work on it needs."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.staging = np.empty(0, np.uint8)
        self.uploaded: Any = None
        # A launch keeps no reference to its arguments. That is safe for the stream's own arrays,
        # whose memory only later work on it can take, and not for those that streams share.
        self.constants: list[tuple[Array, ...]] = []
        # One plan, where CuPy's own cache would keep 16 for each thread, each with its memory.
        self.fft_plan: Any = None
        self.fft_rows: tuple[tuple[int, ...], np.dtype] | None = None


class Cuda(Device):
    name = "cuda"
    chunk_samples = 4_000_000  # half an hour of CHB-MIT then makes 300 blocks, on each stream

    def __init__(self, cupy: Any, index: int) -> None:
        self.cupy = cupy
        self.index = index
        # Threads only borrow these. What a thread owned would be freed in a forked child, where
        # every call of CUDA fails.
        self._idle: list[_Workspace] = []
        self._borrowed: dict[int, _Workspace] = {}  # by thread
        self._compiling = threading.Lock()
        self._module = lru_cache(maxsize=None)(self._compile)
        self._kernel = lru_cache(maxsize=None)(self._find)
        self._constants = cached_arrays(self._send_constants)
        try:
            self._prove()
        except (BackendFailed, GpuFull, ArithmeticError) as error:
            cause = error.__cause__ or error
            raise BackendUnavailable(f"GPU {index} failed a test computation: {cause}") from error

    def _prove(self) -> None:
        """A device count says nothing of whether kernels compile and run."""
        samples = np.repeat(np.arange(101, dtype=np.int16), 2)[:-1]  # half the steps are repeats
        with self.scope():
            facts = self.empty((6, 1), np.float64)
            where = self.upload(samples), self.table(np.zeros(1, np.int64)), 1, samples.size
            self.launch("survey", samples.dtype, 1, *where, self.table(np.ones(1)), facts, 1)
            if (share := self.download(facts)[0, 0]) != 0.5:
                raise ArithmeticError(f"it gave {share} in place of 0.5")

    def abandon(self) -> None:
        """For a forked child, where freeing anything would fail and print a traceback.

        A reference that is never given back keeps it all alive, even while Python shuts down.
        """
        pools = self.cupy.get_default_memory_pool(), self.cupy.get_default_pinned_memory_pool()
        ctypes.pythonapi.Py_IncRef(ctypes.py_object((self, *pools)))

    def describe(self) -> str:
        name = self.cupy.cuda.runtime.getDeviceProperties(self.index)["name"].decode()
        return f"{name}, CuPy {self.cupy.__version__}"

    def workers(self) -> int:
        return min(max(count_cores() + 1, MIN_WORKERS), MAX_WORKERS)

    def batch_samples(self) -> int:
        with on_gpu(self.cupy, self.index):
            free = self.cupy.cuda.runtime.memGetInfo()[0]
            free += self.cupy.get_default_memory_pool().free_bytes()
        return max(1, min(free // (self.workers() * BYTES_PER_SAMPLE), 2**25))

    @contextmanager
    def scope(self) -> Iterator[None]:
        thread = threading.get_ident()
        with on_gpu(self.cupy, self.index):
            if thread in self._borrowed:
                yield
                return
            try:
                workspace = self._idle.pop()
            except IndexError:
                workspace = _Workspace(self.cupy.cuda.Stream(non_blocking=True))
            self._borrowed[thread] = workspace
            try:
                with workspace.stream:
                    yield
            finally:
                del self._borrowed[thread]
                workspace.stream.synchronize()
                workspace.constants.clear()
                self._idle.append(workspace)

    @property
    def _workspace(self) -> _Workspace:
        return self._borrowed[threading.get_ident()]

    def _stage(self, target: Array, fill: Callable[[np.ndarray], None]) -> None:
        workspace, size = self._workspace, target.shape[0] * target.dtype.itemsize
        if workspace.uploaded is not None:
            workspace.uploaded.synchronize()  # the last copy may still be reading the buffer
        if workspace.staging.size < size:
            try:
                memory = self.cupy.cuda.alloc_pinned_memory(size)
                workspace.staging = np.frombuffer(memory, np.uint8, size)
            except (RuntimeError, MemoryError):  # copies then overlap less, and are still right
                workspace.staging = np.empty(size, np.uint8)
        fill(staged := np.ndarray(target.shape, target.dtype, workspace.staging))
        target.set(staged, stream=workspace.stream)
        workspace.uploaded = workspace.stream.record()

    def receive(self, size: int, dtype: DTypeLike, fill: Callable[[np.ndarray], None]) -> Array:
        self._stage(array := self.empty((size,), dtype), fill)
        return array

    def upload(self, samples: np.ndarray) -> Array:
        array, flat = self.empty((samples.size,), samples.dtype), samples.reshape(-1)
        most = MAX_STAGED_BYTES // samples.itemsize
        for at in range(0, samples.size, most):
            self._stage(array[at : at + most], partial(np.copyto, src=flat[at : at + most]))
        return array.reshape(samples.shape)

    def download(self, array: Array) -> np.ndarray:
        return self.cupy.asnumpy(array, stream=self._workspace.stream, blocking=True)

    def warps(self, kernel: str) -> int:
        return signatures(np.dtype(np.int16))[kernel].warps

    def lanes(self, itemsize: int) -> int:
        return WARP

    def slots(self, teams: int) -> int:
        return teams

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        return self.cupy.empty(shape, dtype)

    def table(self, values: np.ndarray) -> Array:
        return self.cupy.asarray(np.ascontiguousarray(values))

    def constants(
        self, make: Callable[..., tuple[np.ndarray, ...]], *key: Any
    ) -> tuple[Array, ...]:
        self._workspace.constants.append(arrays := self._constants(make, *key))
        return arrays

    def _send_constants(self, make: Callable[..., Any], *key: Any) -> tuple[Array, ...]:
        arrays = tuple(self.table(array) for array in make(*key))
        self._workspace.stream.synchronize()  # other threads' streams will read them
        return arrays

    def rfft(self, rows: Array, out: Array) -> None:
        workspace = self._workspace
        if workspace.fft_rows != (rows.shape, rows.dtype):
            workspace.fft_plan = workspace.fft_rows = None  # frees its memory first
            workspace.fft_plan = self._plan_fft(rows)
            workspace.fft_rows = rows.shape, rows.dtype
        pairs = out.view(np.result_type(out.dtype, np.complex64))
        workspace.fft_plan.fft(rows, pairs, self.cupy.cuda.cufft.CUFFT_FORWARD)

    def _plan_fft(self, rows: Array) -> Any:
        make = partial(import_module("cupyx.scipy.fft").get_fft_plan, axes=1, value_type="R2C")
        try:
            return make(rows)
        except RuntimeError as error:
            if getattr(error, "result", None) != CUFFT_ALLOC_FAILED:
                raise
            make(rows[:1])  # fails as well, unless a smaller batch would help
            raise GpuFull(f"GPU {self.index}: {error}") from error

    def _compile(self, sample: np.dtype) -> Any:
        return self.cupy.RawModule(code=cuda_source(sample), options=OPTIONS)

    def _find(self, kernel: str, sample: np.dtype) -> Any:
        with self._compiling:
            return self._module(sample).get_function(kernel)

    def launch(
        self, kernel: str, sample: np.dtype, teams: int, *args: Any, windows_per_team: int = 0
    ) -> None:
        warps, parameters = signatures(sample)[kernel]
        if len(args) != len(parameters):
            raise TypeError(f"{kernel} takes {len(parameters)} arguments, not {len(args)}")
        checked = tuple(self._check(kernel, *pair) for pair in zip(parameters, args, strict=True))
        if teams > 0:  # CuPy would run one block
            self._kernel(kernel, sample)((teams,), (WARP, warps), checked)

    def _check(self, kernel: str, parameter: Parameter, value: Any) -> Any:
        """CuPy checks nothing: it passes bare pointers, and Python's numbers as 64 bits."""
        if parameter.is_array:
            on_device = isinstance(value, self.cupy.ndarray)
            if on_device and value.dtype == parameter.dtype and value.flags.c_contiguous:
                return value
        elif isinstance(value, numbers.Real if parameter.dtype.kind == "f" else numbers.Integral):
            exact = float(value) if parameter.dtype.kind == "f" else int(value)  # type: ignore[call-overload]
            return parameter.dtype.type(exact)  # raises if it does not fit
        kind = "a contiguous device array" if parameter.is_array else "a number"
        raise TypeError(f"{kernel}: {parameter.name} must be {kind} of type {parameter.dtype}")
