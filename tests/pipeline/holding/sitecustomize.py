"""Hold a run in the middle, so that a test can interrupt it however fast the machine is.

Python imports this file at start-up when its folder is on PYTHONPATH, so it reaches worker
processes too. `make_holding_environment` in ../conftest.py sets the variables that it needs.
"""

import os
import time
from pathlib import Path

import numpy as np

from gpufd._pipeline.compute import Computation
from gpufd._results.records import Piece

FIRST_HELD = int(os.environ["FIRST_HELD"])
GATE = Path(os.environ["GATE"])

original_pieces = Computation.pieces


def yield_pieces_once_released(computation):
    """Yield a recording's pieces, but if it is held, wait first until the file GATE exists.

    A waiting process leaves a file holding-PID beside GATE, which a test can look for.
    """
    description = computation.description
    is_held = int(description.name) >= FIRST_HELD
    while is_held and not GATE.exists():
        GATE.with_name(f"holding-{os.getpid()}").touch()
        time.sleep(0.01)
        # An empty piece gives the run a chance to notice that it has been told to stop.
        yield Piece(0, np.empty(0, description.outputs[0].record))
    yield from original_pieces(computation)


Computation.pieces = yield_pieces_once_released
