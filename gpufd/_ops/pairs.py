"""Statistics of all pairs of a window's templates, or embedding vectors (kernels/pairs.cu)."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from gpufd._backends.base import Array, KernelArgument
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic, int32_arrays
from gpufd._ops.templates import get_original_deviations, launch_moments, view_templates
from gpufd._utils.arithmetic import ceil_div, round_up

# These three are as in the kernel.
MAX_RADII = 64
MAX_STRIP = 8  # templates that a lane meets at a time
TIE = {4: 2**-19, 8: 2**-33}  # the share by which equal distances may differ, by bytes in a number
VECTORS_IN_A_BLOCK = 2  # as in kernels/cpu/neighbours.cu

MAX_PAIR_WINDOW = 2**17  # samples, which is 8.5 minutes at 256 Hz
DISTANCES_AT_ONCE = 2**17  # with NumPy
# Of one launch on a GPU, by the bytes in a number. A GPU that drives a display may end any launch
# after 2 s. This is a quarter of a second at 1 TFLOP/s, of which float64 may get a thirty-second.
MAX_OPERATIONS = {4: 2**38, 8: 2**33}


class Embedding(NamedTuple):
    """Which templates of a window are compared."""

    n_templates: int  # counted from the window's start
    m: int  # samples in a template
    delay: int  # between those samples
    theiler: int  # two templates make a pair only if they start further apart than this

    @property
    def pairs(self) -> int:
        """The number of pairs."""
        return (self.n_templates - self.theiler) * (self.n_templates - self.theiler - 1) // 2


def _enumerate_usable(batch: HostBatch) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the index and the scaled samples of each window that is finite and not flat."""
    # Any other window was scaled by NaN, so its first sample tells.
    return ((window, x) for window, x in enumerate(batch.scaled) if np.isfinite(x[0]))


def _embed(x: np.ndarray, m: int, delay: int = 1) -> np.ndarray:
    """Return a window's templates, less its first sample, as (n_templates, m)."""
    return np.ascontiguousarray(view_templates(x[None] - x[0], m, delay)[0])


def _compute_distances(
    points: np.ndarray,
    embedding: Embedding,
    metric: Literal["sqeuclidean", "chebyshev"],
    only_later: bool,
) -> Iterator[np.ndarray]:
    """Yield the distances from a few templates at a time to all others, or only to later ones.

    A distance is infinite where the two make no pair.
    """
    from scipy.spatial.distance import cdist

    n_templates = embedding.n_templates
    rows_at_once = max(1, DISTANCES_AT_ONCE // n_templates)
    for first in range(0, n_templates, rows_at_once):
        end = min(first + rows_at_once, n_templates)
        first_column = first if only_later else 0
        distances = cdist(points[first:end], points[first_column:n_templates], metric)
        for template, row in enumerate(distances, first):
            # Rule out the template itself, those within `theiler` of it, and any unwanted earlier
            # ones.
            first_excluded = 0 if only_later else max(template - embedding.theiler, 0)
            row[first_excluded : template + embedding.theiler + 1 - first_column] = np.inf
        yield distances


def _compute_correlation_sums(
    batch: HostBatch, embedding: Embedding, radii: tuple[float, ...]
) -> np.ndarray:
    """Return the share of pairs within each of some ascending radii, which are in SDs."""
    counts = np.zeros((len(radii), batch.n_windows))
    for window, x in _enumerate_usable(batch):
        limits = np.square(np.multiply(radii, (x - x[0]).std()))
        points = _embed(x, embedding.m, embedding.delay)
        for squares in _compute_distances(points, embedding, "sqeuclidean", only_later=True):
            candidates = squares[squares <= limits[-1]]
            counts[:, window] += [np.count_nonzero(candidates <= limit) for limit in limits]
    return counts / embedding.pairs


def _find_neighbours(points: np.ndarray, embedding: Embedding, tie: float) -> np.ndarray:
    """Return the index of each template's nearest neighbour. The earliest wins a tie.

    Squared distances tie if they exceed the smallest by no more than the share `tie`.
    """
    neighbours = []
    for squares in _compute_distances(points, embedding, "sqeuclidean", only_later=False):
        is_nearest = squares <= (1 + tie) * squares.min(axis=1, keepdims=True)
        neighbours.append(is_nearest.argmax(axis=1))
    return np.hstack(neighbours)


def _compute_divergence(batch: HostBatch, embedding: Embedding, n_steps: int) -> np.ndarray:
    """Return the geometric mean distance between nearest neighbours, 0, 1, ... samples later."""
    curve = np.full((n_steps, batch.n_windows), np.nan)
    for window, x in _enumerate_usable(batch):
        points = _embed(x, embedding.m, embedding.delay)
        neighbours = _find_neighbours(points, embedding, TIE[batch.raw.itemsize])
        for step in range(n_steps):
            differences = points[step : step + len(neighbours)] - points[neighbours + step]
            distances = np.linalg.norm(differences, axis=1)
            if distances.any():
                curve[step, window] = np.exp(np.log(distances[distances > 0]).mean())
    return curve


def _compute_similarity(
    batch: HostBatch, embedding: Embedding, r: float, power: float
) -> np.ndarray:
    """Return the mean of exp(-d ** power / r) for templates of m samples, and of m + 1.

    d is the largest difference between two templates that have lost their means, in SDs.
    """
    sums = np.zeros((2, batch.n_windows))
    deviations = get_original_deviations(batch) / abs(batch.unit)
    for window, x in _enumerate_usable(batch):
        for row, m in enumerate([embedding.m, embedding.m + 1]):
            points = _embed(x, m)
            points = (points - points.mean(axis=1, keepdims=True)) / deviations[window]
            for distances in _compute_distances(points, embedding, "chebyshev", only_later=True):
                sums[row, window] += np.exp(distances**power / -r).sum()
    return sums / embedding.pairs


def _launch_scaled_rows(batch: DeviceBatch) -> Array:
    """Copy the scaled windows into rows, with room for the lanes and strips that overhang them.

    A strip is the templates that one lane compares at a time.
    """
    pitch = round_up(batch.n + batch.tile_width + MAX_STRIP, batch.tile_width)
    rows = batch.device.empty((batch.resident_rows, pitch), batch.real_dtype)
    batch.launch_team_per_window(
        "scaled_rows", pitch=pitch, resident_rows=batch.resident_rows, rows=rows
    )
    return rows


def _launch_on_pairs(
    batch: DeviceBatch,
    kernel: str,
    embedding: Embedding,
    *,
    n_points: int,
    operations_per_pair: int,
    in_logs: bool = False,
    **arguments: KernelArgument,
) -> Array:
    """Launch a kernel on pieces of each window's templates, and pool their sums into a curve.

    The curve has `n_points` rows. With `in_logs` it is a geometric mean, for which the kernel gives
    the numbers of terms after the sums.
    """
    device = batch.device
    rows = batch.shared(_launch_scaled_rows)
    resident_rows, pitch = rows.shape
    n_templates = embedding.n_templates
    piece = n_templates if device.is_cpu else batch.tile_width  # templates for each team
    n_pieces = ceil_div(n_templates, piece)
    n_sums = 2 * n_points if in_logs else n_points
    # In the order of the kernel's enum Shape.
    dimensions = (pitch, resident_rows, *embedding, piece, n_pieces, n_sums)
    (shape,) = device.constants(int32_arrays, dimensions)
    sums = batch.new_results(n_pieces * n_sums)

    n_teams = batch.n_windows * n_pieces
    teams_at_once = n_teams
    if not device.is_cpu:
        operations_per_team = piece * n_templates * operations_per_pair
        teams_at_once = max(1, MAX_OPERATIONS[batch.real_dtype.itemsize] // operations_per_team)
    for first_team in range(0, n_teams, teams_at_once):
        batch.launch(
            kernel,
            teams=min(teams_at_once, n_teams - first_team),
            windows_per_team=1,
            first_team=first_team,
            rows=rows,
            shape=shape,
            sums=sums,
            stride=batch.stride,
            **arguments,
        )

    curve = batch.new_results(n_points)
    batch.launch_warps(
        "pool_pieces",
        warps=batch.stride // batch.double_lanes,
        sums=sums,
        shape=shape,
        in_logs=in_logs,
        all_pairs=float(embedding.pairs),
        n_windows=batch.n_windows,
        curve=curve,
        stride=batch.stride,
    )
    return curve


def _launch_correlation_sums(
    batch: DeviceBatch, embedding: Embedding, radii: tuple[float, ...]
) -> Array:
    """Launch the share of pairs of embedding vectors within each radius, in SDs."""
    return _launch_on_pairs(
        batch,
        "pairs_within",
        embedding,
        n_points=len(radii),
        operations_per_pair=3 * embedding.m + 2 * len(radii),
        radii=batch.device.table(np.array(radii)),
        moments=batch.shared(launch_moments),
        window_stats=batch.window_stats,
    )


def _launch_divergence(batch: DeviceBatch, embedding: Embedding, n_steps: int) -> Array:
    """Launch the geometric mean distance between nearest neighbours, 0, 1, ... samples later."""
    kernel = "divergence"
    scratch = {}
    if batch.device.is_cpu:  # which has too few lanes to try every pair as quickly
        kernel = "divergence_by_keys"
        size = round_up(embedding.n_templates, VECTORS_IN_A_BLOCK * batch.tile_width)
        scratch = {
            "keys": batch.new_scratch(size, np.float64),
            "order": batch.new_scratch(size, np.int32),
            "blocks": batch.new_scratch((embedding.m + 1) * size, batch.real_dtype),
            "nearest": batch.new_scratch(size, np.int32),
        }
    return _launch_on_pairs(
        batch,
        kernel,
        embedding,
        n_points=n_steps,
        operations_per_pair=3 * embedding.m + 4,
        in_logs=True,
        **scratch,
    )


def _launch_similarity(batch: DeviceBatch, embedding: Embedding, r: float, power: float) -> Array:
    """Launch fuzzy entropy's mean similarity of embedding vectors, of m samples and of m + 1."""
    return _launch_on_pairs(
        batch,
        "fuzzy_similarity",
        embedding,
        n_points=2,
        operations_per_pair=10 * embedding.m + (80 if power == 2 else 240),
        r=r,
        power=power,
        moments=batch.original.shared(launch_moments),
        window_stats=batch.window_stats,
    )


CORRELATION_SUMS = Statistic(
    _compute_correlation_sums, _launch_correlation_sums, takes_every_pair=True
)
DIVERGENCE = Statistic(_compute_divergence, _launch_divergence, takes_every_pair=True)
FUZZY_SIMILARITY = Statistic(_compute_similarity, _launch_similarity, takes_every_pair=True)
