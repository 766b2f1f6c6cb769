"""Times the filters and band power beside SciPy and MNE.

    python benchmarks/filters.py EEG.edf

One core, on all channels of the recording in float64, which is what the peers compute in. The
contenders take turns, and a ratio is the median of those of the rounds.
"""

import sys
from collections.abc import Callable, Mapping
from functools import partial

from common import limit_cores, print_header, print_row, race

# isort: split
import edfio
import mne
import numpy as np
from scipy import signal

import gpufd
from gpufd._utils.parsing import BANDS

ROUNDS = 3
WINDOW_S = 8
STEP_S = 4

Call = Callable[[], np.ndarray]


def compare(work: str, ours: Call, peers: Mapping[str, Call]) -> None:
    """Print a row for each peer."""
    our_values = ours()
    for name, peer in peers.items():
        difference = np.median(abs(peer() - our_values)) / np.median(abs(our_values))
        our_s, peer_s = race({"ours": ours, "peer": peer}, ROUNDS).values()
        times = [f"{our_s.median:.3f}", name, f"{peer_s.median:.2f}"]
        print_row(work, *times, f"{peer_s.ratio_to(our_s):.1f}×", f"{difference:.0e}")


def compare_filter(
    work: str, ours: Call, x: np.ndarray, rate: float, band: tuple[float, float], kind: str
) -> None:
    """Compare a Butterworth filter of order 4 with the peers' own, and with MNE's default."""
    sections = signal.butter(4, band, kind, output="sos", fs=rate)
    mne_edges = band if kind == "bandpass" else band[::-1]  # which is how MNE means a band-stop
    by_mne = partial(mne.filter.filter_data, x, rate, *mne_edges, verbose="error")
    peers = {
        "SciPy's `sosfiltfilt`": partial(signal.sosfiltfilt, sections, x),
        'MNE, `method="iir"`': partial(by_mne, method="iir"),
    }
    if kind == "bandpass":
        peers["MNE's default FIR filter"] = by_mne
    compare(work, ours, peers)


def sum_in_bands(density: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Return the power of densities (n_channels, n_windows, n_bins), in gpufd's order of axes."""
    in_bands = [(low <= frequencies) & (frequencies < high) for low, high in BANDS.values()]
    return np.stack([density[..., is_in].sum(axis=-1) for is_in in in_bands], 1) * frequencies[1]


def compare_band_power(x: np.ndarray, rate: int) -> None:
    """Compare the power in five bands, in overlapping windows."""
    window = WINDOW_S * rate
    step = STEP_S * rate
    windows = np.lib.stride_tricks.sliding_window_view(x, window, axis=1)[:, ::step]

    def by_scipy() -> np.ndarray:
        frequencies, density = signal.welch(windows, rate, nperseg=2 * rate)
        return sum_in_bands(density, frequencies)

    def by_mne() -> np.ndarray:
        density, frequencies = mne.time_frequency.psd_array_welch(
            windows, rate, n_fft=2 * rate, n_overlap=rate, window="hann", verbose="error"
        )
        return sum_in_bands(density, frequencies)

    ours = partial(gpufd.band_power, x, rate=rate, window=window, step=step, backend="native")
    compare("`band_power`", ours, {"SciPy's `welch`": by_scipy, "MNE's `psd_array_welch`": by_mne})


def main() -> None:
    """Print the table."""
    channels = edfio.read_edf(sys.argv[1]).signals
    x = np.array([channel.data for channel in channels])
    rate = round(channels[0].sampling_frequency)
    print_header("Work", "gpufd, s", "Peer", "Peer, s", "Ratio", "Median relative difference")
    with limit_cores(1):
        bandpass = partial(gpufd.bandpass, x, rate=rate, backend="native")
        compare_filter("`bandpass`", bandpass, x, rate, (0.7, 45), "bandpass")
        notch = partial(gpufd.notch, x, rate=rate, backend="native")
        compare_filter("`notch`", notch, x, rate, (59, 61), "bandstop")
        compare_band_power(x, rate)


if __name__ == "__main__":
    main()
