"""Puts a recording's samples on the backend, with the least work for the host."""

import numpy as np

from gpufd._backends.base import Array, Backend, Device
from gpufd._engine.batch import PIECE_SAMPLES, int32_arrays
from gpufd._readers.channels.selection import Selection
from gpufd._utils.arithmetic import ceil_div


def load_samples(backend: Backend, selection: Selection, samples: range) -> Array:
    """Return some samples in counts, as (n_channels, n_times). Call it in the backend's scope.

    Where it can, a device takes the file's records as they lie, and pulls the channels apart.
    """
    n_rows = len(selection.names)
    if not isinstance(backend, Device) or not (
        layout := selection.records(samples.start, samples.stop)
    ):
        return backend.upload(selection.read(range(n_rows), samples.start, samples.stop))

    out = backend.empty((n_rows, len(samples)), np.int16)
    with backend.scope():  # the records' memory is free again for what follows
        records = backend.receive(layout.n_records * layout.record_size, np.int16, layout.fill)
        (places,) = backend.constants(int32_arrays, layout.offsets)
        records_per_team = ceil_div(PIECE_SAMPLES, n_rows * layout.samples_per_record)
        backend.launch(
            "separate_channels",
            out.dtype,
            teams=ceil_div(layout.n_records, records_per_team),
            records=records,
            record_size=layout.record_size,
            places=places,
            n_rows=n_rows,
            samples_per_record=layout.samples_per_record,
            skip=layout.skip,
            n=len(samples),
            records_per_team=records_per_team,
            out=out,
        )
    return out
