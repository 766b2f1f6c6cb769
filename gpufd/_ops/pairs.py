"""Statistics of every pair of a window's templates (kernels/pairs.cu)."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic, int32_arrays
from gpufd._ops.power import templates
from gpufd._ops.templates import deviations, launch_moments

# As in the kernel. The ties are by the size of a sample's type.
MAX_RADII, LONGEST_STRIP = 64, 8
TIE = {4: 2**-19, 8: 2**-33}

MAX_PAIR_WINDOW = 2**17  # window, which is 8.5 minutes at 256 Hz
DISTANCES_AT_ONCE = 2**17  # with NumPy
# Of one launch on a GPU, by the size of a sample's type. A GPU that drives a display may end any
# after 2 s. This is a quarter of a second at 1 TFLOP/s, of which float64 may get a thirty-second.
MAX_OPERATIONS = {4: 2**38, 8: 2**33}


class Embedding(NamedTuple):
    """A window's first so many `templates`. Two make a pair if over `theiler` samples apart."""

    templates: int
    m: int
    delay: int
    theiler: int

    @property
    def pairs(self) -> int:
        return (self.templates - self.theiler) * (self.templates - self.theiler - 1) // 2


def _usable(batch: HostBatch) -> Iterator[tuple[int, np.ndarray]]:
    """Each window that is finite and not flat, scaled, with its number."""
    return ((window, x) for window, x in enumerate(batch.scaled) if np.isfinite(x[0]))


def _points(x: np.ndarray, m: int, delay: int = 1) -> np.ndarray:
    return np.ascontiguousarray(templates(x[None] - x[0], m, delay)[0])


def _distances(
    points: np.ndarray, embedding: Embedding, metric: Any, only_later: bool
) -> Iterator[np.ndarray]:
    """From a few templates at a time to the others. It is infinite where two make no pair."""
    from scipy.spatial.distance import cdist

    count, few = embedding.templates, max(1, DISTANCES_AT_ONCE // embedding.templates)
    for first in range(0, count, few):
        own, start = range(first, min(first + few, count)), first if only_later else 0
        distances = cdist(points[own.start : own.stop], points[start:count], metric)
        for row, template in zip(distances, own, strict=True):
            near = 0 if only_later else max(template - embedding.theiler, 0)
            row[near : template + embedding.theiler + 1 - start] = np.inf
        yield distances


def _within_reference(
    batch: HostBatch, embedding: Embedding, radii: tuple[float, ...]
) -> np.ndarray:
    within = np.zeros((len(radii), batch.count))
    for window, x in _usable(batch):
        limits = np.square(np.multiply(radii, (x - x[0]).std()))
        points = _points(x, embedding.m, embedding.delay)
        for squares in _distances(points, embedding, "sqeuclidean", only_later=True):
            near = squares[squares <= limits[-1]]
            within[:, window] += [np.count_nonzero(near <= limit) for limit in limits]
    return within / embedding.pairs


def _divergence_reference(batch: HostBatch, embedding: Embedding, steps: int) -> np.ndarray:
    curve, tie = np.full((steps, batch.count), np.nan), 1 + TIE[batch.raw.itemsize]
    for window, x in _usable(batch):
        points = _points(x, embedding.m, embedding.delay)
        nearest = np.hstack(
            [
                (squares <= tie * squares.min(axis=1, keepdims=True)).argmax(axis=1)
                for squares in _distances(points, embedding, "sqeuclidean", only_later=False)
            ]
        )
        for step in range(steps):
            apart = np.linalg.norm(points[step:][: len(nearest)] - points[nearest + step], axis=1)
            if apart.any():
                curve[step, window] = np.exp(np.log(apart[apart > 0]).mean())
    return curve


def _similarity_reference(
    batch: HostBatch, embedding: Embedding, r: float, power: float
) -> np.ndarray:
    sums, deviation = np.zeros((2, batch.count)), batch.whole.shared(deviations) / abs(batch.unit)
    for window, x in _usable(batch):
        for longer in (0, 1):
            points = _points(x, embedding.m + longer)
            points = (points - points.mean(axis=1, keepdims=True)) / deviation[window]
            for distances in _distances(points, embedding, "chebyshev", only_later=True):
                sums[longer, window] += np.exp(distances**power / -r).sum()
    return sums / embedding.pairs


def _scaled_rows(batch: DeviceBatch) -> Array:
    """With room for the lanes and the strips that overhang a window's end."""
    pitch = batch.n + batch.width + LONGEST_STRIP
    rows = batch.device.empty((batch.kept_rows, pitch + -pitch % batch.width), batch.real)
    batch.launch_each("scaled_rows", *rows.shape[::-1], batch.facts, batch.stride, rows)
    return rows


def _launch(
    batch: DeviceBatch,
    kernel: str,
    embedding: Embedding,
    arguments: tuple[Any, ...],
    *,
    points: int,
    operations: int,
    in_logs: bool = False,
) -> Array:
    """A curve of so many `points`, which takes about so many `operations` for each pair."""
    rows, count = batch.shared(_scaled_rows), embedding.templates
    piece = count if batch.takes_turns else batch.width
    pieces, sum_count = -(-count // piece), 2 * points if in_logs else points
    listed = *rows.shape[::-1], *embedding, piece, pieces, sum_count
    (shape,), sums = batch.device.constants(int32_arrays, listed), batch.rows(pieces * sum_count)

    teams = few = batch.count * pieces
    if not batch.takes_turns:
        few = max(1, MAX_OPERATIONS[batch.real.itemsize] // (piece * count * operations))
    for first in range(0, teams, few):
        own = first, rows, shape, *arguments, sums, batch.stride
        batch.launch(kernel, min(few, teams - first), *own, windows_per_team=1)

    curve = batch.rows(points)
    pooling = sums, shape, in_logs, float(embedding.pairs), batch.count, curve, batch.stride
    batch.launch_items("pool_pieces", batch.stride // batch.doubles, *pooling)
    return curve


def _launch_within(batch: DeviceBatch, embedding: Embedding, radii: tuple[float, ...]) -> Array:
    arguments = batch.device.table(np.array(radii)), batch.shared(launch_moments), batch.facts
    work = 3 * embedding.m + 2 * len(radii)
    return _launch(batch, "pairs_within", embedding, arguments, points=len(radii), operations=work)


def _launch_divergence(batch: DeviceBatch, embedding: Embedding, steps: int) -> Array:
    work = 3 * embedding.m + 4
    return _launch(batch, "divergence", embedding, (), points=steps, operations=work, in_logs=True)


def _launch_similarity(batch: DeviceBatch, embedding: Embedding, r: float, power: float) -> Array:
    arguments = r, power, batch.whole.shared(launch_moments), batch.facts
    work = 10 * embedding.m + (80 if power == 2 else 240)
    return _launch(batch, "fuzzy_similarity", embedding, arguments, points=2, operations=work)


CORRELATION_SUMS = Statistic(_within_reference, _launch_within, takes_every_pair=True)
DIVERGENCE = Statistic(_divergence_reference, _launch_divergence, takes_every_pair=True)
FUZZY_SIMILARITY = Statistic(_similarity_reference, _launch_similarity, takes_every_pair=True)
