"""Times the entropies and other measures of complexity beside other libraries.

    python benchmarks/complexity.py [FILE.edf [ESTIMATOR...]]

One core, and float32 windows of 2,048 samples. A peer takes a whole batch wherever it can.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from common import limit_cores, print_header, print_row, race, sample_windows

# isort: split
import antropy
import EntropyHub
import nolds
import numpy as np
import ordpy
import pymultifracs
from MFDFA import MFDFA
from scipy.signal import welch

import gpufd

WINDOWS = sample_windows(sys.argv[1] if len(sys.argv) > 1 else None, (1024, 2048))
MFDFA_SCALES = np.array([16, 23, 32, 45, 64, 91, 128, 181, 256])
MFDFA_Q = np.array([-5, -3, -1, 1, 3, 5])
RADII = np.sqrt(5) * np.geomspace(0.1, 0.4, 9)


class Peer(NamedTuple):
    """Another library's way to compute a measure."""

    library: str
    call: Callable[[], object]
    n_windows: int  # that one call measures


def looped(library: str, function: Callable[[np.ndarray], object], n_windows: int = 8) -> Peer:
    """Return a peer that takes one float64 window at a time."""
    windows = WINDOWS[:n_windows].astype(float)
    return Peer(library, lambda: [function(window) for window in windows], n_windows)


def batched(library: str, function: Callable[[np.ndarray], object]) -> Peer:
    """Return a peer that takes many windows at once."""
    return Peer(library, partial(function, WINDOWS[:64]), n_windows=64)


def cumulants_by_pymultifracs(windows: np.ndarray) -> np.ndarray:
    """Return the log-cumulants of the windows' wavelet leaders."""
    leaders = pymultifracs.wavelet_analysis(windows.T, j2=6).integrate(1).get_leaders(2)
    return pymultifracs.mfa(leaders, [(3, 6)], n_cumul=3, estimates="c").cumulants.log_cumulants


# By the row's label, which starts with the name of gpufd's function.
PEERS = {
    "sample_entropy": looped("antropy", antropy.sample_entropy),
    "approximate_entropy": looped("antropy", antropy.app_entropy),
    "mfdfa": looped("MFDFA", lambda x: MFDFA(x, MFDFA_SCALES, q=MFDFA_Q)),
    "wavelet_leaders": batched("pymultifracs", cumulants_by_pymultifracs),
    "permutation_entropy": batched("antropy", antropy.perm_entropy),
    "svd_entropy": looped("antropy", antropy.svd_entropy),
    "lempel_ziv": looped("antropy", lambda x: antropy.lziv_complexity(x > np.median(x), True)),
    "hjorth_complexity": batched("antropy", antropy.hjorth_params),
    "spectral_entropy": batched("antropy", lambda x: antropy.spectral_entropy(x, 256)),
    "spectral_entropy:method=welch": batched(
        "antropy", lambda x: antropy.spectral_entropy(x, 256, "welch")
    ),
    "band_power": batched("SciPy", lambda x: welch(x, 256, nperseg=512)),
    "line_length": batched("NumPy", lambda x: abs(np.diff(x)).mean(axis=1)),
    "zero_crossings": batched("antropy", antropy.num_zerocross),
    "correlation_dimension": looped(
        "nolds", lambda x: nolds.corr_dim(x, 5, rvals=RADII * x.std(), fit="poly"), n_windows=1
    ),
    "lyapunov": looped("nolds", lambda x: nolds.lyap_r(x, 10, 1, 50, fit="poly"), n_windows=1),
    "fuzzy_entropy": looped(
        "EntropyHub", lambda x: EntropyHub.FuzzEn(x / x.std(), 2, r=(0.2, 2)), n_windows=1
    ),
    "dispersion_entropy": looped("EntropyHub", lambda x: EntropyHub.DispEn(x, 2, 1, 6)),
    "permutation_entropy:weighted=true": looped("ordpy", ordpy.weighted_permutation_entropy),
}
# What gpufd needs to compute the same as the peer.
OUR_OPTIONS = {
    "mfdfa": {"q": MFDFA_Q},
    "spectral_entropy:method=welch": {"method": "welch"},
    "band_power": {"rate": 256},
    "correlation_dimension": {"radii": RADII},
    "permutation_entropy:weighted=true": {"weighted": True},
}


def compare(label: str, peer: Peer) -> None:
    """Print a row, with the microseconds for each window."""
    function = getattr(gpufd, label.partition(":")[0])
    ours = partial(function, backend="native", **OUR_OPTIONS.get(label, {}))
    windows = WINDOWS if peer.n_windows > 1 else WINDOWS[:16]  # where both take every pair
    calls = {
        "float32": partial(ours, windows),
        "float64": partial(ours, windows.astype(float)),
        "peer": peer.call,
    }
    seconds = race(calls, rounds=5)
    n_ours = len(windows)
    ratios = [
        seconds["peer"].ratio_to(seconds[dtype]) * n_ours / peer.n_windows
        for dtype in ("float32", "float64")
    ]
    print_row(
        f"`{label}`",
        f"{seconds['float32'].median * 1e6 / n_ours:,.1f}",
        peer.library,
        f"{seconds['peer'].median * 1e6 / peer.n_windows:,.1f}",
        *(f"{ratio:.1f}×" for ratio in ratios),
    )


def main() -> None:
    """Print the rows that the command line asks for, or all."""
    warnings.simplefilter("ignore")
    wanted = tuple(sys.argv[2:])
    print_header("Estimator", "gpufd, µs", "Peer", "Peer, µs", "Ratio", "Ratio in float64")
    with limit_cores(1):
        for label, peer in PEERS.items():
            if not wanted or label.startswith(wanted):
                compare(label, peer)


if __name__ == "__main__":
    main()
