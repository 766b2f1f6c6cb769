"""The part of CuPy that gpufd uses, as unhelpful as a real device.

Work is queued on its stream and happens only when something waits for it, new memory holds garbage,
and device arrays do not convert to NumPy. Memory and streams belong to one of several devices, a
launch does not keep its arrays alive, and nothing works after a fork. `calls` notes every call, so
that a test can hold it against CuPy's own signatures.
"""

import ctypes
import functools
import itertools
import math
import os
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
        devices=1,
        opened=set(),  # the devices on which this process has made a context
        broken=set(),  # those that cannot be opened
        launches_left=math.inf,  # until a device is lost
        pinned_capacity=math.inf,
        process=None,
        null_streams={},
    )


reset()


class DeviceFault(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    pass


def _initialize():
    state.process = state.process or os.getpid()
    if state.process != os.getpid():
        raise CUDARuntimeError("cudaErrorInitializationError: initialization error")


def _selected():
    return vars(_this_thread).setdefault("devices", [0])


def _context():
    """The current device, which is opened."""
    _initialize()
    if (device := _selected()[-1]) in state.broken:
        raise CUDARuntimeError("cudaErrorDevicesUnavailable: device(s) is/are busy or unavailable")
    if state.launches_left < 0:
        raise CUDARuntimeError("cudaErrorLaunchFailure: unspecified launch failure")
    state.opened.add(device)
    return device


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
        self.queue, self.device = deque(), _context()

    @like("cuda.Stream.__enter__")
    def __enter__(self):
        if self.device != _context():
            raise DeviceFault("the stream is of another device")
        _streams().append(self)

    def __exit__(self, *_):
        _this_thread.streams[self.device].pop()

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


def _streams():
    """Each device has its own current stream, and starts with its null stream."""
    device = _context()
    if device not in state.null_streams:
        state.null_streams[device] = object.__new__(Stream)
        vars(state.null_streams[device]).update(queue=deque(), device=device)
    stacks = vars(_this_thread).setdefault("streams", {})
    own = stacks.setdefault(device, [None])
    own[0] = state.null_streams[device]
    return own


def _enqueue(work, *arrays, stream=None):
    stream = stream or _streams()[-1]
    blocks = [array.owner.block for array in arrays]
    if {stream.device, *(block.device for block in blocks)} != {_context()}:
        raise DeviceFault("the memory or stream is of another device")

    def checked():
        # A freed block goes back to its stream's pool, and only that stream's work keeps in order.
        if any(block.freed and block.stream is not stream for block in blocks):
            raise DeviceFault("its memory was freed while it was queued")
        work()

    stream.queue.append(checked)


class Device:
    @like("cuda.Device")
    def __init__(self, device):
        self.id = device

    @like("cuda.Device.__enter__")
    def __enter__(self):
        _initialize()
        if not 0 <= self.id < state.devices:
            raise CUDARuntimeError("cudaErrorInvalidDevice: invalid device ordinal")
        _selected().append(self.id)

    def __exit__(self, *_):
        _selected().pop()


class _Owner:
    """What an array and its views hold, and queued work does not."""

    def __init__(self, size):
        self.block = SimpleNamespace(device=_context(), stream=_streams()[-1], freed=False)
        state.used.add(claim := (id(self), size))
        weakref.finalize(self, state.used.discard, claim)
        weakref.finalize(self, setattr, self.block, "freed", True)


class ndarray:
    def __init__(self, memory, owner):
        self.memory, self.owner, self.device = memory, owner, SimpleNamespace(id=owner.block.device)
        self.shape, self.dtype, self.ndim = memory.shape, memory.dtype, memory.ndim
        self.flags = SimpleNamespace(c_contiguous=memory.flags.c_contiguous)

    def __array__(self, *_, **__):
        raise TypeError("a device array does not convert implicitly")

    def __getitem__(self, where):
        return ndarray(self.memory[where], self.owner)

    def __setitem__(self, where, other):
        _enqueue(functools.partial(np.copyto, self.memory[where], other.memory), self, other)

    @like("ndarray.reshape")
    def reshape(self, *shape):
        return ndarray(self.memory.reshape(*shape, copy=False), self.owner)

    @like("ndarray.view")
    def view(self, dtype):
        return ndarray(self.memory.view(dtype), self.owner)

    @like("ndarray.set")
    def set(self, arr, stream=None):
        assert (arr.shape, arr.dtype) == (self.shape, self.dtype)
        pinned = _is_pinned(arr)
        state.uploads.append(
            SimpleNamespace(dtype=arr.dtype, size=arr.size, pinned=pinned, stream=stream)
        )
        copy = functools.partial(np.copyto, self.memory, arr if pinned else arr.copy())
        _enqueue(copy, self, stream=stream)


class _Pinned(bytearray):
    pass


def _is_pinned(array):
    while isinstance(array, (np.ndarray, memoryview)):
        array = array.base if isinstance(array, np.ndarray) else array.obj
    return isinstance(array, _Pinned)


def _alloc_pinned_memory(size):
    _context()
    if size > state.pinned_capacity:
        raise CUDARuntimeError("cudaErrorMemoryAllocation: out of memory")
    return _Pinned(size)


def _free_memory():
    _context()
    return state.capacity - sum(size for _, size in state.used.copy())


@like("empty")
def empty(shape, dtype):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    if size > _free_memory():
        state.refusals += 1
        raise OutOfMemoryError(size)
    memory = np.empty(size + 2 * RED_ZONE, np.uint8)
    memory[RED_ZONE:-RED_ZONE] = GARBAGE
    return ndarray(memory[RED_ZONE:-RED_ZONE].view(dtype).reshape(shape), _Owner(size))


@like("asarray")
def asarray(a):
    fortran = a.flags.f_contiguous and not a.flags.c_contiguous  # which CuPy keeps
    array = empty(a.shape[::-1] if fortran else a.shape, a.dtype)
    array = ndarray(array.memory.T, array.owner) if fortran else array
    _enqueue(functools.partial(np.copyto, array.memory, a.copy()), array)
    return array


@like("asnumpy")
def asnumpy(a, stream=None, blocking=True):
    assert blocking
    with Device(a.device.id):
        (stream or _streams()[-1]).drain()
    state.downloads.append(a.memory.size)
    return a.memory.copy()


@like("ascontiguousarray")
def ascontiguousarray(a, dtype=None):
    if a.flags.c_contiguous and (dtype is None or dtype == a.dtype):
        return a
    copy = empty(a.shape, dtype or a.dtype)
    _enqueue(functools.partial(np.copyto, copy.memory, a.memory, casting="unsafe"), copy, a)
    return copy


@like("moveaxis")
def moveaxis(a, source, destination):
    return ndarray(np.moveaxis(a.memory, source, destination), a.owner)


@like("fft.rfft")
def _rfft(a):
    out = empty((*a.shape[:-1], a.shape[-1] // 2 + 1), np.result_type(a.dtype, np.complex64))
    _enqueue(
        functools.partial(np.errstate(all="ignore")(np.fft.rfft), a.memory, out=out.memory), a, out
    )
    return out


fft = SimpleNamespace(rfft=_rfft)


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
        state.launches_left -= 1
        device = _context()

        def run():
            pointers = np.array([value.ctypes.data for value in values], np.uintp)
            bounds = np.array([np.lib.array_utils.byte_bounds(a) for a in arrays], np.uintp)
            state.launches.append(
                SimpleNamespace(kernel=self.name, blocks=blocks, warps=height, device=device)
            )
            shape = max(blocks, 1), width, height
            fault = self.run(
                self.thread, pointers.ctypes, *shape, bounds.ctypes, len(arrays), next(state.orders)
            )
            if fault:
                raise DeviceFault(f"{self.name}: {fault.decode()}")

        _enqueue(run, *(a for a in args if isinstance(a, ndarray)))


class _Pool:
    @like("cuda.MemoryPool.free_bytes")
    def free_bytes(self):
        return 0


get_default_memory_pool = like("get_default_memory_pool")(lambda: _Pool())

cuda = SimpleNamespace(
    Stream=Stream,
    Event=Event,
    Device=Device,
    alloc_pinned_memory=like("cuda.alloc_pinned_memory")(_alloc_pinned_memory),
    get_current_stream=like("cuda.get_current_stream")(lambda: _streams()[-1]),
    # Its clock counts launches, one millisecond each.
    get_elapsed_time=like("cuda.get_elapsed_time")(lambda start, stop: stop.time - start.time),
    runtime=SimpleNamespace(
        getDeviceCount=like("cuda.runtime.getDeviceCount")(lambda: _initialize() or state.devices),
        getDevice=like("cuda.runtime.getDevice")(lambda: _initialize() or _selected()[-1]),
        getDeviceProperties=like("cuda.runtime.getDeviceProperties")(
            lambda device: {"name": b"host stand-in"}
        ),
        memGetInfo=like("cuda.runtime.memGetInfo")(
            lambda: (state.reported_free or _free_memory(), state.capacity)
        ),
    ),
)
