"""The aperiodic line and the peaks of each window's Welch spectrum (kernels/aperiodic.cu)."""

import numpy as np

from gpufd._backends.base import Array
from gpufd._engine.batch import DeviceBatch, HostBatch, Statistic
from gpufd._ops.aperiodic_fit import PARAMETERS, FitSettings, fit_spectra
from gpufd._ops.welch import Segments, compute_spectra, launch_spectra
from gpufd._utils.arithmetic import ceil_div

MAX_SCRATCH_BYTES = 2**27  # of one launch on a GPU
MAX_JACOBIAN_VALUES = 2**18  # that NumPy works on at once


def _compute_fits(batch: HostBatch, segments: Segments, settings: FitSettings) -> np.ndarray:
    """Return a row for each of the PARAMETERS. The offset is that of the scaled windows' sums."""
    spectra = batch.shared(compute_spectra, segments)
    values_per_window = settings.n_bins * max(1, 3 * settings.max_peaks)
    n_at_once = max(1, MAX_JACOBIAN_VALUES // values_per_window)
    firsts = range(0, batch.n_windows, n_at_once)
    return np.hstack([fit_spectra(spectra[i : i + n_at_once], settings).parameters for i in firsts])


def _make_log_frequencies(settings: FitSettings) -> tuple[np.ndarray]:
    """Return log10 of the fitted bins' frequencies, in the tuple that `Device.constants` wants."""
    return (np.log10(settings.frequencies),)


def _count_scratch_values(settings: FitSettings) -> int:
    """Return the size of the kernel's Workspace for one window."""
    n_parameters = 3 * settings.max_peaks
    return (3 + settings.max_peaks) * settings.n_bins + (7 + 2 * n_parameters) * n_parameters


def _launch_fits(batch: DeviceBatch, segments: Segments, settings: FitSettings) -> Array:
    """Launch the fits of all windows, as many at a time as the scratch memory holds."""
    device = batch.device
    lanes = batch.double_lanes
    spectra = launch_spectra(batch, segments, min_bins=settings.first_bin + settings.n_bins)
    (log_frequencies,) = device.constants(_make_log_frequencies, settings)
    results = batch.new_results(len(PARAMETERS))

    n_teams = ceil_div(batch.n_windows, lanes)
    scratch_size = _count_scratch_values(settings)
    teams_per_launch = min(n_teams, max(1, MAX_SCRATCH_BYTES // (8 * scratch_size * lanes)))
    scratch = device.empty((device.slots(teams_per_launch), scratch_size, lanes), np.float64)
    for first_team in range(0, n_teams, teams_per_launch):
        batch.launch(
            "fit_aperiodic",
            teams=min(teams_per_launch, n_teams - first_team),
            spectra=spectra,
            spectrum_size=spectra.shape[1],
            first_window=first_team * lanes,
            n_windows=batch.n_windows,
            first_bin=settings.first_bin,
            n_bins=settings.n_bins,
            bin_width=settings.bin_width,
            log_f=log_frequencies,
            max_peaks=settings.max_peaks,
            min_sd=settings.min_sd,
            max_sd=settings.max_sd,
            min_height=settings.min_height,
            threshold=settings.threshold,
            scratch=scratch,
            scratch_size=scratch_size,
            results=results,
            stride=batch.stride,
        )
    return results


APERIODIC_FIT = Statistic(_compute_fits, _launch_fits)
