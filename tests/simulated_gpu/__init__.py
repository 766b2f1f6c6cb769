"""The real CuPy on a simulated GPU.

CuPy, its pools and streams, and NVRTC are real. The driver, the device and cuFFT are simulated, by
an interpreter of the PTX that NVRTC emits. So it says nothing of ptxas, of a driver or of time.

The device stops, with a fault, at a race, an access outside the arrays that a kernel was given, a
read of memory that was never written, and a barrier or shuffle that some threads miss. Blocks run
in a random order, warps take random turns, and work waits on its stream until something needs it.
"""

import ctypes
import json
import os
import shutil
import sys
from collections import Counter, defaultdict
from contextlib import suppress
from importlib import import_module, metadata
from pathlib import Path
from types import SimpleNamespace

from tests.simulated_gpu.build import CACHE, build_once

CUPY = "14.3.0"  # the hook in `_redirect` rests on how this release reaches CUDA
SETTINGS_VARIABLE = "GPUFD_SIMULATED_GPU"
PLENTY = 2**33
MAX_DEVICES = 8

# device.h lists the same fields, and then those of REPORTS.
SETTINGS = {
    "devices": 1,
    "busy": 0,  # a bit for each device that another process holds
    "memory": PLENTY,  # bytes, on each device
    "reported_free": 0,  # unless 0, what a device claims to have free
    "pinned_memory": PLENTY,
    "launches_left": PLENTY,  # until the device is lost
    "fft_error": 0,  # what cuFFT answers to every plan
    "fft_samples": PLENTY,  # the most that cuFFT has memory for
    "longest_turn": 50,  # instructions of one warp, before another may have its turn
    "seed": 0,  # of those turns, and of the order of blocks
    "stops_at_races": True,
    "counts_sectors": False,  # which takes time
}
REPORTS = (
    "opened",  # a bit for each device on which this process has made a context
    "plans",  # of cuFFT, that exist
    "refusals",  # of memory
)


class Machine(ctypes.Structure):
    """The settings and reports, in the memory that the simulated device reads and writes."""

    _fields_ = [(name, ctypes.c_long) for name in (*SETTINGS, *REPORTS)]


def why_not():
    """Return the reason that the simulation cannot run here, or "" if it can."""
    if sys.platform != "linux" or not shutil.which("g++"):
        return "the simulated GPU needs Linux and g++"
    with suppress(OSError):
        ctypes.CDLL("libcuda.so.1")
        return "this machine has NVIDIA's driver, which the simulated GPU would hide"
    with suppress(metadata.PackageNotFoundError):
        if metadata.version("cupy-cuda12x") == CUPY:
            return ""
    return f"the simulated GPU needs CuPy {CUPY}: install the 'nvrtc' extra"


def environment(**settings):
    """Return the variables that give the simulated GPU to a new Python and its children."""
    here = Path(__file__).parent
    path = [here / "site", here.parents[1]]
    if inherited := os.environ.get("PYTHONPATH"):
        path.append(inherited)
    return {"PYTHONPATH": os.pathsep.join(map(str, path)), SETTINGS_VARIABLE: json.dumps(settings)}


def _redirect(library):
    """Make CuPy call the simulation in place of CUDA.

    CuPy takes CUDA's functions from the tables that cuda.bindings exports to Cython modules.
    """
    assert "cupy" not in sys.modules, "CuPy has already taken NVIDIA's own"
    for module in ("cuda.bindings.cyruntime", "cuda.bindings.cydriver"):
        for name, capsule in import_module(module).__pyx_capi__.items():
            if hasattr(library, name):
                ctypes.pythonapi.PyCapsule_SetPointer(ctypes.py_object(capsule), library[name])


class SimulatedGpu:
    """The controls and records of the simulation. It imports CuPy, so a process has only one."""

    def __init__(self, has_cufft=True, **settings):
        folder = build_once()
        library = ctypes.CDLL(folder / "libdevice.so")
        self._library = library
        library.take_records.restype = ctypes.c_char_p
        library.note_array.argtypes = ctypes.c_void_p, ctypes.c_size_t
        if has_cufft:
            ctypes.CDLL(folder / "libcufft.so")
        self.machine = Machine.in_dll(library, "machine")
        self.reset(**settings)

        os.environ["CUPY_COMPILE_WITH_PTX"] = "1"
        os.environ["CUPY_CACHE_DIR"] = str(CACHE / "ptx")
        os.environ["CUPY_ACCELERATORS"] = ""  # CUB comes as machine code
        _redirect(library)
        self.cupy = import_module("cupy")
        self.cupy.cuda.set_allocator(self._allocate)

    def _allocate(self, size):
        """Take memory from CuPy's pool, and tell the device the array's bounds."""
        # A byte more keeps the pool from laying two arrays end to end.
        memory = self.cupy.get_default_memory_pool().malloc(size + 1)
        self._library.note_array(memory.ptr, size)
        return memory

    def set(self, **settings):
        """Change some of the SETTINGS."""
        assert settings.keys() <= SETTINGS.keys()
        for name, value in settings.items():
            setattr(self.machine, name, value)

    def reset(self, **settings):
        """Start over, as if this thread had never used CUDA. What CuPy has made stays."""
        self._library.forget_use()
        self.set(**(SETTINGS | settings))
        self.machine.opened = 0
        self.machine.refusals = 0
        self.forget_records()

    def free_memory(self):
        """Free what CuPy's pools hold, on every device."""
        for device in range(self.machine.devices):
            with self.cupy.cuda.Device(device):
                self.cupy.get_default_memory_pool().free_all_blocks()
        self.cupy.get_default_pinned_memory_pool().free_all_blocks()

    def clear(self):
        """Free all that can be freed, and leave no device in sight."""
        self.reset(devices=MAX_DEVICES)
        # CuPy counts the devices just once, at its first stream, array and module.
        self.cupy.cuda.get_current_stream()
        self.cupy.empty(1)
        self.cupy.cuda.function.Module().load(b".address_size 64\n")
        self.cupy.cuda.alloc_pinned_memory(1)  # lets go of what finished copies held
        self.free_memory()
        self.reset(devices=0)

    def forget_records(self):
        """Discard the launches, copies and faults that have been recorded."""
        self._library.take_records()
        self._records = []

    def _recorded(self, field):
        """Return the records so far that have this field."""
        self._records += map(json.loads, self._library.take_records().splitlines())
        return [SimpleNamespace(**record) for record in self._records if field in record]

    @property
    def opened(self):
        """The indices of the devices on which this process has made a context."""
        return {device for device in range(MAX_DEVICES) if self.machine.opened >> device & 1}

    @property
    def launches(self):
        """The launches that have run, with their counts: see `run_and_record` in runtime.cpp."""
        return self._recorded("kernel")

    def sum_counts_by_kernel(self):
        """Return what each kernel has executed, added up over its launches."""
        totals = defaultdict(Counter)
        for launch in self.launches:
            counts = vars(launch)
            kernel = counts.pop("kernel")
            totals[kernel].update(counts)
        return totals

    @property
    def copies(self):
        """The copies that have run."""
        return self._recorded("copied")

    @property
    def faults(self):
        """The messages of the faults at which the device has stopped."""
        return [record.fault for record in self._recorded("fault")]
