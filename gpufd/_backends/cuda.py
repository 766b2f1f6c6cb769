"""The kernels on an NVIDIA GPU, through CuPy.

Each worker thread has a stream and a pinned buffer of its own, and waits only for its own results.
So one batch is read or uploaded while another computes, with no scheduling code here.
"""

import numbers
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpufd._backends.base import Array, Device, cores
from gpufd._backends.source import OPTIONS, Parameter, cuda_source, signatures
from gpufd._errors import BackendFailed, BackendUnavailable

WARP = 32
FEWEST_WORKERS = 3  # one reading, one uploading, one computing
MOST_WORKERS = 12  # which read faster than PCIe carries
BYTES_PER_SAMPLE = 48  # a tile, RSE's running sums and the results, with room to spare
MOST_STAGED_BYTES = 2**26  # by each thread, since pinned memory is scarce

# By name, since they lie in modules that CuPy loads late.
CUDA_ERRORS = ("CUDARuntimeError", "CUDADriverError", "NVRTCError", "CompileException")


class _ThreadState(threading.local):
    def __init__(self) -> None:
        self.stream: Any = None
        self.depth = 0  # of scopes
        self.staging = np.empty(0, np.uint8)
        self.uploaded: Any = None
        # A launch keeps no reference to its arguments. That is safe for the stream's own arrays,
        # whose memory only later work on it can take, and not for those that threads share.
        self.constants: list[tuple[Array, ...]] = []


class Cuda(Device):
    name = "cuda"
    warps = 8
    chunk_samples = 4_000_000  # half an hour of CHB-MIT then makes 300 blocks, on each stream

    def __init__(self, cupy: Any, index: int) -> None:
        self.cupy = cupy
        self.index = index
        self._thread = _ThreadState()
        self._compiling = threading.Lock()
        self._module = lru_cache(maxsize=None)(self._compile)
        self._kernel = lru_cache(maxsize=None)(self._find)
        self._constants = lru_cache(maxsize=1024)(self._send_constants)
        try:
            self._prove()
        except Exception as error:  # drivers, NVRTC and CuPy each have their own kinds
            cause = error.__cause__ if isinstance(error, BackendFailed) else error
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

    def describe(self) -> str:
        name = self.cupy.cuda.runtime.getDeviceProperties(self.index)["name"].decode()
        return f"{name}, CuPy {self.cupy.__version__}"

    def workers(self) -> int:
        return min(max(cores() + 1, FEWEST_WORKERS), MOST_WORKERS)

    @contextmanager
    def _selected(self) -> Iterator[None]:
        try:
            with self.cupy.cuda.Device(self.index):
                yield
        except Exception as error:
            if type(error).__name__ in CUDA_ERRORS:
                raise BackendFailed(f"GPU {self.index} failed: {error}") from error
            raise

    def batch_samples(self) -> int:
        with self._selected():
            free = self.cupy.cuda.runtime.memGetInfo()[0]
            free += self.cupy.get_default_memory_pool().free_bytes()
        return max(1, min(free // (self.workers() * BYTES_PER_SAMPLE), 2**25))

    @contextmanager
    def scope(self) -> Iterator[None]:
        thread = self._thread
        with self._selected():
            if thread.stream is None:
                thread.stream = self.cupy.cuda.Stream(non_blocking=True)
            thread.depth += 1
            try:
                with thread.stream:
                    yield
            finally:
                thread.depth -= 1
                if not thread.depth:
                    thread.stream.synchronize()
                    thread.constants.clear()

    def _stage(self, target: Array, fill: Callable[[np.ndarray], None]) -> None:
        thread, size = self._thread, target.shape[0] * target.dtype.itemsize
        if thread.uploaded is not None:
            thread.uploaded.synchronize()  # the last copy may still be reading the buffer
        if thread.staging.size < size:
            try:
                memory = self.cupy.cuda.alloc_pinned_memory(size)
                thread.staging = np.frombuffer(memory, np.uint8, size)
            except (RuntimeError, MemoryError):  # copies then overlap less, and are still right
                thread.staging = np.empty(size, np.uint8)
        fill(staged := np.ndarray(target.shape, target.dtype, thread.staging))
        target.set(staged, stream=thread.stream)
        thread.uploaded = thread.stream.record()

    def receive(self, size: int, dtype: DTypeLike, fill: Callable[[np.ndarray], None]) -> Array:
        self._stage(array := self.empty((size,), dtype), fill)
        return array

    def upload(self, samples: np.ndarray) -> Array:
        array, flat = self.empty((samples.size,), samples.dtype), samples.reshape(-1)
        most = MOST_STAGED_BYTES // samples.itemsize
        for at in range(0, samples.size, most):
            self._stage(array[at : at + most], partial(np.copyto, src=flat[at : at + most]))
        return array.reshape(samples.shape)

    def download(self, array: Array) -> np.ndarray:
        return self.cupy.asnumpy(array, stream=self._thread.stream, blocking=True)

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
        self._thread.constants.append(arrays := self._constants(make, *key))
        return arrays

    def _send_constants(self, make: Callable[..., Any], *key: Any) -> tuple[Array, ...]:
        arrays = tuple(self.table(array) for array in make(*key))
        self._thread.stream.synchronize()  # other threads' streams will read them
        return arrays

    def rfft(self, rows: Array, room: Array) -> Array:
        return self.cupy.fft.rfft(rows).view(rows.dtype)

    def _compile(self, sample: np.dtype) -> Any:
        return self.cupy.RawModule(code=cuda_source(sample), options=OPTIONS)

    def _find(self, kernel: str, sample: np.dtype) -> Any:
        with self._compiling:
            return self._module(sample).get_function(kernel)

    def launch(
        self,
        kernel: str,
        sample: np.dtype,
        teams: int,
        *args: Any,
        warps: int = 0,
        windows_per_team: int = 0,
    ) -> None:
        parameters = signatures(sample)[kernel]
        if len(args) != len(parameters):
            raise TypeError(f"{kernel} takes {len(parameters)} arguments, not {len(args)}")
        checked = tuple(self._check(kernel, *pair) for pair in zip(parameters, args, strict=True))
        if teams > 0:  # CuPy would run one block
            self._kernel(kernel, sample)((teams,), (WARP, warps or self.warps), checked)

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
