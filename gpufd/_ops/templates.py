"""How often runs of samples resemble each other (kernels/templates.cu).

The result has two rows for each piece of a window, which `totals` adds up.
"""

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic

BUCKETS = 1024  # as in the kernel
MAX_FOR_ONE_TEAM, PIECE = 4096, 512  # templates, on a GPU
# Of one launch, which must be short: a GPU that drives a display may end any after 2 s.
MAX_PAIRS = 2**36


def sum_template_pieces(rows: np.ndarray) -> np.ndarray:
    """For templates of m samples, and of m + 1."""
    return rows.reshape(len(rows) // 2, 2, -1).cumsum(axis=0)[-1]  # in order, whatever the batch


def deviations(batch: HostBatch) -> np.ndarray:
    """Each window's SD, in the signal's unit."""
    return (batch.scaled - batch.scaled[:, :1]).std(axis=1) * abs(batch.unit)


def launch_moments(batch: DeviceBatch) -> Array:
    moments = batch.rows(2)
    batch.launch_rows("mean_and_deviation", batch.facts, moments, batch.stride)
    return moments


def _reference(
    batch: HostBatch, m: int, logs: bool, strict: bool, per_deviation: float, absolute: float
) -> np.ndarray:
    """The SD is that of the window before any coarse-graining."""
    limit = ((per_deviation * batch.whole.shared(deviations) + absolute) / abs(batch.gains))[
        :, None
    ]
    count = batch.n - m + logs
    x = np.pad(batch.raw, ((0, 0), (0, 1)), constant_values=np.nan)
    matches = np.zeros((2, batch.count, count), np.int32)  # of each template, with others
    for lag in range(1, count):
        apart, pairs = abs(x[:, lag:] - x[:, :-lag]), count - lag
        near = apart < limit if strict else apart <= limit
        shorter = np.logical_and.reduce([near[:, k : k + pairs] for k in range(m)])
        for own, found in zip(matches, (shorter, shorter & near[:, m : m + pairs]), strict=True):
            own[:, :pairs] += found
            own[:, lag:] += found
    return (np.log(matches + 1) if logs else matches / 2).sum(axis=2) + 0 * batch.scale


def _launch(
    batch: DeviceBatch, m: int, logs: bool, strict: bool, per_deviation: float, absolute: float
) -> Array:
    count, pitch = batch.n - m + logs, batch.n + batch.width
    is_whole = batch.takes_turns or count <= MAX_FOR_ONE_TEAM
    pieces = range(1 if is_whole else -(-count // PIECE))
    rule = m, logs, strict, per_deviation, absolute, batch.whole.shared(launch_moments), batch.facts
    in_order = batch.scratch((m + 1) * pitch, batch.real)
    edges, sums = batch.scratch(BUCKETS + 1, np.int32), batch.rows(2 * len(pieces))

    def launch(sorts: bool, some: range, piece: int) -> None:
        where = *batch.source, batch.count, batch.n, sorts, some.start, piece
        arguments = *where, *rule, in_order, pitch, edges, sums, batch.stride
        batch.launch("template_matches", batch.count * len(some), *arguments, windows_per_team=1)

    launch(sorts=True, some=range(1), piece=count if is_whole else 0)
    if not is_whole:
        few = max(1, MAX_PAIRS // (batch.count * PIECE * count))
        for first in pieces[::few]:
            launch(sorts=False, some=pieces[first : first + few], piece=PIECE)
    return sums


TEMPLATE_MATCHES = Statistic(_reference, _launch)
