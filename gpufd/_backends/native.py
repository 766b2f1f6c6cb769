"""The backend that runs the kernels as compiled for this CPU's vector instructions."""

import math
import threading
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from gpufd._backends.base import (
    CACHE_LINE,
    Device,
    Fill,
    KernelArgument,
    MakeTables,
    allocate_aligned,
)
from gpufd._backends.library import VECTOR_BYTES, Launch, Library, choose_instructions
from gpufd._utils.arithmetic import round_up
from gpufd._utils.caching import cached_arrays

MAX_ARENA_BYTES = 64 * 2**20  # for each thread
MAX_CACHED_VIEWS = 1024

Operation = Launch | Callable[[], None]  # a kernel, or a function such as an FFT


class _Arena(threading.local):
    """Memory that a thread uses again for every batch, since fresh pages cost more than kernels.

    It is a stack. Entering it begins a scope, and leaving it frees all that the scope took.
    """

    def __init__(self) -> None:
        self.memory = allocate_aligned(0)
        self.used = 0  # bytes
        self.peak = 0  # the most bytes ever in use, to which the memory grows between batches
        self.scope_starts: list[int] = []
        # Each batch asks for the same arrays. This maps (start, shape, dtype) to (array, end).
        self.views: dict[object, tuple[np.ndarray, int]] = {}

    def __enter__(self) -> None:
        """Begin a scope. If no other is open, first renew memory that is too small or cluttered."""
        is_unused = not self.scope_starts
        if is_unused and (self.peak > self.memory.size or len(self.views) > MAX_CACHED_VIEWS):
            self.memory = allocate_aligned(self.peak)
            self.views = {}
        self.scope_starts.append(self.used)

    def __exit__(self, *_: object) -> None:
        """Give back all that was allocated since the matching `__enter__`."""
        self.used = self.scope_starts.pop()

    def take(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """Return an array from the arena, or a new one outside a scope or if there is no room."""
        start = self.used
        if self.scope_starts and (cached := self.views.get((start, shape, dtype))):
            array, self.used = cached
            return array
        n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
        end = start + round_up(n_bytes, CACHE_LINE)
        if self.scope_starts and end <= MAX_ARENA_BYTES:
            # Count the bytes even if the memory is too small for them, so that it grows to fit.
            self.used = end
            self.peak = max(self.peak, end)
            if end <= self.memory.size:
                array = np.ndarray(shape, dtype, self.memory, start)
                self.views[start, shape, dtype] = (array, end)
                return array
        return np.ndarray(shape, dtype, allocate_aligned(n_bytes))


class _Queue(threading.local):
    """A context that collects a thread's operations, and runs them together when it ends."""

    def __init__(self, run: Callable[[list[Operation]], None]) -> None:
        self.run = run
        self.operations: list[Operation] | None = None  # None outside the context

    def __enter__(self) -> list[Operation]:
        self.operations = []
        return self.operations

    def __exit__(self, error_type: object, *_: object) -> None:
        """Stop collecting, and run the operations unless the context ended in an error."""
        operations = self.operations
        self.operations = None
        if operations and not error_type:
            self.run(operations)


@cached_arrays
def _get_cached_constants(make: MakeTables, *key: object) -> tuple[np.ndarray, ...]:
    """Return the arrays of make(*key), contiguous. They are made once and shared by threads."""
    return tuple(np.ascontiguousarray(array) for array in make(*key))


class Native(Device):
    """The CPU as a device. A lane is an element of a SIMD vector, and a team is one warp."""

    name = "native"
    is_cpu = True

    def __init__(self, instructions: str | None = None) -> None:
        self.instructions = choose_instructions(instructions)
        self._library = Library(self.instructions)
        self._arena = _Arena()
        self._queue = _Queue(self.run)

    def run(self, operations: list[Operation]) -> None:
        """Run the launches that take turns on the tiles, and then all else in its order.

        The former are those that have a `windows_per_team`. The library keeps to the same order,
        so it is given the whole list if that has only launches.
        """
        launches = [operation for operation in operations if isinstance(operation, Launch)]
        if len(launches) == len(operations):
            self._library.run(launches)
            return
        self._library.run([launch for launch in launches if launch.windows_per_team])
        for operation in operations:
            if not isinstance(operation, Launch):
                operation()
            elif not operation.windows_per_team:
                self._library.run([operation])

    def bind(self, operations: list[Operation]) -> Callable[[], None]:
        """Return a function that runs these operations, with all preparation done beforehand."""
        launches = [operation for operation in operations if isinstance(operation, Launch)]
        if len(launches) == len(operations):
            return self._library.bind(launches)
        return partial(self.run, operations)

    def describe(self) -> str:
        return f"{self.instructions} instructions, {self.workers()} threads"

    def batch_samples(self) -> int:
        """Return how many samples a batch of windows should hold."""
        return 2**21  # enough to repay the time in Python, and few enough to share among threads

    def launch_samples(self) -> int:
        return 2**25  # tiles take their turns, so a large launch needs room only for its results

    def scope(self) -> _Arena:
        """Return a context at whose end the arrays from `empty` are given back for reuse."""
        return self._arena

    def warps(self, kernel: str) -> int:
        """Return 1, since on a CPU one thread runs a whole team."""
        return 1

    def lanes(self, itemsize: int) -> int:
        """Return how many values of this many bytes fit in one of the CPU's vectors."""
        return VECTOR_BYTES[self.instructions] // itemsize

    def slots(self, teams: int) -> int:
        """Return 1, since a thread runs its teams in turn and they can share scratch memory."""
        return 1

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        """Return an uninitialised array, which is valid until the current `scope` ends."""
        return self._arena.take(shape, dtype)

    def receive(self, size: int, dtype: DTypeLike, fill: Fill) -> np.ndarray:
        """Return a new flat array, whose contents `fill` writes."""
        samples = self.empty((size,), dtype)
        fill(samples)
        return samples

    def table(self, values: np.ndarray) -> np.ndarray:
        """Return a small array as it is, since the CPU's kernels need no upload."""
        return values

    def constants(self, make: MakeTables, *key: object) -> tuple[np.ndarray, ...]:
        """Return the arrays of make(*key), cached for all threads' later batches."""
        return _get_cached_constants(make, *key)

    def gathering(self) -> _Queue:
        """Return a context that queues launches, to run them all on one tile before the next."""
        return self._queue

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
        """Check the arguments at once, and run the kernel now or when the gathering ends."""
        self._submit(self._library.prepare(kernel, sample, teams, windows_per_team, arguments))

    def rfft(self, rows: np.ndarray, out: np.ndarray) -> None:
        """Queue each row's FFT. `out` gets the real and imaginary parts interleaved."""
        from scipy import fft

        self._submit(lambda: np.copyto(out, fft.rfft(rows).view(rows.dtype)))

    def _submit(self, operation: Operation) -> None:
        """Queue an operation if launches are being gathered, and otherwise run it."""
        queued = self._queue.operations
        if queued is None:
            self.run([operation])
        else:
            queued.append(operation)
