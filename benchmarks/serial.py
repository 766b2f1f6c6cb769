"""Measures the share of a run that more cores cannot shorten.

    python benchmarks/serial.py FOLDER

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

from common import print_header, print_row

from gpufd._backends.library import Library
from gpufd._pipeline import job
from gpufd._pipeline.reruns import apply
from gpufd._readers.formats.edf import Edf
from gpufd._results import parts

# The calls that release the GIL for long, each as its owner and its name there.
RELEASING_CALLS = [(Library, "run"), (Edf, "_read_into"), (os, "fsync"), (parts, "_write_at")]


def record_times(owner: object, name: str, clock: Callable[[], float], times: list[float]) -> None:
    """Replace a function with one that appends the time of each of its calls to `times`."""
    function = getattr(owner, name)

    def timed(*arguments: Any, **keywords: Any) -> Any:
        began = clock()
        result = function(*arguments, **keywords)
        times.append(clock() - began)
        return result

    setattr(owner, name, timed)


def main(folder: str) -> None:
    """Do the default run on a folder, and print the table."""
    released_s: list[float] = []
    for owner, name in RELEASING_CALLS:
        record_times(owner, name, time.thread_time, released_s)
    last_write_cpu_s: list[float] = []
    last_write_wall_s: list[float] = []
    record_times(apply._Update, "finish", time.thread_time, last_write_cpu_s)
    record_times(apply._Update, "finish", time.perf_counter, last_write_wall_s)

    with tempfile.TemporaryDirectory() as scratch:
        job.run(folder, f"{scratch}/r.h5", backend="native")
        process_s = time.process_time()
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
    writer_s = children.ru_utime + children.ru_stime
    total_s = process_s + writer_s
    holding_s = process_s - sum(released_s) - sum(last_write_cpu_s)
    waiting_s = sum(last_write_wall_s)

    print_header(
        "CPU seconds", "Holding the GIL", "The last write", "Share", "The writer's process"
    )
    share = (holding_s + waiting_s) / total_s
    print_row(
        f"{total_s:.2f}", f"{holding_s:.2f}", f"{waiting_s:.2f}", f"{share:.1%}", f"{writer_s:.2f}"
    )


if __name__ == "__main__":
    main(sys.argv[1])
