"""Compiles each file of GPU kernels when it is first needed, and says so if that takes long."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from gpufd._backends.source import OPTIONS, cuda_source, signatures
from gpufd._utils.console import print_message

LONG_WAIT_S = 3.0  # of compiling in all
NOTICE = "gpufd is compiling GPU kernels. CuPy keeps them on disk, so each is compiled only once"


class Compiler:
    """The compiled kernels of one GPU, for all threads."""

    def __init__(self, cupy: ModuleType) -> None:
        self._cupy = cupy
        self._lock = threading.Lock()
        self._waited_s = 0.0
        self._has_given_notice = False
        self._get_module = cache(self._make_module)
        self.get_kernel = cache(self._find_kernel)

    def _make_module(self, file: str, sample: np.dtype) -> Any:
        """Return CuPy's module for one file, which compiles when its first kernel is asked for."""
        return self._cupy.RawModule(code=cuda_source(sample, file), options=OPTIONS)

    def _find_kernel(self, kernel: str, sample: np.dtype) -> Callable[..., None]:
        """Return a kernel for one type of sample, compiling its file if need be."""
        file = signatures(sample)[kernel].file
        with self._lock, self._announcing_long_wait():
            return self._get_module(file, sample).get_function(kernel)

    @contextmanager
    def _announcing_long_wait(self) -> Iterator[None]:
        """Give the notice as soon as this wait and the earlier ones add up to LONG_WAIT_S."""
        timer = threading.Timer(LONG_WAIT_S - self._waited_s, self._give_notice)
        began = time.monotonic()
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            self._waited_s += time.monotonic() - began

    def _give_notice(self) -> None:
        """Print the notice, unless it has been printed."""
        if not self._has_given_notice:
            self._has_given_notice = True
            print_message(NOTICE)
