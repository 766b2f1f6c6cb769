"""Builds wheels into dist/, from any one machine.

    python -m building.wheels [TARGET ...]

Each wheel has all of its platform's instruction sets, and serves every Python from 3.11 on.
"""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from building.compilers import TARGETS

ROOT = Path(__file__).parents[1]


def main() -> None:
    """Build the wheels that the command line names, or all of them."""
    names = sys.argv[1:] or list(TARGETS)
    if unknown := [name for name in names if name not in TARGETS]:
        sys.exit(f"there is no target {unknown[0]}: give any of {', '.join(TARGETS)}")
    command = [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", "dist", "."]
    if find_spec("hatchling") and find_spec("ziglang"):  # or pip installs them for each wheel
        command.append("--no-build-isolation")
    for name in names:
        subprocess.run(command, cwd=ROOT, env=os.environ | {"GPUFD_TARGET": name}, check=True)
    print(*sorted(ROOT.glob("dist/*.whl")), sep="\n")


if __name__ == "__main__":
    main()
