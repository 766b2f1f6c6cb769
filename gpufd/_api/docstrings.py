"""The docstring of an estimator's public function: its declaration's, with the shared parts."""

import inspect

from gpufd._engine.registry import Estimator

_PARAMETERS_HEADING = "\n\nParameters\n----------\n"
_RETURNS_HEADING = "\n\nReturns\n-------\n"

_X_OF_SINGLE_CHANNELS = """\
x : array_like, shape (..., n_times)
    The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. Each series is
    measured on its own. MNE's EEG is taken in microvolts."""

_X_OF_JOINT_CHANNELS = """\
x : array_like, shape (..., n_channels, n_times)
    The signals: a NumPy or CuPy array, or an object of MNE, xarray or pandas. The channels, up
    to 512, are measured together. MNE's EEG is taken in microvolts."""

_WINDOW_KEYWORDS = """\
axis : int or str, optional
    The axis of time. By default it is the one that is named time, or else the last.
window : int or str, optional
    The length of each window, in samples, or as a time such as "4s" if the rate is known.
    Only whole windows are measured. By default each series is one window.
step : int or str, optional
    The distance between the starts of windows, in the same forms. It defaults to `window`."""

_RATE_KEYWORD = """\
rate : float, optional
    The sampling rate in Hz, for a window or step that is a time, unless `x` knows it."""

_BACKEND_KEYWORD = """\
backend : {"auto", "cuda", "native", "numpy"}, default "auto"
    Where to compute: on a GPU, in compiled code on the CPU, or in NumPy."""

_SHARED_RESULT = """\
    With `window`, the values have a further last axis of windows. A window that is flat or not
    finite gives NaN. CuPy input gives CuPy values."""


def compose_docstring(estimator: Estimator) -> str:
    """Return the declaration's docstring, with what all estimators share put into its sections.

    The declaration's docstring is in NumPy's style. Its Parameters section lists only the
    estimator's own parameters, and is left out if there are none. Its Returns section has one
    entry, with no blank line in it.
    """
    docstring = inspect.cleandoc(estimator.declaration.__doc__ or "")
    before_returns, _, after_returns = docstring.partition(_RETURNS_HEADING)
    description, _, own_parameters = before_returns.partition(_PARAMETERS_HEADING)
    result, blank_line, later_sections = after_returns.partition("\n\n")

    x = _X_OF_JOINT_CHANNELS if estimator.axes else _X_OF_SINGLE_CHANNELS
    rate = "" if estimator.needs_rate else _RATE_KEYWORD
    entries = [x, own_parameters, _WINDOW_KEYWORDS, rate, _BACKEND_KEYWORD]
    parameters = "\n".join(filter(None, entries))
    return (
        f"{description}{_PARAMETERS_HEADING}{parameters}"
        f"{_RETURNS_HEADING}{result}\n{_SHARED_RESULT}"
        f"{blank_line}{later_sections}"
    )
