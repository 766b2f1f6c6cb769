"""Multifractal analysis by wavelet leaders."""

import math
from collections.abc import Iterator

import numpy as np

from gpufd._engine.line_fit import VALUE
from gpufd._engine.plan import EstimatorPlan, ExtraAxis
from gpufd._engine.registry import declare
from gpufd._estimators.scales import fit_slopes
from gpufd._estimators.wavelet import TWO_MINUTES, plan_octave_fit
from gpufd._ops.multifractal import LEADER_MOMENTS, LEADER_ROWS
from gpufd._utils.checks import check_finite, check_positive

CUMULANTS = ("c1", "c2", "c3")
NOT_SMOOTH_ENOUGH = "wavelet_leaders gave NaN where the signal is too rough for it: raise gamma"


@declare("cumulant", seconds=TWO_MINUTES, longest=2**24, revision=1)
def wavelet_leaders(
    n: int,
    j1: int = 3,
    j2: int = 6,
    p: float = 2,
    gamma: float = 1,
    wavelet: str = "db3",
    weights: str = "count",
) -> EstimatorPlan:
    """Compute the first three log-cumulants of a path's wavelet p-leaders.

    A p-leader is a p-norm of the detail coefficients around one time, at one octave and all finer
    ones. c1, c2 and c3 are the slopes, on the logarithm of the scale, of the first three cumulants
    of the leaders' logarithms. c1 is the typical exponent plus `gamma`. c2 is 0 for a monofractal,
    and negative for a multifractal. A window may have up to 2²⁴ samples.

    A path that is too rough even after integration gives NaN and a warning. Leaders that reach a
    dropout, which is a run of 16 samples or more that is flat or straight, are left out.

    Parameters
    ----------
    j1 : int, default 3
        The finest octave of the fit. Octave j has a scale of 2^j samples.
    j2 : int, default 6
        The coarsest octave of the fit, above `j1` and at most 24.
    p : float, default 2
        The order of the norm, above 0 and at most 16, or infinity for the maximum.
    gamma : float, default 1
        The order of the fractional integration that makes the path smooth enough, from 0 to 4.
    wavelet : str, default "db3"
        The name of a discrete wavelet of PyWavelets, other than "dmey".
    weights : {"count", "uniform"}, default "count"
        Whether the fit weighs each octave by its number of leaders, or all alike.

    Returns
    -------
    cumulants : ndarray, shape (..., 3)
        c1, c2 and c3.

    Examples
    --------
    >>> path = gpufd.signals.fbm(2**17, hurst=0.7, seed=0)
    >>> abs(gpufd.wavelet_leaders(path, j1=5, j2=9, gamma=0)).round(1)
    array([0.7, 0. , 0. ])
    """
    octaves, _ = plan_octave_fit(n, j1, j2, wavelet, weights, scales=None, min_details=4)
    if p != math.inf:
        p = check_positive("p", p, 16)
    if not 0 <= check_finite("gamma", gamma) <= 4:
        raise ValueError(f"gamma must be from 0 to 4, not {gamma!r}")
    j = np.array(octaves, float)

    def estimate(moments: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Fit the log-cumulants to the moments of each octave's leaders.

        Return a row of c1, c2 and c3, window after window, and a row of eta. The scaled windows'
        `unit` is not needed, as it changes no slope.
        """
        by_octave = moments.reshape(len(j), len(LEADER_ROWS), -1)
        # Each of these is (n_octaves, n_windows).
        detail_sizes, n_leaders, first, second, third = by_octave.swapaxes(0, 1)
        # The scaling exponent of the details. Leaders are defined only where it is positive.
        eta = fit_slopes(j, np.log2(detail_sizes))
        if p < math.inf:
            first = first - _compute_resolution_bias(j, eta, p)
        octave_weights = n_leaders if weights == "count" else None
        slopes = [fit_slopes(j, cumulant, octave_weights) for cumulant in (first, second, third)]
        log_cumulants = np.where(eta > 0, slopes, np.nan).T / math.log(2)
        # The last row is not part of the result, and is for _find_roughness_warnings.
        return np.array([log_cumulants.ravel(), eta.repeat(len(CUMULANTS))])

    return EstimatorPlan(
        LEADER_MOMENTS,
        (wavelet, octaves[0], octaves[-1], float(p), float(gamma)),
        estimate,
        check=_find_roughness_warnings,
        axis=ExtraAxis("cumulant", CUMULANTS),
        avoids_dropouts=True,
    )


def _compute_resolution_bias(j: np.ndarray, eta: np.ndarray, p: float) -> np.ndarray:
    """Return the bias of the mean log p-leader at the octaves `j`, as (n_octaves, n_windows).

    A p-leader sums over all finer octaves, and a sampled signal has none below the first.
    """
    partial_sums = np.expm1(-j[:, None] * eta * math.log(2)) / np.expm1(-eta * math.log(2))
    return np.log(partial_sums) / p


def _find_roughness_warnings(table: np.ndarray) -> Iterator[str]:
    """Yield a warning if a value is NaN because its window was too rough.

    The table's last row is eta, the details' scaling exponent, which must be positive.
    """
    eta = table[-1]
    if (np.isnan(table[VALUE]) & (eta <= 0)).any():
        yield NOT_SMOOTH_ENOUGH
