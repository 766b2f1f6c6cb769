"""gpufd beside the libraries that people use today: python benchmarks/throughput.py [EEG.edf]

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
from typing import Any

from common import CPUS, cores, eeg, header, race, row

# isort: split
import antropy
import neurokit2 as nk
import nolds
import numpy as np
import pywt
from scipy import signal

import gpufd

SOURCE = sys.argv[1] if sys.argv[1:] else None
WINDOWS = eeg(SOURCE, 8192, 2048)
ANTROPY_SCALES = sorted({int(4 * 1.2**i) for i in range(22)})
DYADIC = [16, 32, 64, 128, 256, 512, 1024]

Peer = tuple[Callable[[np.ndarray], Any], int]  # of several windows, and how many to give it


def each(function: Callable[[np.ndarray], float], count: int) -> Peer:
    return lambda windows: [function(window) for window in windows], count


def compare(work: str, ours: Any, x: np.ndarray, peers: dict[str, Peer], **options: Any) -> None:
    call = partial(ours, **{"backend": "native"} | options)
    calls = {"ours": partial(call, x)}
    for name, (peer, count) in peers.items():
        calls |= {(name, t): partial(peer, x[:count].astype(t)) for t in (x.dtype, np.float64)}
    seconds = race(calls)
    own = seconds.pop("ours") / len(x)
    for name, (peer, count) in peers.items():
        theirs = min(time for key, time in seconds.items() if key[0] == name) / count
        expected = np.array(peer(x[:count].astype(float)))
        difference = f"{abs(call(x[:count]) - expected).max() / max(1, abs(expected).max()):.0e}"
        times = f"{own * 1e6:,.1f}", name, f"{theirs * 1e6:,.1f}", f"{theirs / own:,.1f}×"
        row(work, *times, difference if "'s" not in name else "")


def eigen_wavelet_by_pywavelets(x: np.ndarray) -> np.ndarray:
    details = []
    for _ in range(4):
        count = (x.shape[-1] - 4) // 2 + 1
        x, detail = (side[..., 1 : 1 + count] for side in pywt.dwt(x, "db2", mode="zero"))
        details.append(detail)
    logs = []
    for j, detail in enumerate(details):
        blocks = detail[..., : 2 ** (3 - j) * count].reshape(*x.shape[:2], -1, count).swapaxes(1, 2)
        logs.append(
            np.log2(np.linalg.eigvalsh(blocks @ blocks.swapaxes(2, 3) / count)).mean(axis=1)
        )
    weights = np.sqrt([detail.shape[-1] for detail in details])
    slopes = np.polyfit(range(4), np.reshape(logs, (4, -1)), 1, w=weights)[0]
    return slopes.reshape(x.shape[:2]) / 2 - 0.5


def clean_by_scipy(x: np.ndarray) -> np.ndarray:
    filtered = signal.sosfiltfilt(signal.butter(4, (0.7, 45), "bandpass", output="sos", fs=256), x)
    approximation, *details = pywt.wavedec(filtered, "db4", level=5)
    factor = np.sqrt(2 * np.log(x.shape[-1])) / 0.6745
    limits = (factor * np.median(abs(d), axis=-1, keepdims=True) for d in details)
    kept = [pywt.threshold(d, limit, "soft") for d, limit in zip(details, limits, strict=True)]
    return pywt.waverec([approximation, *kept], "db4")


def clean(x: np.ndarray, backend: str) -> np.ndarray:
    return gpufd.wavelet_denoise(gpufd.bandpass(x, rate=256, backend=backend), backend=backend)


def main_estimators() -> None:
    loop = each(partial(antropy.higuchi_fd, kmax=42), 512)
    higuchi = partial(gpufd.higuchi, kmax=42)
    by_neurokit = each(lambda x: nk.fractal_higuchi(x, k_max=42)[0], 8)
    compare("Higuchi, kmax 42", higuchi, WINDOWS, {"antropy": loop, "NeuroKit2": by_neurokit})
    compare("the same in float64", higuchi, WINDOWS.astype(float), {"antropy": loop})
    compare("the same on NumPy", higuchi, WINDOWS[:1024], {"antropy": loop}, backend="numpy")
    for order in (1, 2):
        compare(f"RSE, order {order}", gpufd.rse, WINDOWS, {"antropy's Higuchi": loop}, order=order)
    peers = {"PyWavelets, eigvalsh": (eigen_wavelet_by_pywavelets, 8)}
    compare("Eigen-wavelet, 19 × 30,720", gpufd.eigen_wavelet, eeg(SOURCE, 32, 19, 30720), peers)

    def one_at_a_time(x: np.ndarray, backend: str) -> np.ndarray:
        return np.array([gpufd.higuchi(series, 42, backend=backend) for series in x])

    compare("Higuchi, one series a call", one_at_a_time, WINDOWS[:512], {"antropy": loop})
    long = np.resize(WINDOWS, (1, 10**6))
    compare("the same, a million samples", one_at_a_time, long, {"antropy": (loop[0], 1)})


def other_estimators() -> None:
    scales = ANTROPY_SCALES
    exact = {"overlap": False, "fit_exp": "poly"}
    peers = {
        "antropy": each(antropy.detrended_fluctuation, 64),
        "NeuroKit2": each(lambda x: nk.fractal_dfa(x, scale=scales, overlap=False)[0], 8),
        "nolds": each(lambda x: nolds.dfa(x, scales, **exact), 2),
    }
    compare("DFA", gpufd.dfa, WINDOWS, peers, scales=scales)
    peers = {
        "NeuroKit2": each(lambda x: nk.fractal_hurst(x, np.array(DYADIC), corrected=False)[0], 16),
        "nolds": each(lambda x: nolds.hurst_rs(x, DYADIC, "poly", corrected=False), 32),
    }
    compare("R/S", gpufd.rescaled_range, WINDOWS, peers)
    peers = {"nolds": each(lambda x: nolds.hurst_rs(x, DYADIC, "poly"), 32)}
    compare("R/S, corrected", gpufd.rescaled_range, WINDOWS, peers, corrected=True)
    peers = {
        "antropy": (antropy.katz_fd, 64),
        "NeuroKit2": each(lambda x: nk.fractal_katz(x)[0], 256),
    }
    compare("Katz", gpufd.katz, WINDOWS, peers)
    by_neurokit = each(lambda x: nk.fractal_petrosian(x)[0], 256)
    peers = {"antropy": (antropy.petrosian_fd, 64), "NeuroKit2": by_neurokit}
    compare("Petrosian", gpufd.petrosian, WINDOWS, peers)
    peers = {"NeuroKit2": each(lambda x: nk.fractal_petrosian(x, "D")[0], 256)}
    compare("Petrosian, d", gpufd.petrosian, WINDOWS, peers, variant="d")
    peers = {"NeuroKit2": each(lambda x: nk.fractal_sevcik(x)[0], 256)}
    compare("Sevcik", gpufd.sevcik, WINDOWS, peers)
    peers = {"nolds": each(lambda x: nolds.mfhurst_b(x, [2], np.arange(1, 20))[0], 32)}
    compare("Generalized Hurst", gpufd.generalized_hurst, WINDOWS, peers)
    peers = {"SciPy, PyWavelets": (clean_by_scipy, 256)}
    compare("Band-pass and denoising", clean, WINDOWS[:2048], peers)
    peers = {"SciPy, PyWavelets": (clean_by_scipy, 4)}
    compare("the same, on an hour", clean, np.resize(WINDOWS, (8, 921_600)), peers)


def hashing(x: np.ndarray, backend: str) -> None:
    """Shares nothing and holds no lock, so it shows what this machine's second core is worth."""
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        list(pool.map(hashlib.sha256, np.split(x, 16)))


def scaling() -> None:
    def on(count: int, work: Any, x: np.ndarray) -> None:
        with cores(count):
            work(x, backend="native")

    many = np.tile(WINDOWS, (4, 1))
    works = {
        "Higuchi, kmax 42": (partial(gpufd.higuchi, kmax=42), many),
        "RSE, order 1": (gpufd.rse, many),
        "Eigen-wavelet": (gpufd.eigen_wavelet, eeg(SOURCE, 120, 19, 30720)),
        "SHA-256, as a control": (hashing, WINDOWS),
    }
    seconds = race({(w, n): partial(on, n, *works[w]) for w in works for n in (1, 2)}, 30)
    header("Work", "Two cores against one")
    for work in works:
        row(work, f"{seconds[work, 1] / seconds[work, 2]:.2f}×")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header("Work", "gpufd, µs", "Peer", "Peer, µs", "Ratio", "Largest difference")
    with cores(1):
        main_estimators()
        other_estimators()
    if len(CPUS) > 1:
        scaling()
