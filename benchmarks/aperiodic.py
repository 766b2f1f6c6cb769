"""Compares gpufd.aperiodic with fooof, in values and in speed.

    python benchmarks/aperiodic.py FOLDER...

A row is of up to 1,000 windows of 8 s, drawn from the EDF files below one folder, which must share
a rate. Both programs get one core and the same float64 samples, and their times include the
spectrum.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

from common import limit_cores, print_header, print_row, race

# isort: split
import edfio
import numpy as np
from fooof import FOOOF
from scipy.signal import welch

import gpufd

WINDOW_S = 8
MAX_WINDOWS = 1000
N_TIMED_BY_FOOOF = 100


def read_windows(folder: Path) -> tuple[np.ndarray, float]:
    """Return windows drawn at random from a folder's signals at their main rate, and that rate."""
    recordings = [edfio.read_edf(path) for path in sorted(folder.rglob("*.edf"))]
    rate = recordings[0].signals[0].sampling_frequency
    n = round(WINDOW_S * rate)
    windows = []
    for recording in recordings:
        for signal in recording.signals:
            if signal.sampling_frequency == rate:
                samples = signal.data
                windows.extend(samples[: len(samples) // n * n].reshape(-1, n))
    with_signal = [window for window in windows if np.ptp(window) > 0]
    chosen = np.random.default_rng(0).permutation(len(with_signal))[:MAX_WINDOWS]
    return np.array([with_signal[index] for index in chosen]), rate


def exponents_by_fooof(windows: np.ndarray, rate: float) -> np.ndarray:
    """Return fooof's exponent of each window, with gpufd's defaults."""
    frequencies, spectra = welch(windows, rate, nperseg=round(2 * rate))
    model = FOOOF(peak_width_limits=(1, 8), max_n_peaks=6, min_peak_height=0.1, verbose=False)
    exponents = []
    for spectrum in spectra:
        model.fit(frequencies, spectrum, freq_range=(2, 40))
        exponents.append(model.aperiodic_params_[1])
    return np.array(exponents)


def compare(folder: Path) -> None:
    """Print a folder's row."""
    windows, rate = read_windows(folder)
    ours = partial(gpufd.aperiodic, windows, rate, backend="native")
    differences = abs(ours()[:, 0] - exponents_by_fooof(windows, rate))
    timed = windows[:N_TIMED_BY_FOOOF]
    seconds = race({"ours": ours, "fooof": partial(exponents_by_fooof, timed, rate)}, rounds=3)
    our_us = seconds["ours"].median * 1e6 / len(windows)
    fooof_us = seconds["fooof"].median * 1e6 / len(timed)
    quantiles = [f"{quantile:.1g}" for quantile in np.nanquantile(differences, [0.5, 0.95, 1])]
    ratio = seconds["fooof"].ratio_to(seconds["ours"]) * len(windows) / len(timed)
    times = [f"{our_us:.1f}", f"{fooof_us:,.0f}", f"{ratio:.0f}×"]
    print_row(folder.name, len(windows), *quantiles, *times)


def main() -> None:
    """Print a row for each folder on the command line."""
    warnings.simplefilter("ignore")
    differences = ["Median difference", "95th percentile", "Largest"]
    print_header("Recordings", "Windows", *differences, "gpufd, µs", "fooof, µs", "Ratio")
    with limit_cores(1):
        for folder in sys.argv[1:]:
            compare(Path(folder))


if __name__ == "__main__":
    main()
