"""Simple measures of a waveform's shape."""

import numpy as np

from gpufd._engine.plan import EstimatorPlan
from gpufd._engine.registry import declare
from gpufd._ops.power import DIFFERENCE_VARIANCES
from gpufd._ops.symbols import SIGN_CHANGES
from gpufd._ops.waveform import CURVE_EXTENT


@declare("mobility")
def hjorth_mobility(n: int) -> EstimatorPlan:
    """Compute Hjorth's mobility, a measure of a signal's mean frequency.

    It is the standard deviation of the differences between neighbouring samples, divided by that
    of the samples.

    Returns
    -------
    mobility : float or ndarray, shape (...)
        The mobility, in radians per sample.

    References
    ----------
    Hjorth (1970), Electroencephalography and Clinical Neurophysiology 29, 306.
    doi:10.1016/0013-4694(70)90143-4

    Examples
    --------
    >>> round(gpufd.hjorth_mobility(gpufd.signals.fgn(8192, hurst=0.5, seed=0)), 1)
    1.4
    """

    def estimate(variances: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return the SD of the steps between samples over the SD of the samples.

        Every formula gets `unit`, which undoes the windows' scaling. This one does not need it.
        """
        signal_variance, step_variance, _ = variances
        return np.sqrt(step_variance / signal_variance)

    return EstimatorPlan(DIFFERENCE_VARIANCES, (), estimate)


@declare("complexity")
def hjorth_complexity(n: int) -> EstimatorPlan:
    """Compute Hjorth's complexity, a measure of the spread of a signal's frequencies.

    It is the `hjorth_mobility` of the differences between neighbouring samples, divided by that
    of the samples.

    Returns
    -------
    complexity : float or ndarray, shape (...)
        The complexity, which has no unit, and is 1 for a sine.

    References
    ----------
    Hjorth (1970), Electroencephalography and Clinical Neurophysiology 29, 306.
    doi:10.1016/0013-4694(70)90143-4

    Examples
    --------
    >>> round(gpufd.hjorth_complexity(np.sin(np.arange(8192) / 5)), 2)
    1.0
    """

    def estimate(variances: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return the mobility of the steps between samples over the mobility of the samples.

        Every formula gets `unit`, which undoes the windows' scaling. This one does not need it.
        """
        signal_variance, step_variance, second_step_variance = variances
        return np.sqrt(signal_variance * second_step_variance) / step_variance

    return EstimatorPlan(DIFFERENCE_VARIANCES, (), estimate)


@declare("mean step")
def line_length(n: int) -> EstimatorPlan:
    """Compute the line length per step.

    It is the mean of ``|x[t + 1] - x[t]|``, so it does not grow with the window's length.

    Returns
    -------
    length : float or ndarray, shape (...)
        The mean step, in the signal's unit.

    Examples
    --------
    >>> gpufd.line_length([0, 4, 2, 8])
    4.0
    """

    def estimate(extent: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return the mean step, which the scaled windows' `unit` puts in the signal's unit."""
        length, _, height = extent  # the length is a multiple of the height
        return length * height * abs(unit) / (n - 1)

    no_time_step = (0.0, 0.0)  # in the signal's unit, and in the window's range
    return EstimatorPlan(CURVE_EXTENT, no_time_step, estimate, depends_on="unit")


@declare("count")
def zero_crossings(n: int) -> EstimatorPlan:
    """Count how often a signal crosses zero.

    A crossing is a pair of neighbouring samples of which exactly one is negative. No mean is
    removed, so the count depends on the signal's offset.

    Returns
    -------
    count : float or ndarray, shape (...)
        The number of crossings.

    Examples
    --------
    >>> gpufd.zero_crossings([1, -1, 0, 2, -3])
    3.0
    """

    def estimate(changes: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Return the statistic's one row, which is the count already, and so needs no `unit`."""
        return changes[0]

    return EstimatorPlan(SIGN_CHANGES, (), estimate, depends_on="offset")
