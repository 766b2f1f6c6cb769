"""A recording's samples onto the backend, with as little work on the host as its format allows."""

import numpy as np

from gpufd._backends.base import Array, Backend, Device
from gpufd._engine.batch import PIECE_SAMPLES, int32_arrays
from gpufd._readers.channels.selection import Selection


def load(backend: Backend, selection: Selection, samples: range) -> Array:
    """(channel, time) in counts. Call it inside the backend's scope."""
    rows, span = len(selection.names), (samples.start, samples.stop)
    if not isinstance(backend, Device) or not (layout := selection.records(*span)):
        return backend.upload(selection.read(range(rows), *span))
    out = backend.empty((rows, len(samples)), np.int16)
    with backend.scope():  # the records' memory is free again for what follows
        stored = backend.receive(layout.records * layout.record_size, np.int16, layout.fill)
        (places,) = backend.constants(int32_arrays, layout.places)
        piece = -(-PIECE_SAMPLES // (rows * layout.size))
        shape = layout.record_size, places, rows, layout.size, layout.skip, len(samples), piece
        teams = -(-layout.records // piece)
        backend.launch("separate_channels", out.dtype, teams, stored, *shape, out)
    return out
