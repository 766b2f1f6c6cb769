"""Plain measures of a waveform."""

import numpy as np

from gpufd._engine.measuring import EstimatorPlan
from gpufd._engine.registry import declare
from gpufd._ops.power import DIFFERENCE_VARIANCES
from gpufd._ops.symbols import SIGN_CHANGES
from gpufd._ops.waveform import CURVE_EXTENT


@declare("mobility")
def hjorth_mobility(n: int) -> EstimatorPlan:
    """Hjorth's (1970) mobility: the SD of the differences over that of the signal, per sample.

    >>> round(gpufd.hjorth_mobility(gpufd.signals.fgn(8192, hurst=0.5, seed=0)), 1)
    1.4
    """

    def estimate(variances: np.ndarray, _: np.ndarray) -> np.ndarray:
        of_signal, of_steps, _ = variances
        return np.sqrt(of_steps / of_signal)

    return EstimatorPlan(DIFFERENCE_VARIANCES, (), estimate)


@declare("complexity")
def hjorth_complexity(n: int) -> EstimatorPlan:
    """Hjorth's (1970) complexity: the mobility of the differences over that of the signal.

    >>> round(gpufd.hjorth_complexity(np.sin(np.arange(8192) / 5)), 2)
    1.0
    """

    def estimate(variances: np.ndarray, _: np.ndarray) -> np.ndarray:
        of_signal, of_steps, of_second_steps = variances
        return np.sqrt(of_signal * of_second_steps) / of_steps

    return EstimatorPlan(DIFFERENCE_VARIANCES, (), estimate)


@declare("mean step")
def line_length(n: int) -> EstimatorPlan:
    """The mean size of the steps from one sample to the next, in the signal's unit.

    >>> gpufd.line_length([0, 4, 2, 8])
    4.0
    """

    def estimate(extent: np.ndarray, unit: np.ndarray) -> np.ndarray:
        length, _, height = extent
        return length * height * abs(unit) / (n - 1)

    return EstimatorPlan(CURVE_EXTENT, (0.0, 0.0), estimate, depends_on="unit")


@declare("count")
def zero_crossings(n: int) -> EstimatorPlan:
    """How often the signal changes between negative and not. No mean is removed.

    >>> gpufd.zero_crossings([1, -1, 0, 2, -3])
    3.0
    """
    return EstimatorPlan(SIGN_CHANGES, (), lambda changes, _: changes[0], depends_on="offset")
