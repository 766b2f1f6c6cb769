"""The command as a process of its own, which may set Python up as a library must not."""

import atexit
import gc
import os
import sys
from contextlib import nullcontext

from gpufd._results import helper


def _seems_a_large_run(words: list[str]) -> bool:
    """Guess whether the arguments are those of a run on many files. A wrong guess is harmless."""
    has_many_files = len(words) > helper.MIN_GROUPS or any(map(os.path.isdir, words[1:]))
    return words[:1] == ["run"] and has_many_files


def main() -> None:
    """Run the command line, with Python tuned for a quick start and exit."""
    # OpenBLAS's idle threads would spin for a tenth of a second. This lets them for 2^20 cycles.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
    with helper.start_helper_early() if _seems_a_large_run(sys.argv[1:]) else nullcontext():
        # Modules hold no garbage, and the system frees all at the exit, so neither is searched.
        gc.disable()
        from gpufd import _cli

        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)
        _cli.main(prog_name="gpufd")


if __name__ == "__main__":
    main()
