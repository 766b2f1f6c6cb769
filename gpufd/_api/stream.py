"""An estimator on samples that arrive a chunk at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import gpufd._api.estimators as functions
from gpufd._backends.base import Array
from gpufd._estimators import get_estimator
from gpufd._inputs.arrays import is_cupy, move_time_last, on_device_of
from gpufd._inputs.labelled import Axis, require_rate, unwrap_samples
from gpufd._inputs.window_lengths import parse_window_and_step


class Stream:
    """Takes chunks of any size, and gives the values of the windows that each completes.

    Joined along their last axis, those are the values of one call on all the samples. `window` and
    `step` are in samples, or times such as "4s" if the chunks know their rate. The rest are the
    estimator's options. Less than a window is kept. CuPy chunks give CuPy values.

    >>> stream = gpufd.Stream("higuchi", window=512, step=256)
    >>> x = gpufd.signals.fbm(1100, 0.5, size=19, seed=0)
    >>> stream.push(x[:, :500]).shape, stream.push(x[:, 500:]).shape, stream.windows
    ((19, 0), (19, 3), 3)
    """

    def __init__(
        self,
        estimator: str | Callable[..., Any],
        window: int | str,
        step: int | str | None = None,
        *,
        axis: Axis = None,
        backend: str = "auto",
        **parameters: Any,
    ) -> None:
        self._estimator, self._axis = get_estimator(estimator), axis
        self._lengths = window, step
        if not any(isinstance(each, str) for each in self._lengths):  # or the first chunk tells
            self._window, self._step = parse_window_and_step(window, step, None)
            if not self._estimator.needs_rate:
                self._estimator.plan(self._window, 1, (), parameters)
        if self._estimator.bind((), parameters).get("region") == "batch":
            raise ValueError('region="batch" needs every window first: use region="auto"')
        self._options: dict[str, Any] = parameters | {"backend": backend}
        self._kept: Array = None
        self._skip = 0  # samples before the next window, where the step is longer than one
        self.windows = 0  # given so far; the next starts at this times the step

    def push(self, chunk: Any) -> Any:
        """The values, with a last axis of new windows, which may be empty."""
        if self._kept is None:
            self._window, self._step = parse_window_and_step(*self._lengths, chunk)
        if self._estimator.needs_rate:
            self._options["rate"] = require_rate(chunk, self._options.get("rate"))
        chunk, axis, _ = unwrap_samples(chunk, self._axis, "component" in self._estimator.axes)
        x = move_time_last(chunk, axis)
        with on_device_of(x):  # NumPy's functions hand a CuPy array over to CuPy's
            return self._take(x)

    def _take(self, x: Array) -> Any:
        if self._kept is not None and _home(x) != _home(self._kept):
            raise ValueError(
                f"the chunk is on {_home(x)}, and earlier ones on {_home(self._kept)}: "
                "keep them in one place"
            )
        if self._kept is not None and x.shape[:-1] != self._kept.shape[:-1]:
            raise ValueError(
                f"the chunk has the shape {x.shape[:-1]} apart from time, and earlier ones "
                f"{self._kept.shape[:-1]}: keep the channels the same"
            )
        skipped = min(self._skip, x.shape[-1])
        x = x[..., skipped:]
        if self._kept is not None and self._kept.size:
            x = np.concatenate([self._kept, x], axis=-1)
        count = max(0, (x.shape[-1] - self._window) // self._step + 1)
        values = self._values(x, count)
        used = count * self._step
        self._skip += max(0, used - x.shape[-1]) - skipped
        self._kept, self.windows = x[..., used:].copy(), self.windows + count
        return values

    def _values(self, x: Array, count: int) -> Any:
        function = getattr(functions, self._estimator.name)
        if count:
            return function(x, window=self._window, step=self._step, **self._options)
        # A call on no rows at all gives the shapes, at no cost.
        no_rows = np.empty_like(x, float, shape=(0, *x.shape[:-1], self._window))
        none = function(no_rows, window=self._window, **self._options)
        if not self._estimator.record:
            return _no_windows(none)
        return replace(none, **{k: _no_windows(v) for k, v in vars(none).items() if not v.size})


def _home(x: Array) -> str:
    return f"GPU {x.device.id}" if is_cupy(x) else "the host"


def _no_windows(no_rows: Array) -> Array:
    return np.empty_like(no_rows, shape=(*no_rows.shape[1:-1], 0))
