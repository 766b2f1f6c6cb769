"""The part of CuPy that gpufd uses, as unhelpful as a real device.

Work is queued on its stream and happens only when something waits for it, new memory holds garbage,
and device arrays do not convert to NumPy. `calls` notes every call, so that a test can hold it
against CuPy's own signatures.
"""

import ctypes
import functools
import itertools
import threading
import weakref
from collections import deque
from types import SimpleNamespace

import numpy as np

from tests.stand_in.compiler import build

__version__ = "stand-in"

FORWARDS, BACKWARDS, SHUFFLED = range(3)
RED_ZONE = 2**16
GARBAGE = 0x7F  # a huge number in every type, where NaN could slip through a comparison

functions, calls = set(), set()
_device = threading.RLock()
_this_thread = threading.local()
state = SimpleNamespace()


def reset():
    vars(state).update(
        orders=itertools.cycle([FORWARDS, BACKWARDS, SHUFFLED]),
        capacity=2**33,
        reported_free=None,
        used=set(),
        refusals=0,
        uploads=[],
        downloads=[],
        launches=[],
    )


reset()


class DeviceFault(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


def like(path):
    """Marks the twin of a CuPy function."""

    def mark(function):
        @functools.wraps(function)
        def noted(*args, **keywords):
            constructor = function.__name__ == "__init__"
            calls.add((path, len(args) - constructor, tuple(keywords)))
            return function(*args, **keywords)

        functions.add(path)
        return noted

    return mark


class Stream:
    @like("cuda.Stream")
    def __init__(self, non_blocking=False):
        self.queue = deque()

    @like("cuda.Stream.__enter__")
    def __enter__(self):
        _streams().append(self)

    def __exit__(self, *_):
        _streams().pop()

    @like("cuda.Stream.synchronize")
    def synchronize(self):
        self.drain()

    def drain(self, until=None):
        with _device:
            while self.queue and not (until and until.time is not None):
                self.queue.popleft()()

    @like("cuda.Stream.record")
    def record(self, event=None):
        event = event or Event()
        event.stream = self
        self.queue.append(lambda: setattr(event, "time", len(state.launches)))
        return event


class Event:
    @like("cuda.Event")
    def __init__(self):
        self.time = None

    @like("cuda.Event.synchronize")
    def synchronize(self):
        self.stream.drain(until=self)


_null_stream = Stream()


def _streams():
    return vars(_this_thread).setdefault("streams", [_null_stream])


def _enqueue(work):
    _streams()[-1].queue.append(work)


class Device:
    @like("cuda.Device")
    def __init__(self, device):
        self.id = device

    @like("cuda.Device.__enter__")
    def __enter__(self):
        pass

    def __exit__(self, *_):
        pass


class ndarray:
    device = SimpleNamespace(id=0)

    def __init__(self, memory):
        self.memory = memory
        self.shape, self.dtype, self.ndim = memory.shape, memory.dtype, memory.ndim
        self.flags = SimpleNamespace(c_contiguous=memory.flags.c_contiguous)

    def __array__(self, *_, **__):
        raise TypeError("a device array does not convert implicitly")

    def __getitem__(self, where):
        return ndarray(self.memory[where])

    def __setitem__(self, where, other):
        _enqueue(lambda: np.copyto(self.memory[where], other.memory))

    @like("ndarray.reshape")
    def reshape(self, *shape):
        return ndarray(self.memory.reshape(*shape, copy=False))

    @like("ndarray.set")
    def set(self, arr, stream=None):
        assert (arr.shape, arr.dtype) == (self.shape, self.dtype)
        state.uploads.append(
            SimpleNamespace(dtype=arr.dtype, size=arr.size, pinned=_is_pinned(arr), stream=stream)
        )
        stream.queue.append(lambda: np.copyto(self.memory, arr))


class _Pinned(bytearray):
    pass


def _is_pinned(array):
    while isinstance(array, (np.ndarray, memoryview)):
        array = array.base if isinstance(array, np.ndarray) else array.obj
    return isinstance(array, _Pinned)


def _free_memory():
    return state.capacity - sum(size for _, size in state.used.copy())


@like("empty")
def empty(shape, dtype):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if size > _free_memory():
        state.refusals += 1
        raise OutOfMemoryError(size)
    memory = np.empty(size + 2 * RED_ZONE, np.uint8)
    memory[RED_ZONE:-RED_ZONE] = GARBAGE
    state.used.add(claim := (id(memory), size))
    weakref.finalize(memory, state.used.discard, claim)
    return ndarray(memory[RED_ZONE:-RED_ZONE].view(dtype).reshape(shape))


@like("asarray")
def asarray(a):
    fortran = a.flags.f_contiguous and not a.flags.c_contiguous  # which CuPy keeps
    memory = empty(a.shape[::-1], a.dtype).memory.T if fortran else empty(a.shape, a.dtype).memory
    _enqueue(functools.partial(np.copyto, memory, a.copy()))
    return ndarray(memory)


@like("asnumpy")
def asnumpy(a, stream=None, blocking=True):
    assert blocking
    (stream or _streams()[-1]).drain()
    state.downloads.append(a.memory.size)
    return a.memory.copy()


@like("ascontiguousarray")
def ascontiguousarray(a, dtype=None):
    if a.flags.c_contiguous and (dtype is None or dtype == a.dtype):
        return a
    copy = empty(a.shape, dtype or a.dtype)
    _enqueue(lambda: np.copyto(copy.memory, a.memory, casting="unsafe"))
    return copy


@like("moveaxis")
def moveaxis(a, source, destination):
    return ndarray(np.moveaxis(a.memory, source, destination))


def _as_cupy_passes(argument):
    """The type's code as device.h writes it, and the bytes."""
    if isinstance(argument, ndarray):
        code, value = argument.dtype.char.upper(), np.array(argument.memory.ctypes.data, np.uintp)
    else:
        assert np.size(argument) == 1, "a host array cannot be passed"
        value = np.array(argument)  # a Python int becomes 64 bits, and a float a double
        code = value.dtype.char
    return {"l": "q", "L": "Q"}.get(code, code), value


class RawModule:
    @like("RawModule")
    def __init__(self, code, options):
        self.library = build(code)

    @like("RawModule.get_function")
    def get_function(self, name):
        return RawKernel(self.library, name)


class RawKernel:
    def __init__(self, library, name):
        self.name, self.thread, self.run = name, library[f"{name}_thread"], library["run_grid"]
        types = library[f"{name}_types"]
        types.restype = self.run.restype = ctypes.c_char_p
        self.types = types().decode()

    @like("RawKernel.__call__")
    def __call__(self, grid, block, args):
        codes, values = zip(*map(_as_cupy_passes, args), strict=True)
        if "".join(codes) != self.types:
            raise DeviceFault(f"{self.name} takes the types {self.types}, not {''.join(codes)}")
        ((blocks,), (width, height)) = grid, block
        arrays = [a.memory for a in args if isinstance(a, ndarray)]

        def run():
            pointers = np.array([value.ctypes.data for value in values], np.uintp)
            bounds = np.array([np.lib.array_utils.byte_bounds(a) for a in arrays], np.uintp)
            state.launches.append(SimpleNamespace(kernel=self.name, blocks=blocks, warps=height))
            shape = max(blocks, 1), width, height
            fault = self.run(
                self.thread, pointers.ctypes, *shape, bounds.ctypes, len(arrays), next(state.orders)
            )
            if fault:
                raise DeviceFault(f"{self.name}: {fault.decode()}")

        _enqueue(run)


class _Pool:
    @like("cuda.MemoryPool.free_bytes")
    def free_bytes(self):
        return 0


get_default_memory_pool = like("get_default_memory_pool")(lambda: _Pool())

cuda = SimpleNamespace(
    Stream=Stream,
    Event=Event,
    Device=Device,
    alloc_pinned_memory=like("cuda.alloc_pinned_memory")(lambda size: _Pinned(size)),
    get_current_stream=like("cuda.get_current_stream")(lambda: _streams()[-1]),
    # Its clock counts launches, one millisecond each.
    get_elapsed_time=like("cuda.get_elapsed_time")(lambda start, stop: stop.time - start.time),
    runtime=SimpleNamespace(
        getDeviceCount=like("cuda.runtime.getDeviceCount")(lambda: 1),
        getDeviceProperties=like("cuda.runtime.getDeviceProperties")(
            lambda device: {"name": b"host stand-in"}
        ),
        memGetInfo=like("cuda.runtime.memGetInfo")(
            lambda: (state.reported_free or _free_memory(), state.capacity)
        ),
    ),
)
