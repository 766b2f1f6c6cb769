"""An estimator on samples that arrive a chunk at a time."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpufd._api import estimators
from gpufd._backends.base import Array
from gpufd._estimators import get_estimator
from gpufd._inputs.arrays import is_cupy, move_time_last, on_device_of
from gpufd._inputs.labelled import Axis, require_rate, unwrap_samples
from gpufd._inputs.window_lengths import check_rate, parse_window_and_step
from gpufd._utils.exporting import exported


@exported
class Stream:
    """An estimator on sliding windows of a signal that arrives a chunk at a time.

    Push chunks of any size, and each gives the values of the windows that it completes. Joined
    along their last axis, those are the values of one call on all the samples. Less than a window
    of samples is kept between chunks.

    Parameters
    ----------
    estimator : str or function
        One of gpufd's estimators, such as "higuchi" or `gpufd.higuchi`.
    window : int or str
        The length of each window, in samples, or as a time such as "4s" if the rate is known.
    step : int or str, optional
        The distance between the starts of windows, in the same forms. It defaults to `window`.
    axis : int or str, optional
        The axis of time. By default it is the one that is named time, or else the last.
    rate : float, optional
        The sampling rate in Hz, if it is needed and the chunks do not know it.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.
    **parameters
        The estimator's own parameters, such as ``kmax=42``. RSE's ``region="batch"`` is refused,
        since it needs every window first.

    Attributes
    ----------
    windows : int
        The number of windows so far. The next one starts at this number times the step.

    Examples
    --------
    >>> stream = gpufd.Stream("higuchi", window=512, step=256)
    >>> x = gpufd.signals.fbm(1100, hurst=0.5, size=19, seed=0)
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
        rate: float | None = None,
        backend: str = "auto",
        **parameters: Any,
    ) -> None:
        self._estimator = get_estimator(estimator)
        self._axis = axis
        self._lengths = (window, step)  # as the user wrote them
        rate = check_rate(None, rate)
        # Refuse bad settings at once, unless they depend on the rate, which the first chunk tells.
        if not isinstance(window, str) and not isinstance(step, str):
            self._window, self._step = parse_window_and_step(window, step, None, rate)
            if not self._estimator.needs_rate:
                self._estimator.plan(self._window, 1, (), parameters)
        if self._estimator.bind((), parameters).get("region") == "batch":
            raise ValueError('region="batch" needs every window first: use region="auto"')
        self._options: dict[str, Any] = parameters | {"backend": backend, "rate": rate}
        self._pending: Array = (
            None  # the samples from the next window's start, once a chunk has come
        )
        self._skip = 0  # samples still to come before that start, if the step exceeds the window
        self.windows = 0

    def push(self, chunk: Any) -> Any:
        """Add samples, and compute the values of the windows that they complete.

        Parameters
        ----------
        chunk : array_like, shape (..., n_times)
            The next samples, in any form that the estimator takes. Every chunk must have the same
            shape apart from time, and be on the same device.

        Returns
        -------
        values : ndarray, shape (..., n_new_windows)
            The estimator's result, with a last axis of the new windows, which may be empty. CuPy
            chunks give CuPy values.

        Examples
        --------
        >>> stream = gpufd.Stream("line_length", window=4)
        >>> stream.push([0, 1, 2])
        array([], dtype=float64)
        >>> stream.push([3, 0, 2, 4, 6]).round(6)
        array([1., 2.])
        """
        if self._pending is None:
            window, step = self._lengths
            rate = check_rate(chunk, self._options.get("rate"))
            self._window, self._step = parse_window_and_step(window, step, chunk, rate)
        if self._estimator.needs_rate:
            self._options["rate"] = require_rate(chunk, self._options.get("rate"))
        only_eeg = "component" in self._estimator.axes
        samples, axis, _ = unwrap_samples(chunk, self._axis, only_eeg)
        samples = move_time_last(samples, axis)
        with on_device_of(samples):  # NumPy's functions hand a CuPy array over to CuPy's
            self._check_like_earlier_chunks(samples)
            return self._advance(samples)

    def _check_like_earlier_chunks(self, samples: Array) -> None:
        """Refuse samples that are on another device, or have other channels, than those before."""
        if self._pending is None:
            return
        if _describe_device(samples) != _describe_device(self._pending):
            raise ValueError(
                f"the chunk is on {_describe_device(samples)}, and earlier ones on "
                f"{_describe_device(self._pending)}: keep all chunks on one device"
            )
        if samples.shape[:-1] != self._pending.shape[:-1]:
            raise ValueError(
                f"the chunk has the shape {samples.shape[:-1]} apart from time, and earlier ones "
                f"{self._pending.shape[:-1]}: keep the channels the same"
            )

    def _advance(self, samples: Array) -> Any:
        """Measure the windows that new samples complete, and keep what the next window needs.

        The state changes only after measuring, so a chunk that fails leaves the stream as it was.
        """
        n_skipped = min(self._skip, samples.shape[-1])
        samples = samples[..., n_skipped:]
        if self._pending is not None and self._pending.size:
            samples = np.concatenate([self._pending, samples], axis=-1)
        n_samples = samples.shape[-1]
        n_windows = max(0, (n_samples - self._window) // self._step + 1)
        values = self._measure(samples) if n_windows else self._make_empty_result(samples)

        next_start = n_windows * self._step
        # Add what the next start lies beyond these samples, less what has just been skipped.
        self._skip += max(0, next_start - n_samples) - n_skipped
        self._pending = samples[..., next_start:].copy()
        self.windows += n_windows
        return values

    def _measure(self, samples: Array) -> Any:
        """Call the estimator's public function on every whole window of the samples."""
        function = getattr(estimators, self._estimator.name)
        window = f"{self._window}samples"  # so that no call asks again whether seconds were meant
        return function(samples, window=window, step=self._step, **self._options)

    def _make_empty_result(self, samples: Array) -> Any:
        """Return the estimator's result for no windows, with the right shape on its other axes."""
        # A call on an empty stack of windows gives the shapes, at no cost.
        empty_stack = np.empty_like(samples, float, shape=(0, *samples.shape[:-1], self._window))
        result = self._measure(empty_stack)
        if not self._estimator.record:
            return _reshape_to_no_windows(result)
        # A field that is not empty, such as a spectrum's q, has no axis of windows.
        fields = {
            name: _reshape_to_no_windows(array)
            for name, array in vars(result).items()
            if not array.size
        }
        return replace(result, **fields)


def _describe_device(samples: Array) -> str:
    return f"GPU {samples.device.id}" if is_cupy(samples) else "the host"


def _reshape_to_no_windows(values: Array) -> Array:
    """Turn the values of an empty stack, shaped (0, ..., 1), into an array shaped (..., 0)."""
    return np.empty_like(values, shape=(*values.shape[1:-1], 0))
