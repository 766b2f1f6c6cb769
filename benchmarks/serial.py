"""The share of a run that more cores cannot shorten: python benchmarks/serial.py FOLDER

It is the process's CPU time, less that of the calls that release the GIL for long (kernels, reads,
and saving parts), plus the wait for the last write. All else counts as holding the GIL, starting
Python too, so the figure is an upper bound. The whole includes the writer's process.
"""

import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

from common import header, row

from gpufd._backends.library import Library
from gpufd._pipeline import job
from gpufd._pipeline.reruns import apply
from gpufd._readers.formats.edf import Edf
from gpufd._results import parts

released: list[float] = []


def counted(call: Callable[..., Any], clock: Callable[[], float], into: list[float]) -> Any:
    def timed(*arguments: Any, **keywords: Any) -> Any:
        began = clock()
        result = call(*arguments, **keywords)
        into.append(clock() - began)
        return result

    return timed


if __name__ == "__main__":
    slow_calls = (Library, "run"), (Edf, "_read_into"), (os, "fsync"), (parts, "_write_at")
    for owner, name in slow_calls:
        setattr(owner, name, counted(getattr(owner, name), time.thread_time, released))
    last_cpu, last_wall = [], []
    update = counted(apply._Update.finish, time.thread_time, last_cpu)
    apply._Update.finish = counted(update, time.perf_counter, last_wall)
    with tempfile.TemporaryDirectory() as scratch:
        job.run(sys.argv[1], f"{scratch}/r.h5", backend="native")
        own, writer = time.process_time(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    held = own - sum(released) - sum(last_cpu)
    header("CPU seconds", "Holding the GIL", "The last write", "Share", "The writer's process")
    seconds = (f"{each:.2f}" for each in (own + writer, held, sum(last_wall)))
    row(*seconds, f"{(held + sum(last_wall)) / (own + writer):.1%}", f"{writer:.2f}")
