"""The kernels on an NVIDIA GPU, through CuPy.

Each worker thread has a stream and a pinned buffer of its own, and waits only for its own results.
So one batch is uploaded while another computes, with no scheduling code here.
"""

import numbers
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpufd._backends.base import Array, BackendUnavailable, Device
from gpufd._backends.source import OPTIONS, Parameter, cuda_source, signatures

WARP = 32
WORKERS = 3  # one reading, one uploading, one computing
BYTES_PER_SAMPLE = 48  # a tile, RSE's running sums and the results, with room to spare


class _ThreadState(threading.local):
    stream: Any = None
    pinned = np.empty(0, np.uint8)
    uploaded: Any = None


class Cuda(Device):
    name = "cuda"
    parts = 8
    chunk_samples = 24_000_000  # an hour of CHB-MIT, enough windows to fill a device

    def __init__(self, cupy: Any, index: int) -> None:
        self.cupy = cupy
        self.index = index
        self._thread = _ThreadState()
        self._compiling = threading.Lock()
        self._module = lru_cache(maxsize=None)(self._compile)
        self._kernel = lru_cache(maxsize=None)(self._find)
        self._constants = lru_cache(maxsize=256)(self._send_constants)
        try:
            self._prove()
        except Exception as error:  # drivers, NVRTC and CuPy each have their own kinds
            raise BackendUnavailable(f"GPU {index} failed a test computation: {error}") from error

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
        return WORKERS

    def batch_samples(self) -> int:
        with self.cupy.cuda.Device(self.index):
            free = self.cupy.cuda.runtime.memGetInfo()[0]
            free += self.cupy.get_default_memory_pool().free_bytes()
        return max(1, min(free // (WORKERS * BYTES_PER_SAMPLE), 2**26))

    @contextmanager
    def scope(self) -> Iterator[None]:
        with self.cupy.cuda.Device(self.index):
            if self._thread.stream is None:
                self._thread.stream = self.cupy.cuda.Stream(non_blocking=True)
            with self._thread.stream:
                yield

    def upload(self, samples: np.ndarray) -> Array:
        thread = self._thread
        if thread.uploaded is not None:
            thread.uploaded.synchronize()  # the last copy may still be reading the buffer
        if thread.pinned.size < samples.nbytes:
            memory = self.cupy.cuda.alloc_pinned_memory(samples.nbytes)
            thread.pinned = np.frombuffer(memory, np.uint8, samples.nbytes)
        staged = np.ndarray(samples.shape, samples.dtype, thread.pinned)
        staged[...] = samples
        array = self.empty(samples.shape, samples.dtype)
        array.set(staged, stream=thread.stream)
        thread.uploaded = thread.stream.record()
        return array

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
        return self._constants(make, *key)

    def _send_constants(self, make: Callable[..., Any], *key: Any) -> tuple[Array, ...]:
        arrays = tuple(self.table(array) for array in make(*key))
        self._thread.stream.synchronize()  # other threads' streams will read them
        return arrays

    def _compile(self, sample: np.dtype) -> Any:
        return self.cupy.RawModule(code=cuda_source(sample), options=OPTIONS)

    def _find(self, kernel: str, sample: np.dtype) -> Any:
        with self._compiling:
            return self._module(sample).get_function(kernel)

    def launch(
        self, kernel: str, sample: np.dtype, teams: int, *args: Any, parts: int = 0, covers: int = 0
    ) -> None:
        parameters = signatures(sample)[kernel]
        if len(args) != len(parameters):
            raise TypeError(f"{kernel} takes {len(parameters)} arguments, not {len(args)}")
        checked = tuple(self._check(kernel, *pair) for pair in zip(parameters, args, strict=True))
        if teams > 0:  # CuPy would run one block
            self._kernel(kernel, sample)((teams,), (WARP, parts or self.parts), checked)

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
