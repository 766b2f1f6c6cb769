"""Times gpufd beside the libraries that people use today.

    python benchmarks/throughput.py [EEG.edf]

One core, float32, 2,048-sample windows, through the public functions. A peer is called on each
window, or on all at once where it can be, and gets float64 if that is faster for it.
"""

import hashlib
import os
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from common import CPUS, limit_cores, print_header, print_row, race, sample_windows

# isort: split
import antropy
import neurokit2 as nk
import nolds
import numpy as np
import pywt
from scipy import signal

import gpufd

SOURCE = sys.argv[1] if sys.argv[1:] else None
WINDOWS = sample_windows(SOURCE, (8192, 2048))
ANTROPY_SCALES = sorted({int(4 * 1.2**i) for i in range(22)})
DYADIC = [16, 32, 64, 128, 256, 512, 1024]

Measure = Callable[..., np.ndarray]  # of windows, and the keyword `backend`


class Peer(NamedTuple):
    """Another library's way to do a work."""

    name: str
    function: Callable[[np.ndarray], object]  # of several windows
    n_windows: int  # to give it
    is_same_measure: bool = True  # or it is there only as a yardstick


def looped(name: str, function: Callable[[np.ndarray], float], n_windows: int) -> Peer:
    """Return a peer that takes one window at a time."""
    return Peer(name, lambda windows: [function(window) for window in windows], n_windows)


def compare(
    work: str, ours: Measure, x: np.ndarray, peers: list[Peer], backend: str = "native"
) -> None:
    """Print a row for each peer, with the times for each window and the largest difference."""
    calls: dict[object, Callable[[], object]] = {"ours": partial(ours, x, backend=backend)}
    dtypes = {x.dtype, np.dtype(float)}
    for peer in peers:
        for dtype in dtypes:
            calls[peer.name, dtype] = partial(peer.function, x[: peer.n_windows].astype(dtype))
    seconds = race(calls)

    our_us = seconds["ours"].median * 1e6 / len(x)
    for peer in peers:
        peer_s = min((seconds[peer.name, dtype] for dtype in dtypes), key=attrgetter("median"))
        peer_us = peer_s.median * 1e6 / peer.n_windows
        difference = ""
        if peer.is_same_measure:
            windows = x[: peer.n_windows]
            expected = np.array(peer.function(windows.astype(float)))
            error = abs(ours(windows, backend=backend) - expected).max()
            difference = f"{error / max(1, abs(expected).max()):.0e}"
        ratio = f"{peer_s.ratio_to(seconds['ours']) * len(x) / peer.n_windows:,.1f}×"
        print_row(work, f"{our_us:,.1f}", peer.name, f"{peer_us:,.1f}", ratio, difference)


def eigen_wavelet_by_pywavelets(x: np.ndarray) -> np.ndarray:
    """Return what gpufd.eigen_wavelet does for (n_windows, n_channels, n_times), octaves 1 to 4."""
    n_windows, n_channels, _ = x.shape
    details = []
    approximation = x
    for _ in range(4):
        n_inside = (approximation.shape[-1] - 4) // 2 + 1  # coefficients that touch no edge
        approximation, detail = pywt.dwt(approximation, "db2", mode="zero")
        approximation = approximation[..., 1 : 1 + n_inside]
        details.append(detail[..., 1 : 1 + n_inside])

    # Every octave is cut into blocks as long as the coarsest, so that all have the same bias.
    block_length = details[-1].shape[-1]
    log_eigenvalues = []
    for level, detail in enumerate(details):
        n_blocks = 2 ** (3 - level)
        whole_blocks = detail[..., : n_blocks * block_length]
        blocks = whole_blocks.reshape(n_windows, n_channels, n_blocks, block_length).swapaxes(1, 2)
        covariances = blocks @ blocks.swapaxes(2, 3) / block_length
        log_eigenvalues.append(np.log2(np.linalg.eigvalsh(covariances)).mean(axis=1))

    weights = np.sqrt([detail.shape[-1] for detail in details])
    slopes, _ = np.polyfit(range(4), np.reshape(log_eigenvalues, (4, -1)), 1, w=weights)
    return slopes.reshape(n_windows, n_channels) / 2 - 0.5


def clean_by_scipy(x: np.ndarray) -> np.ndarray:
    """Band-pass and denoise with SciPy and PyWavelets, as gpufd does by default."""
    sections = signal.butter(4, (0.7, 45), "bandpass", output="sos", fs=256)
    approximation, *details = pywt.wavedec(signal.sosfiltfilt(sections, x), "db4", level=5)
    factor = np.sqrt(2 * np.log(x.shape[-1])) / 0.6745
    shrunk = []
    for detail in details:
        threshold = factor * np.median(abs(detail), axis=-1, keepdims=True)
        shrunk.append(pywt.threshold(detail, threshold, "soft"))
    return pywt.waverec([approximation, *shrunk], "db4")


def clean_by_gpufd(x: np.ndarray, backend: str) -> np.ndarray:
    return gpufd.wavelet_denoise(gpufd.bandpass(x, rate=256, backend=backend), backend=backend)


def higuchi_one_at_a_time(x: np.ndarray, backend: str) -> np.ndarray:
    return np.array([gpufd.higuchi(series, 42, backend=backend) for series in x])


def compare_main_estimators() -> None:
    """Print the rows of the default run's estimators."""
    higuchi = partial(gpufd.higuchi, kmax=42)
    by_antropy = looped("antropy", partial(antropy.higuchi_fd, kmax=42), 512)
    by_neurokit = looped("NeuroKit2", lambda x: nk.fractal_higuchi(x, k_max=42)[0], 8)
    compare("Higuchi, kmax 42", higuchi, WINDOWS, [by_antropy, by_neurokit])
    compare("the same in float64", higuchi, WINDOWS.astype(float), [by_antropy])
    compare("the same on NumPy", higuchi, WINDOWS[:1024], [by_antropy], backend="numpy")

    yardstick = by_antropy._replace(name="antropy's Higuchi", is_same_measure=False)
    for order in (1, 2):
        compare(f"RSE, order {order}", partial(gpufd.rse, order=order), WINDOWS, [yardstick])

    multivariate = sample_windows(SOURCE, (32, 19, 30720))
    by_pywavelets = Peer("PyWavelets, eigvalsh", eigen_wavelet_by_pywavelets, 8)
    compare("Eigen-wavelet, 19 × 30,720", gpufd.eigen_wavelet, multivariate, [by_pywavelets])

    compare("Higuchi, one series a call", higuchi_one_at_a_time, WINDOWS[:512], [by_antropy])
    long = np.resize(WINDOWS, (1, 10**6))
    peers = [by_antropy._replace(n_windows=1)]
    compare("the same, a million samples", higuchi_one_at_a_time, long, peers)


def compare_other_estimators() -> None:
    """Print the rows of the other estimators of D and H."""
    scales = ANTROPY_SCALES
    peers = [
        looped("antropy", antropy.detrended_fluctuation, 64),
        looped("NeuroKit2", lambda x: nk.fractal_dfa(x, scale=scales, overlap=False)[0], 8),
        looped("nolds", lambda x: nolds.dfa(x, scales, overlap=False, fit_exp="poly"), 2),
    ]
    compare("DFA", partial(gpufd.dfa, scales=scales), WINDOWS, peers)

    peers = [
        looped(
            "NeuroKit2", lambda x: nk.fractal_hurst(x, np.array(DYADIC), corrected=False)[0], 16
        ),
        looped("nolds", lambda x: nolds.hurst_rs(x, DYADIC, "poly", corrected=False), 32),
    ]
    compare("R/S", gpufd.rescaled_range, WINDOWS, peers)

    peers = [looped("nolds", lambda x: nolds.hurst_rs(x, DYADIC, "poly"), 32)]
    compare("R/S, corrected", partial(gpufd.rescaled_range, corrected=True), WINDOWS, peers)

    peers = [
        Peer("antropy", antropy.katz_fd, 64),
        looped("NeuroKit2", lambda x: nk.fractal_katz(x)[0], 256),
    ]
    compare("Katz", gpufd.katz, WINDOWS, peers)

    peers = [
        Peer("antropy", antropy.petrosian_fd, 64),
        looped("NeuroKit2", lambda x: nk.fractal_petrosian(x)[0], 256),
    ]
    compare("Petrosian", gpufd.petrosian, WINDOWS, peers)

    peers = [looped("NeuroKit2", lambda x: nk.fractal_petrosian(x, "D")[0], 256)]
    compare("Petrosian, d", partial(gpufd.petrosian, variant="d"), WINDOWS, peers)

    peers = [looped("NeuroKit2", lambda x: nk.fractal_sevcik(x)[0], 256)]
    compare("Sevcik", gpufd.sevcik, WINDOWS, peers)

    peers = [looped("nolds", lambda x: nolds.mfhurst_b(x, [2], np.arange(1, 20))[0], 32)]
    compare("Generalized Hurst", gpufd.generalized_hurst, WINDOWS, peers)


def compare_preprocessing() -> None:
    """Print the rows of filtering and denoising, on windows and on whole hours."""
    peer = Peer("SciPy, PyWavelets", clean_by_scipy, 256)
    compare("Band-pass and denoising", clean_by_gpufd, WINDOWS[:2048], [peer])
    hours = np.resize(WINDOWS, (8, 921_600))
    compare("the same, on an hour", clean_by_gpufd, hours, [peer._replace(n_windows=4)])


def hash_in_threads(x: np.ndarray) -> None:
    """Do work that shares nothing and holds no lock, to show what a second core is worth here."""
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        list(pool.map(hashlib.sha256, np.split(x, 16)))


def call_on_cores(n_cores: int, call: Callable[[], object]) -> None:
    with limit_cores(n_cores):
        call()


def compare_core_counts() -> None:
    """Print a table of how much faster two cores are than one."""
    univariate = np.tile(WINDOWS, (4, 1))
    multivariate = sample_windows(SOURCE, (120, 19, 30720))
    works = {
        "Higuchi, kmax 42": partial(gpufd.higuchi, univariate, kmax=42, backend="native"),
        "RSE, order 1": partial(gpufd.rse, univariate, backend="native"),
        "Eigen-wavelet": partial(gpufd.eigen_wavelet, multivariate, backend="native"),
        "SHA-256, as a control": partial(hash_in_threads, WINDOWS),
    }
    calls = {}
    for name, call in works.items():
        for n_cores in (1, 2):
            calls[name, n_cores] = partial(call_on_cores, n_cores, call)
    seconds = race(calls, rounds=15)

    print_header("Work", "Two cores against one")
    for name in works:
        print_row(name, f"{seconds[name, 1].ratio_to(seconds[name, 2]):.2f}×")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print_header("Work", "gpufd, µs", "Peer", "Peer, µs", "Ratio", "Largest difference")
    with limit_cores(1):
        compare_main_estimators()
        compare_other_estimators()
        compare_preprocessing()
    if len(CPUS) > 1:
        compare_core_counts()
