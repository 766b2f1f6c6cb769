"""Sums over stretches of long windows: the launches of kernels/stretches.cu, and NumPy's versions.

A *stretch* is a short run of a long window's samples. The *summaries* of neighbouring stretches can
be joined into that of both, and so into that of any part of the window.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Backend, Device
from gpufd._engine.batch import Windows
from gpufd._utils.arithmetic import ceil_div

Numbers = Any  # a number, or an array of them

# The rows of a summary of y, which is the scaled samples or their running sum:
#   LOW, HIGH   its extremes
#   LAST        where a running sum ends
#   REPEATED    how many samples equal the one before
#   RESIDUAL    the sum of the squares that are left once y has lost its polynomial
#   WEIGHTS     the first of MAX_TERMS rows, with y's weights on Gram's polynomials
#   LENGTH      the number of samples, which the kernel leaves out
LOW, HIGH, LAST, REPEATED, RESIDUAL, WEIGHTS = range(6)
MAX_TERMS = 4
LENGTH = WEIGHTS + MAX_TERMS

MAX_GROUP_SAMPLES = 2**16  # that go through NumPy at once


def compute_gram_terms(length: Numbers) -> tuple[Numbers, Numbers]:
    """Return a and b of Gram's polynomials 1, u, u² - a and u³ - b·u on this many points.

    They are orthogonal, with u counted from the middle.
    """
    return (length**2 - 1) / 12, (3 * length**2 - 7) / 20


def compute_gram_norms(length: Numbers, n_terms: int = MAX_TERMS) -> list[Numbers]:
    """Return the sum of each Gram polynomial's squares, or 0 where it has too few points."""
    norms = [length]
    for p in range(1, n_terms):
        norms.append(norms[-1] * ((length**2 - p**2) * (p**2 / (16 * p**2 - 4))))
    return norms


class _Group(NamedTuple):
    """Some stretches of one window that have the same length, so that NumPy can stack them."""

    window: int
    indices: np.ndarray  # of the stretches
    starts: np.ndarray  # of the stretches, in the flattened samples
    sliding_view: np.ndarray  # of the flattened samples, with the stretches' length

    def read(self, delay: Numbers = 0) -> np.ndarray:
        """Return the samples `delay` later than the stretches', as (n_stretches, length)."""
        return self.sliding_view[self.starts + delay].astype(float)


class Stretches(NamedTuple):
    """The same stretches of every window. The methods return (n_rows, n_windows, n_stretches)."""

    backend: Backend
    windows: Windows
    scale_factors: np.ndarray  # one for each window, which brings its range near 1
    offsets: np.ndarray  # where each stretch starts in a window
    lengths: np.ndarray

    def summarise(self, n_terms: int, cumulate: bool, levels: Numbers) -> np.ndarray:
        """Return the stretches' summaries, with a polynomial of `n_terms` terms.

        y is the scaled samples, less the window's first and less `levels`, which broadcasts to
        (n_windows, n_stretches). With `cumulate`, y is the running sum of that. With no terms,
        only the extremes, LAST and LENGTH are filled in.
        """
        # Adding to zeros broadcasts the levels here, and the lengths into the last row below.
        levels = self._new_results(1)[0] + levels
        if isinstance(self.backend, Device):
            summaries = self._launch(
                "summarise_stretches", LENGTH, levels=levels, n_terms=n_terms, cumulate=cumulate
            )
        else:
            summaries = self._summarise_on_host(n_terms, cumulate, levels)
        return np.vstack([summaries, self._new_results(1) + self.lengths])

    def _summarise_on_host(self, n_terms: int, cumulate: bool, levels: np.ndarray) -> np.ndarray:
        """Return the rows of the summaries before LENGTH, as the kernel does."""
        summaries = self._new_results(LENGTH)
        for group in self._group_by_length(self.lengths):
            window = group.window
            indices = group.indices
            out = summaries[:, window]
            x = group.read()
            y = (x - self._get_first_sample(window)) * self.scale_factors[window]
            y -= levels[window, indices, None]
            if cumulate:
                y = y.cumsum(axis=1)
                out[LAST, indices] = y[:, -1]
            out[LOW, indices] = y.min(axis=1)
            out[HIGH, indices] = y.max(axis=1)
            if not n_terms:
                continue

            is_later = self.offsets[indices] > 0  # the window's first sample has none before it
            previous = group.read(np.where(is_later, -1, 0))
            out[REPEATED, indices] = (x == previous).sum(axis=1)
            out[REPEATED, indices[~is_later]] = (np.diff(x[~is_later]) == 0).sum(axis=1)

            length = x.shape[1]
            u = np.arange(length) - (length - 1) / 2
            a, b = compute_gram_terms(length)
            polynomials = [u**0, u, u**2 - a, u**3 - b * u]
            for p, polynomial in enumerate(polynomials[: min(n_terms, length)]):
                weight = np.vecdot(y, polynomial) / (polynomial @ polynomial)
                out[WEIGHTS + p, indices] = weight
                y = y - weight[:, None] * polynomial
            out[RESIDUAL, indices] = np.vecdot(y, y)
        return summaries

    def sum_increments(
        self, lags: np.ndarray, weights: np.ndarray, power: float, centres: np.ndarray
    ) -> np.ndarray:
        """Return, for each lag, the weighted sum of |increment - centre| ** power.

        An increment belongs to the stretch in which it starts. A row of `lags` holds a lag and a
        number of phases. Increments that start at a time t with t % lag below that number take the
        first of the lag's two `weights`, and the rest the second. `centres` is (n_windows, n_lags).
        """
        n = self.windows.n
        if isinstance(self.backend, Device):
            return self._launch(
                "lagged_stretches",
                len(lags),
                team_per_item=True,
                centres=centres,
                n=n,
                lags=lags.astype(np.int32),
                weights=weights,
                n_lags=len(lags),
                power=float(power),
            )
        sums = self._new_results(len(lags))
        for row, (lag, n_early) in enumerate(lags.tolist()):
            early_weight, late_weight = weights[row]
            for group in self._group_by_length(np.minimum(self.lengths, n - lag - self.offsets)):
                increments = (group.read(lag) - group.read()) * self.scale_factors[group.window]
                sizes = abs(increments - centres[group.window, row]) ** power
                weight = late_weight
                if n_early:
                    times = self.offsets[group.indices, None] + np.arange(sizes.shape[1])
                    weight = np.where(times % lag < n_early, early_weight, late_weight)
                sums[row, group.window, group.indices] = (sizes * weight).sum(axis=1)
        return sums

    def trace_curve(self, ticks: np.ndarray) -> np.ndarray:
        """Return the curve's length, and its farthest distance from the window's start.

        `ticks` holds the distance that one step in time counts as, for each window.
        """
        if isinstance(self.backend, Device):
            return self._launch("trace_stretches", 2, ticks=ticks)
        extent = self._new_results(2)
        for group in self._group_by_length(self.lengths):
            scale = self.scale_factors[group.window]
            tick = ticks[group.window]
            step_ends = group.read(1)
            rises = (step_ends - group.read()) * scale
            extent[0, group.window, group.indices] = np.hypot(tick, rises).sum(axis=1)

            times = self.offsets[group.indices, None] + 1 + np.arange(step_ends.shape[1])
            heights = (step_ends - self._get_first_sample(group.window)) * scale
            extent[1, group.window, group.indices] = np.hypot(times * tick, heights).max(axis=1)
        return extent

    def count_changes(self, limits: np.ndarray) -> np.ndarray:
        """Return how often a bit changes from one step to the next.

        The bit says that a step exceeds its window's limit or, for a limit of 0, that it falls.
        """
        if isinstance(self.backend, Device):
            return self._launch("changes_in_stretches", 1, limits=limits)
        changes = self._new_results(1)
        for group in self._group_by_length(self.lengths):
            limit = limits[group.window]
            samples = [group.read(delay) for delay in range(3)]
            rises = np.diff(samples, axis=0) * self.scale_factors[group.window]
            bits = abs(rises) > limit if limit > 0 else rises < 0
            changes[0, group.window, group.indices] = (bits[0] != bits[1]).sum(axis=1)
        return changes

    def _launch(
        self, kernel: str, n_rows: int, *, team_per_item: bool = False, **arguments: Numbers
    ) -> np.ndarray:
        """Run a kernel, and download its rows. `arguments` may hold arrays on the host.

        An item is one stretch of one window. It gets a warp, or with `team_per_item` a team.
        """
        device = self.backend
        assert isinstance(device, Device)
        n_items = len(self.scale_factors) * len(self.offsets)
        arguments |= {
            "starts": self.windows.starts,
            "scales": self.scale_factors,
            "offsets": self.offsets.astype(np.int32),
            "lengths": self.lengths.astype(np.int32),
        }
        with device.scope():
            for name, value in arguments.items():
                if isinstance(value, np.ndarray):
                    arguments[name] = device.table(np.ascontiguousarray(value))
            out = device.empty((n_rows, n_items), np.float64)
            device.launch(
                kernel,
                self.windows.samples.dtype,
                teams=n_items if team_per_item else ceil_div(n_items, device.warps(kernel)),
                samples=self.windows.samples,
                n_stretches=len(self.offsets),
                n_items=n_items,
                out=out,
                **arguments,
            )
            return device.download(out).reshape(n_rows, len(self.scale_factors), -1)

    def _group_by_length(self, lengths: np.ndarray) -> Iterator[_Group]:
        """Yield groups that hold each stretch of each window once, if its length is above 0."""
        for length in np.unique(lengths[lengths > 0]).tolist():
            matching = np.flatnonzero(lengths == length)
            group_size = max(1, MAX_GROUP_SAMPLES // length)
            view = sliding_window_view(self.windows.samples.reshape(-1), length)
            for window, start in enumerate(self.windows.starts):
                for first in range(0, len(matching), group_size):
                    indices = matching[first : first + group_size]
                    yield _Group(window, indices, start + self.offsets[indices], view)

    def _new_results(self, n_rows: int) -> np.ndarray:
        """Return zeros, as (n_rows, n_windows, n_stretches)."""
        n_windows = len(self.scale_factors)
        n_stretches = len(self.offsets)
        return np.zeros((n_rows, n_windows, n_stretches))

    def _get_first_sample(self, window: int) -> float:
        return float(self.windows.samples.reshape(-1)[self.windows.starts[window]])


class _Side(NamedTuple):
    """The polynomial of one of two stretches that are being joined."""

    weights: Sequence[np.ndarray]  # on this side's Gram polynomials
    norms: list[Numbers]  # of those
    basis_change: list[list[Numbers]]  # row k has the joint polynomial k in terms of those


def _describe_side(
    weights: Sequence[np.ndarray],
    length: np.ndarray,
    shift: np.ndarray,
    joint_terms: tuple[Numbers, Numbers],
    n_terms: int,
) -> _Side:
    """Relate a side's polynomials to the joint ones, whose middle is `shift` before its middle."""
    basis_change: list[list[Numbers]] = [[1], [shift, 1]]
    if n_terms > 2:
        a, b = compute_gram_terms(length)
        joint_a, joint_b = joint_terms
        squared = shift**2
        basis_change.append([a + squared - joint_a, 2 * shift, 1])
        basis_change.append(
            [shift * (3 * a + squared - joint_b), b + 3 * squared - joint_b, 3 * shift, 1]
        )
    return _Side(weights, compute_gram_norms(length, n_terms), basis_change)


def join_summaries(early: np.ndarray, late: np.ndarray, n_terms: int) -> np.ndarray:
    """Return the summaries of neighbouring stretches taken together. Either may be empty.

    The residual grows by how far each side's polynomial lies from the joint one: nothing cancels.
    """
    # This settles LAST, REPEATED and LENGTH, and starts RESIDUAL. The other rows are replaced.
    joint = early + late
    # A running sum carries on from where the early one ends.
    joint[LOW] = np.minimum(early[LOW], late[LOW] + early[LAST])
    joint[HIGH] = np.maximum(early[HIGH], late[HIGH] + early[LAST])
    if not n_terms:
        return joint

    early_length = early[LENGTH, 0]  # the same in every window
    late_length = late[LENGTH, 0]
    joint_length = early_length + late_length
    joint_terms = compute_gram_terms(joint_length)
    early_weights = list(early[WEIGHTS:LENGTH])
    late_weights = [late[WEIGHTS] + early[LAST], *late[WEIGHTS + 1 : LENGTH]]
    sides = [
        _describe_side(early_weights, early_length, -late_length / 2, joint_terms, n_terms),
        _describe_side(late_weights, late_length, early_length / 2, joint_terms, n_terms),
    ]

    joint_weights = joint[WEIGHTS:]
    for k, norm in enumerate(compute_gram_norms(joint_length, n_terms)):
        projection = sum(
            side.basis_change[k][j] * side.norms[j] * side.weights[j]
            for side in sides
            for j in range(k + 1)
        )
        joint_weights[k] = projection / np.where(norm > 0, norm, np.inf)
    for side in sides:
        for j in range(n_terms):
            from_joint = sum(side.basis_change[k][j] * joint_weights[k] for k in range(j, n_terms))
            joint[RESIDUAL] += side.norms[j] * (side.weights[j] - from_joint) ** 2
    return joint
