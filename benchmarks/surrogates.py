"""Counts how often the test against surrogates finds something.

    python benchmarks/surrogates.py BONN

It is the test of docs/phase-space.md. BONN holds the folders Z and S of the Bonn set.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from common import print_header, print_row

# isort: split
import numpy as np
from scipy import signal

import gpufd

N_TRIALS = 200
N_SAMPLES = 2048
RATE = 256


def make_filtered_noise(low: float, high: float, seed: int) -> np.ndarray:
    """Return Gaussian noise in a band, which is linear: the test should find nothing in it."""
    sections = signal.butter(4, [low, high], "bandpass", fs=RATE, output="sos")
    white = np.random.default_rng(seed).normal(size=2 * N_SAMPLES)
    return signal.sosfilt(sections, white)[N_SAMPLES:]


def trim_so_ends_meet(x: np.ndarray) -> np.ndarray:
    """Cut a series where three samples of its first eighth are most like three of its last."""
    triples = np.lib.stride_tricks.sliding_window_view(x, 3)
    eighth = len(x) // 8
    distances = np.linalg.norm(triples[:eighth, None] - triples[-eighth:], axis=2)
    start, stop = np.unravel_index(distances.argmin(), distances.shape)
    return x[start : len(triples) - eighth + stop]


def is_below_surrogates(method: str, x: np.ndarray, seed: int) -> bool:
    """Return whether a series has a lower correlation dimension than all of 19 surrogates."""
    series = np.vstack([x, gpufd.signals.surrogates(x, 19, method, seed)])
    dimensions = gpufd.correlation_dimension(series.astype(np.float32), backend="native")
    return dimensions[0] < min(dimensions[1:])


def format_share_found(pool: ProcessPoolExecutor, method: str, series: list[np.ndarray]) -> str:
    """Return the percentage of the series in which the test finds something."""
    seeds = range(N_TRIALS, N_TRIALS + len(series))  # not those of the noise
    findings = list(pool.map(partial(is_below_surrogates, method), series, seeds))
    return f"{np.mean(findings):.1%}"


def main(bonn: Path) -> None:
    """Print the table."""
    print_header("Signal", "Series", "iaaft", "phase", "phase, with ends that meet")
    with ProcessPoolExecutor() as pool:
        for low, high in ((1, 40), (8, 13)):
            noises = [make_filtered_noise(low, high, seed) for seed in range(N_TRIALS)]
            trimmed = [trim_so_ends_meet(noise) for noise in noises]
            print_row(
                f"Gaussian noise, {low} to {high} Hz",
                N_TRIALS,
                format_share_found(pool, "iaaft", noises),
                format_share_found(pool, "phase", noises),
                format_share_found(pool, "phase", trimmed),
            )
        for name in ("Z", "S"):
            segments = [np.loadtxt(path) for path in sorted((bonn / name).iterdir())]
            share = format_share_found(pool, "iaaft", segments)
            print_row(f"Bonn, set {name}", len(segments), share, "", "")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
