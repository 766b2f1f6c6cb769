"""Check that a change leaves every value the same, bit for bit.

    python benchmarks/same_values.py record BACKEND before.json   # before the change
    python benchmarks/same_values.py compare BACKEND before.json  # after it

It takes every estimator and step through the public functions and through whole runs, for each
type of sample. The last digits depend on the compiler and the CPU, so a record serves only on the
machine that made it. GPUFD_INSTRUCTIONS picks an instruction set of the native backend. Where there
is no GPU, start the command for cuda with `python -m tests.simulated_gpu`.
"""

import argparse
import dataclasses
import hashlib
import json
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import edfio
import h5py
import numpy as np

import gpufd

RATE = 128
LONG_WINDOW = 2**17 + 999  # which is split along time
SAMPLE_TYPES = "float64", "float32", "int16"

# The parameters to try for each estimator, beside its defaults.
ESTIMATORS: dict[str, list[dict[str, Any]]] = {
    "higuchi": [{"kmax": 42}, {"scales": [1, 3, 200]}],
    "rse": [{"order": 2, "region": "auto"}, {"region": "batch"}, {"order": 0, "segments": 7}],
    "katz": [{"distance": "euclidean"}],
    "sevcik": [{"normalize": False}],
    "petrosian": [{"variant": "d"}],
    "box_counting": [],
    "variance_fd": [{"lags": 1, "dt": 0.01}],
    "rescaled_range": [{"corrected": True}],
    "dfa": [{"order": 3}],
    "generalized_hurst": [{"q": 1}, {"q": 1.5}],
    "gm1": [],
    "gm2": [],
    "fd1": [],
    "fd2": [],
    "fd3": [],
    "eigen_wavelet": [{"wavelet": "sym4", "weights": "uniform", "debias": False}],
    "eigen_wavelet_bootstrap": [],
    "cross_wavelet": [],
    "wavelet_hurst": [{"wavelet": "haar"}],
    "sample_entropy": [{"m": 3, "strict": False}, {"tolerance": 9}],
    "approximate_entropy": [],
    "fuzzy_entropy": [{"power": 3}],
    "permutation_entropy": [{"m": 5, "delay": 2, "weighted": True}],
    "dispersion_entropy": [{"m": 3, "normalize": True}],
    "spectral_entropy": [{"method": "welch", "segment": 100}],
    "svd_entropy": [{"m": 5, "delay": 2}],
    "lempel_ziv": [{"threshold": "mean"}, {"threshold": 3}],
    "mfdfa": [{"segments": "half", "order": 2}],
    "multifractal_width": [],
    "multifractal_spectrum": [],
    "wavelet_leaders": [{"p": np.inf}],
    "hjorth_mobility": [],
    "hjorth_complexity": [],
    "line_length": [],
    "zero_crossings": [],
    "band_power": [{"relative": True}],
    "correlation_dimension": [{"m": 3, "delay": 2}],
    "lyapunov": [{"m": 4, "theiler": 9}],
}
ALWAYS_GIVEN: dict[str, dict[str, Any]] = {
    "band_power": {"rate": RATE},
    "eigen_wavelet_bootstrap": {"resamples": 4},
    "wavelet_leaders": {"j1": 1, "j2": 4},
}
# Their work grows as the square of the window.
OF_EVERY_PAIR = {
    "sample_entropy",
    "approximate_entropy",
    "fuzzy_entropy",
    "correlation_dimension",
    "lyapunov",
}
STEPS: list[tuple[str, dict[str, Any]]] = [
    ("bandpass", {"rate": RATE}),
    ("bandpass", {"low": 8, "high": 13, "order": 6, "rate": RATE}),
    ("highpass", {"rate": RATE}),
    ("lowpass", {"rate": RATE}),
    ("notch", {"frequency": 50, "rate": RATE}),
    ("envelope", {"rate": RATE}),
    ("resample", {"to": 100, "rate": RATE}),
    ("average_reference", {}),
    ("wavelet_denoise", {}),
    ("wavelet_denoise", {"rule": "finest", "mode": "hard", "level": 3}),
    ("moving_average", {}),
    ("coarse_grain", {"tau": 3}),
    ("ica", {}),
]
RUNS: list[dict[str, Any]] = [
    {"estimators": "higuchi,rse,eigen_wavelet:window=16"},
    {"estimators": "higuchi:kmax=42,katz:taus=3,petrosian,band_power,zero_crossings", "window": 4},
    {"estimators": "dfa,rse:region=batch,cross_wavelet", "window": "all"},
    {"estimators": "higuchi,line_length", "bands": "alpha", "preprocess": "notch:50"},
    {"estimators": "katz", "preprocess": "resample:rate=64,average_reference,wavelet_denoise"},
    {"preset": "khoa2012"},
]

Case = tuple[str, Callable[[], Any]]


def random_walks(n_channels: int, n_times: int) -> np.ndarray:
    """Return whole numbers that fit 16 bits. The last channel has a flat stretch."""
    steps = np.random.RandomState(0).randint(-20, 21, (n_channels, n_times))
    walks = steps.cumsum(axis=1)
    walks[-1, 100:170] = walks[-1, 100]
    return walks


def digest_of(result: Any) -> str:
    """Return a digest of an array, a number, or a dataclass or dictionary of those."""
    if dataclasses.is_dataclass(result):
        result = vars(result)
    arrays = result.values() if isinstance(result, dict) else [result]
    digest = hashlib.sha256()
    for array in map(np.asarray, arrays):
        if array.dtype.kind == "f":
            array = np.where(np.isnan(array), np.nan, array)  # a NaN's sign means nothing
        digest.update(repr((array.shape, array.dtype.str, array.tolist())).encode())
    return digest.hexdigest()[:16]


def estimator_cases(name: str, sample_type: str, backend: str) -> Iterator[Case]:
    """Yield calls of one estimator that reach each of its paths."""
    window = 300 if name in OF_EVERY_PAIR else 1024
    x = random_walks(3, 2 * window).astype(sample_type)
    common = {"backend": backend, **ALWAYS_GIVEN.get(name, {})}
    function = partial(getattr(gpufd, name), **common)
    for parameters in [{}, *ESTIMATORS[name]]:
        yield f"{parameters}", partial(function, x, window=window, step=window // 2, **parameters)
    yield "one series", partial(function, x[0, :window])
    yield "fit", partial(gpufd.fit, name, x[:, :window], **common)
    if name != "band_power":  # whose highest band needs the whole rate
        yield "multiscale", partial(gpufd.multiscale, name, x, [1, 2], **common)
    # A simulated GPU is too slow for more long windows than these.
    if name not in OF_EVERY_PAIR and (backend != "cuda" or sample_type == "float32"):
        n_channels = 2 if "wavelet" in name else 1
        yield "long", partial(function, random_walks(n_channels, LONG_WINDOW).astype(sample_type))


def datasets_of_a_run(recording: Path, backend: str, options: dict[str, Any]) -> dict[str, Any]:
    """Return every dataset of the results of one run."""
    output = recording.with_suffix(".h5")
    gpufd.run(recording, output, backend=backend, overwrite=True, **options)
    datasets = {}

    def collect(name: str, item: h5py.Dataset | h5py.Group) -> None:
        if isinstance(item, h5py.Dataset):
            datasets[name] = item[:]

    with h5py.File(output) as file:
        file.visititems(collect)
    return datasets


def write_recording(path: Path) -> None:
    scale = {"physical_dimension": "uV", "physical_range": (-3276.8, 3276.7)}
    rows = zip(("C3", "C4", "O1", "O2"), random_walks(4, 72 * RATE) / 10, strict=True)
    signals = [edfio.EdfSignal(row, RATE, label=label, **scale) for label, row in rows]
    edfio.Edf(signals).write(path)


def every_case(backend: str, folder: Path) -> Iterator[Case]:
    for sample_type in SAMPLE_TYPES:
        for name in ESTIMATORS:
            for description, call in estimator_cases(name, sample_type, backend):
                yield f"{name} {sample_type} {description}", call
        x = random_walks(3, 9000).astype(sample_type)
        for name, parameters in STEPS:
            call = partial(getattr(gpufd, name), x, backend=backend, **parameters)
            yield f"{name} {sample_type} {parameters}", call
    recording = folder / "recording.edf"
    write_recording(recording)
    for options in RUNS:
        yield f"run {options}", partial(datasets_of_a_run, recording, backend, options)


def measure(backend: str, only: str) -> dict[str, str]:
    """Return a digest for each case whose name has this text, or a word if it is refused."""
    digests = {}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for name, call in every_case(backend, Path(folder)):
            if only not in name:
                continue
            try:
                digests[name] = digest_of(call())
            except ValueError:  # such as the fit of an estimator that has none
                digests[name] = "refused"
    return digests


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("backend", choices=["numpy", "native", "cuda"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--only", default="", help="only the cases whose names have this text")
    arguments = parser.parse_args()

    digests = measure(arguments.backend, arguments.only)
    if arguments.action == "record":
        arguments.file.write_text(json.dumps(digests, indent=1))
        return
    recorded = json.loads(arguments.file.read_text())
    changed = [name for name, digest in digests.items() if recorded.get(name) != digest]
    for name in changed:
        print(f"changed: {name}")
    print(f"{len(digests) - len(changed)} of {len(digests)} cases are the same")
    sys.exit(1 if changed else 0)


if __name__ == "__main__":
    main()
