"""The kernels, compiled for this CPU's vector instructions."""

import math
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpufd._backends.base import CACHE_LINE, Device, aligned_bytes
from gpufd._backends.library import VECTOR_BYTES, Launch, Library, chosen_instructions
from gpufd._utils.caching import cached_arrays

MAX_KEPT_BYTES = 64 * 2**20  # by each thread


class _Workspace(threading.local):
    """Memory that a thread uses again for every batch, since fresh pages cost more than kernels."""

    def __init__(self) -> None:
        self.memory = aligned_bytes(0)
        self.used = self.wanted = 0
        self.marks: list[int] = []
        self.views: dict[Any, tuple[np.ndarray, int]] = {}  # each batch asks for the same ones

    def __enter__(self) -> None:
        if not self.marks and (self.wanted > self.memory.size or len(self.views) > 1024):
            self.memory, self.views = aligned_bytes(self.wanted), {}
        self.marks.append(self.used)

    def __exit__(self, *_: object) -> None:
        self.used = self.marks.pop()

    def take(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        start = self.used
        if self.marks and (known := self.views.get((start, shape, dtype))):
            array, self.used = known
            return array
        size = math.prod(shape) * np.dtype(dtype).itemsize
        end = start + size + -size % CACHE_LINE
        if self.marks and end <= MAX_KEPT_BYTES:
            self.used, self.wanted = end, max(self.wanted, end)
            if end <= self.memory.size:
                array = np.ndarray(shape, dtype, self.memory, start)
                self.views[start, shape, dtype] = array, end
                return array
        return np.ndarray(shape, dtype, aligned_bytes(size))


class _Queue(threading.local):
    """A thread's launches, which kernels/cpu/library.cpp then runs together."""

    def __init__(self, run: Callable[[list[Any]], None]) -> None:
        self.run = run
        self.steps: list[Any] | None = None

    def __enter__(self) -> list[Any]:
        self.steps = []
        return self.steps

    def __exit__(self, failure: object, *_: object) -> None:
        steps, self.steps = self.steps, None
        if steps and not failure:
            self.run(steps)


@cached_arrays
def _constants(make: Callable[..., tuple[np.ndarray, ...]], *key: Any) -> tuple[np.ndarray, ...]:
    return tuple(np.ascontiguousarray(array) for array in make(*key))


class Native(Device):
    name = "native"

    def __init__(self, instructions: str | None = None) -> None:
        self.instructions = chosen_instructions(instructions)
        self._library = Library(self.instructions)
        self._workspace, self._queue = _Workspace(), _Queue(self.run)

    def run(self, steps: list[Launch | Callable[[], None]]) -> None:
        """Launches, and among them functions, which wait for all that take turns on the tiles."""
        launches = [step for step in steps if isinstance(step, Launch)]
        if len(launches) == len(steps):
            return self._library.run(launches)
        self._library.run([launch for launch in launches if launch.windows_per_team])
        for step in steps:
            if not isinstance(step, Launch):
                step()
            elif not step.windows_per_team:
                self._library.run([step])

    def repeatable(self, steps: list[Any]) -> Callable[[], None]:
        """As `run`, with all that can be done beforehand done once."""
        if all(isinstance(step, Launch) for step in steps):
            return self._library.joined(steps)
        return partial(self.run, steps)

    def describe(self) -> str:
        return f"{self.instructions} instructions, {self.workers()} threads"

    def batch_samples(self) -> int:
        return 2**21  # enough to repay the Python, and few enough to share among threads

    def launch_samples(self) -> int:
        return 2**25  # tiles take their turns, so a large launch needs room only for its results

    def scope(self) -> _Workspace:
        return self._workspace

    def warps(self, kernel: str) -> int:
        return 1

    def lanes(self, itemsize: int) -> int:
        return VECTOR_BYTES[self.instructions] // itemsize

    def slots(self, teams: int) -> int:
        return 1

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
        return self._workspace.take(shape, dtype)

    def receive(self, size: int, dtype: DTypeLike, fill: Callable[[np.ndarray], None]) -> Any:
        fill(samples := self.empty((size,), dtype))
        return samples

    def table(self, values: np.ndarray) -> np.ndarray:
        return values

    def constants(self, make: Callable[..., tuple[np.ndarray, ...]], *key: Any) -> tuple[Any, ...]:
        return _constants(make, *key)

    def gathering(self) -> _Queue:
        return self._queue

    def launch(
        self, kernel: str, sample: np.dtype, teams: int, *args: Any, windows_per_team: int = 0
    ) -> None:
        self._queued(self._library.prepare(kernel, sample, teams, windows_per_team, args))

    def rfft(self, rows: np.ndarray, out: np.ndarray) -> None:
        from scipy import fft

        self._queued(lambda: np.copyto(out, fft.rfft(rows).view(rows.dtype)))

    def _queued(self, step: Launch | Callable[[], None]) -> None:
        if (steps := self._queue.steps) is None:
            self.run([step])
        else:
            steps.append(step)
