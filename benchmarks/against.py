"""Whole runs beside an earlier gpufd, on two cores: python benchmarks/against.py FOLDER EARLIER

EARLIER is a folder made by `pip install --no-deps --target EARLIER CLONE`. The idle device is
idle_cupy.py, so that row is the time of the real CUDA host code alone.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from common import cores, header, race, row

NATIVE, IDLE = ["-m", "gpufd"], [str(Path(__file__).with_name("idle_cupy.py"))]
WORKS = {
    "The default run, on an idle device": (IDLE, ["--backend=cuda"]),
    "The default run, native": (NATIVE, ["--backend=native"]),
    "`-e petrosian`, native": (NATIVE, ["--backend=native", "-epetrosian"]),
}


def run(folder: Path, work: str, path: str) -> None:
    program, options = WORKS[work]
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, *program, "run", str(folder), "-or.h5", *options]
        environment = os.environ | {"PYTHONPATH": path}
        subprocess.run(command, cwd=scratch, env=environment, check=True, capture_output=True)


def read(folder: Path) -> None:
    buffer = bytearray(2**19)
    for path in folder.rglob("*.edf"):
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass


if __name__ == "__main__":
    folder, earlier = (Path(each).resolve() for each in sys.argv[1:])
    calls = {(w, p): partial(run, folder, w, p) for w in WORKS for p in (str(earlier), "")}
    with cores(2):
        seconds = race(calls | {"read": partial(read, folder)}, 3)
    header("Work", "Earlier, s", "Now, s", "Ratio")
    for work in WORKS:
        before, now = seconds[work, str(earlier)], seconds[work, ""]
        row(work, f"{before:.2f}", f"{now:.2f}", f"{before / now:.2f}×")
    row("Reading the files, on one core", "", f"{seconds['read']:.2f}", "")
