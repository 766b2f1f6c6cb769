"""Fitting a line and Gaussian peaks to log spectra, in NumPy (Donoghue et al. 2020).

kernels/aperiodic.cu takes the same steps. Spectra are (n_windows, n_bins), and peaks are
(n_windows, max_peaks, 3). A place that holds no peak has a height of 0 and the centre NO_PEAK.
Until the end, a centre is in Hz from the first bin.
"""

import math
from typing import NamedTuple

import numpy as np

# What is reported of a fit, in the order of kernels/aperiodic.cu.
PARAMETERS = ("exponent", "offset", "peak_frequency", "peak_power", "r_squared")
HEIGHT, CENTRE, SD = range(3)

NO_PEAK = 1e9
HALF_WIDTH_IN_SDS = math.sqrt(2 * math.log(2))
OVERLAP_SDS = 0.75
CENTRE_FREEDOM_SDS = 3
ITERATIONS = 40
MIN_DAMPING = 1e-4
# A fit stops early once a step promises less than this share of its squared error. From there on,
# rounding would decide which steps are taken, and so would differ between backends.
NEGLIGIBLE_GAIN = 1e-11


class FitSettings(NamedTuple):
    """Which bins of a spectrum are fitted, and what makes a peak."""

    first_bin: int
    n_bins: int
    bin_width: float  # in Hz
    max_peaks: int
    min_sd: float  # in Hz
    max_sd: float
    min_height: float  # in log10 power
    threshold: float  # in SDs of what is left of the spectrum

    @property
    def from_first_bin(self) -> np.ndarray:
        """Each bin's distance from the first, in Hz."""
        return np.arange(self.n_bins) * self.bin_width

    @property
    def frequencies(self) -> np.ndarray:
        """Each bin's frequency, in Hz."""
        return (self.first_bin + np.arange(self.n_bins)) * self.bin_width


class SpectrumFit(NamedTuple):
    """The model of each spectrum. The curves are log10 power, as (n_windows, n_bins)."""

    parameters: np.ndarray  # (len(PARAMETERS), n_windows)
    log_power: np.ndarray
    line: np.ndarray
    model: np.ndarray  # the line plus the peaks


class _Lines(NamedTuple):
    """A line for each spectrum."""

    slopes: np.ndarray
    intercepts: np.ndarray

    def at(self, x: np.ndarray) -> np.ndarray:
        """Return each line's values at x, as (n_lines, len(x))."""
        return self.intercepts[:, None] + self.slopes[:, None] * x


def _fit_lines(x: np.ndarray, y: np.ndarray, is_fitted: np.ndarray | bool = True) -> _Lines:
    """Fit a line to some bins of each row of y, by least squares."""
    weights = np.broadcast_to(is_fitted, y.shape)
    counts = weights.sum(axis=1)
    mean_x = (weights * x).sum(axis=1) / counts
    mean_y = (weights * y).sum(axis=1) / counts
    dx = weights * (x - mean_x[:, None])
    slopes = (dx * (y - mean_y[:, None])).sum(axis=1) / (dx**2).sum(axis=1)
    return _Lines(slopes, mean_y - slopes * mean_x)


def _flatten(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return each log spectrum y minus a line in log frequency x that its peaks do not lift.

    A first line is fitted to all bins, and a second to the bins on or below the first. The second
    is subtracted, or the first if fewer than two bins are that low.
    """
    first = _fit_lines(x, y).at(x)
    second = _fit_lines(x, y, y <= first).at(x)
    return y - np.where(np.isnan(second), first, second)


def _compute_bells(peaks: np.ndarray, settings: FitSettings) -> tuple[np.ndarray, np.ndarray]:
    """Return each bin's distance u from each peak in SDs, and exp(-u² / 2), along a last axis."""
    distances = (settings.from_first_bin - peaks[..., CENTRE, None]) / peaks[..., SD, None]
    return distances, np.exp(-0.5 * np.minimum(distances**2, 200))  # which spares us denormals


def _sum_peaks(peaks: np.ndarray, settings: FitSettings) -> np.ndarray:
    """Return the sum of each window's Gaussian peaks, as (n_windows, n_bins)."""
    _, bells = _compute_bells(peaks, settings)
    return (peaks[..., HEIGHT, None] * bells).sum(axis=1)


def _drop(peaks: np.ndarray, is_dropped: np.ndarray) -> None:
    """Mark some peaks as absent, in place. They keep their places, with no height."""
    peaks[is_dropped, HEIGHT] = 0
    peaks[is_dropped, CENTRE] = NO_PEAK


def _guess_peaks(flattened: np.ndarray, settings: FitSettings) -> np.ndarray:
    """Guess one peak after another, each at the highest bin of what the earlier ones leave."""
    rest = flattened.copy()
    bins = np.arange(settings.n_bins)
    peaks = np.empty((len(rest), settings.max_peaks, 3))
    for index in range(settings.max_peaks):
        top_bins = rest.argmax(axis=1)
        heights = rest.max(axis=1)
        is_below_half = (rest <= heights[:, None] / 2) & (bins > 0)
        bins_to_half = np.where(is_below_half, abs(bins - top_bins[:, None]), np.inf).min(axis=1)
        sds = bins_to_half * settings.bin_width / HALF_WIDTH_IN_SDS

        peak = peaks[:, index]
        peak[:, HEIGHT] = heights
        peak[:, CENTRE] = top_bins * settings.bin_width
        peak[:, SD] = sds.clip(settings.min_sd, settings.max_sd)
        least_heights = np.maximum(settings.min_height, settings.threshold * rest.std(axis=1))
        _drop(peak, ~(heights > least_heights))
        rest -= _sum_peaks(peak[:, None], settings)
    return peaks


def _sort_by_centre(peaks: np.ndarray) -> np.ndarray:
    """Return each window's peaks in order of frequency, with the absent ones last."""
    order = peaks[..., CENTRE].argsort(axis=1, kind="stable")
    return np.take_along_axis(peaks, order[..., None], axis=1)


def _drop_doubtful_peaks(guesses: np.ndarray, settings: FitSettings) -> np.ndarray:
    """Return the guesses without those at the band's edges, and the lower of two that overlap."""
    peaks = guesses.copy()
    centres = peaks[..., CENTRE]
    _drop(peaks, np.minimum(centres, settings.from_first_bin[-1] - centres) <= peaks[..., SD])

    peaks = _sort_by_centre(peaks)
    heights, centres, sds = np.moveaxis(peaks, -1, 0)
    overlaps = (centres + OVERLAP_SDS * sds)[:, :-1] > (centres - OVERLAP_SDS * sds)[:, 1:]
    is_left_lower = heights[:, :-1] <= heights[:, 1:]
    is_dropped = np.zeros(heights.shape, bool)
    is_dropped[:, :-1] = overlaps & is_left_lower
    is_dropped[:, 1:] |= overlaps & ~is_left_lower
    _drop(peaks, is_dropped)
    return _sort_by_centre(peaks)


def _find_bounds(guesses: np.ndarray, settings: FitSettings) -> tuple[np.ndarray, np.ndarray]:
    """Return each parameter's lower and upper bound. A place with no peak is held where it is."""
    freedom = CENTRE_FREEDOM_SDS * guesses[..., SD]
    lower = np.empty_like(guesses)
    lower[..., HEIGHT] = 0
    lower[..., CENTRE] = np.maximum(guesses[..., CENTRE] - freedom, 0)
    lower[..., SD] = settings.min_sd
    upper = np.empty_like(guesses)
    upper[..., HEIGHT] = np.inf
    upper[..., CENTRE] = np.minimum(guesses[..., CENTRE] + freedom, settings.from_first_bin[-1])
    upper[..., SD] = settings.max_sd
    is_peak = guesses[..., CENTRE, None] < NO_PEAK
    return np.where(is_peak, lower, guesses), np.where(is_peak, upper, guesses)


def _compute_jacobians(peaks: np.ndarray, settings: FitSettings) -> np.ndarray:
    """Return the derivatives of the peaks' sum, as (n_windows, n_peaks, 3, n_bins)."""
    distances, bells = _compute_bells(peaks, settings)
    by_centre = (peaks[..., HEIGHT] / peaks[..., SD])[..., None] * bells * distances
    return np.stack([bells, by_centre, by_centre * distances], axis=2)


def _refine_peaks(guesses: np.ndarray, flattened: np.ndarray, settings: FitSettings) -> np.ndarray:
    """Fit the peaks to the flattened spectra by Levenberg and Marquardt's method, within bounds."""
    n_windows, n_peaks, _ = guesses.shape
    lower, upper = _find_bounds(guesses, settings)
    peaks = guesses.copy()
    residuals = flattened - _sum_peaks(peaks, settings)
    dampings = np.ones(n_windows)
    is_moving = np.ones(n_windows, bool)
    for _ in range(ITERATIONS):
        jacobians = _compute_jacobians(peaks, settings)
        gradients = (jacobians * residuals[:, None, None]).sum(axis=-1)
        # A parameter at a bound stays there while the gradient pushes it outwards.
        is_frozen = ((peaks <= lower) & (gradients <= 0)) | ((peaks >= upper) & (gradients >= 0))
        jacobians[is_frozen] = 0
        gradients[is_frozen] = 0

        rows = jacobians.reshape(n_windows, 3 * n_peaks, settings.n_bins)
        systems = rows @ rows.mT + dampings[:, None, None] * np.eye(3 * n_peaks)
        steps = np.linalg.solve(systems, gradients.reshape(n_windows, 3 * n_peaks, 1))
        steps = steps.reshape(peaks.shape)
        errors = (residuals**2).sum(axis=1)
        is_moving &= (steps * gradients).sum(axis=(1, 2)) > NEGLIGIBLE_GAIN * errors
        if not is_moving.any():
            break

        trials = (peaks + steps).clip(lower, upper)
        trial_residuals = flattened - _sum_peaks(trials, settings)
        is_better = is_moving & ((trial_residuals**2).sum(axis=1) < errors)
        peaks[is_better] = trials[is_better]
        residuals[is_better] = trial_residuals[is_better]
        dampings = np.where(is_better, np.maximum(dampings / 3, MIN_DAMPING), 4 * dampings)
    return peaks


def _find_highest(peaks: np.ndarray, settings: FitSettings) -> tuple[np.ndarray, np.ndarray]:
    """Return the frequency and the height of each spectrum's highest peak, or NaN for none."""
    if not peaks.size:
        return np.full(len(peaks), np.nan), np.full(len(peaks), np.nan)
    highest = peaks[np.arange(len(peaks)), peaks[..., HEIGHT].argmax(axis=1)]
    highest[highest[:, HEIGHT] == 0] = np.nan
    return highest[:, CENTRE] + settings.frequencies[0], highest[:, HEIGHT]


def _correlate_rows(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return Pearson's correlation of each row of `a` with the same row of `b`."""
    a = a - a.mean(axis=1, keepdims=True)
    b = b - b.mean(axis=1, keepdims=True)
    return (a * b).sum(axis=1) / np.sqrt((a**2).sum(axis=1) * (b**2).sum(axis=1))


def fit_spectra(spectra: np.ndarray, settings: FitSettings) -> SpectrumFit:
    """Fit spectra that start at 0 Hz. One with a bin in the range that has no power gives NaN."""
    power = spectra[:, settings.first_bin :][:, : settings.n_bins]
    is_usable = (np.isfinite(power) & (power > 0)).all(axis=1, keepdims=True)
    x = np.log10(settings.frequencies)
    y = np.log10(np.where(is_usable, power, np.nan))

    flattened = np.nan_to_num(_flatten(x, y))  # so that a spectrum of NaN has no peaks
    guesses = _drop_doubtful_peaks(_guess_peaks(flattened, settings), settings)
    peaks = _refine_peaks(guesses, flattened, settings)

    of_peaks = _sum_peaks(peaks, settings)
    lines = _fit_lines(x, y - of_peaks)
    model = lines.at(x) + of_peaks
    r_squared = _correlate_rows(model, y) ** 2
    parameters = [-lines.slopes, lines.intercepts, *_find_highest(peaks, settings), r_squared]
    return SpectrumFit(np.array(parameters), y, lines.at(x), model)
