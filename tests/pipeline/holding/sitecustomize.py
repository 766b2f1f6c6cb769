"""Holds a run in the middle, however fast the machine is. See `held` in ../conftest.py."""

import os
import time
from pathlib import Path

import numpy as np

from gpufd._pipeline.compute import Computation
from gpufd._results.records import Piece

FIRST_HELD, GATE = int(os.environ["FIRST_HELD"]), Path(os.environ["GATE"])
pieces = Computation.pieces


def held_pieces(computation):
    description = computation.description
    while int(description.name) >= FIRST_HELD and not GATE.exists():
        GATE.with_name(f"holding-{os.getpid()}").touch()
        time.sleep(0.01)
        yield Piece(0, np.empty(0, description.outputs[0].record))  # so that a stop is noticed
    yield from pieces(computation)


Computation.pieces = held_pieces
