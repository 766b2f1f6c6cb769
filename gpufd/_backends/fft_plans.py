"""The plans of cuFFT that one stream keeps.

CuPy's own cache would keep 16 for each thread, however much memory they hold.
"""

from importlib import import_module
from typing import Any

from cachetools import LRUCache

from gpufd._backends.base import Array
from gpufd._utils.errors import GpuFull

Plan = Any  # CuPy has no type annotations

MAX_BYTES = 2**28  # of the plans' work areas. A larger plan is kept alone
MAX_PLANS = 8
CUFFT_ALLOC_FAILED = 2


def _count_bytes(plan: Plan) -> int:
    """Return what a plan is taken to cost: its work area, within bounds that keep 1 to 8 plans."""
    work_bytes = plan.work_area.mem.size if plan.work_area is not None else 0
    return min(max(work_bytes, MAX_BYTES // MAX_PLANS), MAX_BYTES)


def _make_plan(rows: Array) -> Plan:
    """Return a new plan for the real transform of each row."""
    return import_module("cupyx.scipy.fft").get_fft_plan(rows, axes=1, value_type="R2C")


class FftPlans:
    """The plans that were used last, by the shape and the type of their rows."""

    def __init__(self, gpu_index: int) -> None:
        self._gpu_index = gpu_index
        self._plans: LRUCache[object, Plan] = LRUCache(MAX_BYTES, _count_bytes)

    def get(self, rows: Array) -> Plan:
        """Return the plan for these rows, or raise GpuFull if fewer rows would fit."""
        key = (rows.shape, rows.dtype)
        if key in self._plans:
            return self._plans[key]
        try:
            self._plans[key] = _make_plan(rows)
        except (RuntimeError, MemoryError) as error:
            self._plans.clear()  # which leaves their memory to the next attempt
            if getattr(error, "result", None) != CUFFT_ALLOC_FAILED:
                raise
            _make_plan(rows[:1])  # fails as well, unless a smaller batch would help
            raise GpuFull(f"GPU {self._gpu_index}: {error}") from error
        return self._plans[key]
