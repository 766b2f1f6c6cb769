"""Stretches of long windows: the launches of kernels/stretches.cu, and their NumPy twins."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpufd._backends.base import Backend, Device
from gpufd._engine.batch import Windows

# The rows of a summary. The kernel leaves out the last, which is the stretch's length.
LOW, HIGH, LAST, REPEATED, RESIDUAL, WEIGHTS = range(6)
TERMS = 4
LENGTH = WEIGHTS + TERMS


def gram_terms(length: Any) -> tuple[Any, Any]:
    """a and b of Gram's polynomials 1, u, u² - a and u³ - b·u, with u counted from the middle."""
    return (length**2 - 1) / 12, (3 * length**2 - 7) / 20


def gram_norms(length: Any, terms: int = TERMS) -> list[Any]:
    """The sum of each one's squares, which is 0 where there are too few points for it."""
    norms = [length]
    for p in range(1, terms):
        norms.append(norms[-1] * ((length**2 - p**2) * (p**2 / (16 * p**2 - 4))))
    return norms


def _delayed(view: np.ndarray, starts: np.ndarray, delay: Any = 0) -> np.ndarray:
    return view[starts + delay].astype(float)


class Stretches(NamedTuple):
    """The same ones in every window. The methods give (row, window, stretch)."""

    backend: Backend
    windows: Windows
    scales: np.ndarray
    firsts: np.ndarray
    lengths: np.ndarray

    def _launch(self, kernel: str, rows: int, *own: Any, team_each: bool = False) -> np.ndarray:
        device, samples = self.backend, self.windows.samples
        assert isinstance(device, Device)
        items = len(self.scales) * len(self.firsts)
        places = self.firsts.astype(np.int32), self.lengths.astype(np.int32)
        given = self.windows.starts, self.scales, *places, len(self.firsts), items, *own
        with device.scope():
            sent = [
                device.table(np.ascontiguousarray(each)) if isinstance(each, np.ndarray) else each
                for each in given
            ]
            out = device.empty((rows, items), np.float64)
            teams = items if team_each else -(-items // device.warps(kernel))
            device.launch(kernel, samples.dtype, teams, samples, *sent, out)
            return device.download(out).reshape(rows, len(self.scales), -1)

    def _alike(self, lengths: np.ndarray) -> Iterator[tuple[int, np.ndarray, Callable[..., Any]]]:
        """A window, some stretches of one length, and a function that reads them at a delay."""
        for length in np.unique(lengths[lengths > 0]).tolist():
            every, few = np.flatnonzero(lengths == length), max(1, 2**16 // length)
            view = sliding_window_view(self.windows.samples.reshape(-1), length)
            for window, start in enumerate(self.windows.starts):
                for some in np.split(every, range(few, len(every), few)):
                    yield window, some, partial(_delayed, view, start + self.firsts[some])

    def _zeros(self, rows: int) -> np.ndarray:
        return np.zeros((rows, len(self.scales), len(self.firsts)))

    def _origin(self, window: int) -> float:
        return float(self.windows.samples.reshape(-1)[self.windows.starts[window]])

    def summaries(self, terms: int, cumulate: bool, levels: Any) -> np.ndarray:
        levels = self._zeros(1)[0] + levels
        if isinstance(self.backend, Device):
            found = self._launch("summarise_stretches", LENGTH, levels, terms, cumulate)
        else:
            found = self._summaries_reference(terms, cumulate, levels)
        return np.vstack([found, self._zeros(1) + self.lengths])

    def _summaries_reference(self, terms: int, cumulate: bool, levels: np.ndarray) -> np.ndarray:
        out = self._zeros(LENGTH)
        for window, some, read in self._alike(self.lengths):
            x, own = read(), out[:, window]
            y = (x - self._origin(window)) * self.scales[window] - levels[window, some, None]
            if cumulate:
                own[LAST, some] = (y := y.cumsum(axis=1))[:, -1]
            own[LOW, some], own[HIGH, some] = y.min(axis=1), y.max(axis=1)
            if not terms:
                continue
            later = self.firsts[some] > 0  # the window's first sample has none before it
            own[REPEATED, some] = (x == read(0 - later)).sum(axis=1) * later
            own[REPEATED, some[~later]] = (np.diff(x[~later]) == 0).sum(axis=1)
            length = x.shape[1]
            u, (a, b) = np.arange(length) - (length - 1) / 2, gram_terms(length)
            for p, basis in enumerate([u**0, u, u**2 - a, u**3 - b * u][: min(terms, length)]):
                own[WEIGHTS + p, some] = weight = np.vecdot(y, basis) / (basis @ basis)
                y = y - weight[:, None] * basis
            own[RESIDUAL, some] = np.vecdot(y, y)
        return out

    def lagged_sums(
        self, lags: np.ndarray, weights: np.ndarray, power: float, centres: np.ndarray
    ) -> np.ndarray:
        """`lags` and `weights` are (lag, 2), and `centres` (window, lag)."""
        n = self.windows.n
        if isinstance(self.backend, Device):
            own = centres, n, lags.astype(np.int32), weights, len(lags), float(power)
            return self._launch("lagged_stretches", len(lags), *own, team_each=True)
        out = self._zeros(len(lags))
        for s, (lag, longer) in enumerate(lags.tolist()):
            for window, some, read in self._alike(np.minimum(self.lengths, n - lag - self.firsts)):
                rises = (read(lag) - read()) * self.scales[window] - centres[window, s]
                sizes, weight = abs(rises) ** power, weights[s, 1]
                if longer:
                    offsets = (self.firsts[some, None] + np.arange(sizes.shape[1])) % lag
                    weight = np.where(offsets < longer, *weights[s])
                out[s, window, some] = (sizes * weight).sum(axis=1)
        return out

    def traces(self, ticks: np.ndarray) -> np.ndarray:
        if isinstance(self.backend, Device):
            return self._launch("trace_stretches", 2, ticks)
        out = self._zeros(2)
        for window, some, read in self._alike(self.lengths):
            scale, tick, ends = self.scales[window], ticks[window], read(1)
            across = (self.firsts[some, None] + 1 + np.arange(ends.shape[1])) * tick
            out[0, window, some] = np.hypot(tick, (ends - read()) * scale).sum(axis=1)
            out[1, window, some] = np.hypot(across, (ends - self._origin(window)) * scale).max(1)
        return out

    def changes(self, limits: np.ndarray) -> np.ndarray:
        if isinstance(self.backend, Device):
            return self._launch("changes_in_stretches", 1, limits)
        out = self._zeros(1)
        for window, some, read in self._alike(self.lengths):
            rises = np.diff([read(), read(1), read(2)], axis=0) * self.scales[window]
            bits = abs(rises) > limits[window] if limits[window] > 0 else rises < 0
            out[0, window, some] = (bits[0] != bits[1]).sum(axis=1)
        return out


def joined(early: np.ndarray, late: np.ndarray, terms: int) -> np.ndarray:
    """The summary of two neighbouring stretches together. Either may be empty.

    The residual grows by how far each side's polynomial lies from the joint one: nothing cancels.
    """
    both = early + late
    # A running sum carries on from where the early one ends.
    both[LOW] = np.minimum(early[LOW], late[LOW] + early[LAST])
    both[HIGH] = np.maximum(early[HIGH], late[HIGH] + early[LAST])
    if not terms:
        return both

    first, second = early[LENGTH, 0], late[LENGTH, 0]  # the same in every window
    joint_a, joint_b = gram_terms(first + second)
    sides = []
    for own, length, shift in (
        (early[WEIGHTS:], first, -second / 2),
        ([late[WEIGHTS] + early[LAST], *late[WEIGHTS + 1 :]], second, first / 2),
    ):
        # Row k holds the joint polynomial k in terms of this side's own.
        change: list[list[Any]] = [[1], [shift, 1]]
        if terms > 2:
            (a, b), squared = gram_terms(length), shift**2
            change.append([a + squared - joint_a, 2 * shift, 1])
            change.append(
                [shift * (3 * a + squared - joint_b), b + 3 * squared - joint_b, 3 * shift, 1]
            )
        sides.append((own, gram_norms(length, terms), change))
    weights = both[WEIGHTS:]
    for k, norm in enumerate(gram_norms(first + second, terms)):
        overlap = sum(c[k][j] * norms[j] * w[j] for w, norms, c in sides for j in range(k + 1))
        weights[k] = overlap / np.where(norm > 0, norm, np.inf)
    for own, norms, change in sides:
        for j in range(terms):
            joint = sum(change[k][j] * weights[k] for k in range(j, terms))
            both[RESIDUAL] += norms[j] * (own[j] - joint) ** 2
    return both
