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
from typing import Any, NamedTuple

import edfio
import h5py
import numpy as np

import gpufd

RATE = 128  # in Hz
LONG_WINDOW = 2**17 + 999  # samples, enough for the engine to split the window along time
SAMPLE_TYPES = "float64", "float32", "int16"

# The parameters to try for each estimator, besides its defaults. A case's name holds their repr,
# so editing or reordering the keys here, in STEPS or in RUNS makes a case that old records lack.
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
    "aperiodic": [{"max_peaks": 0}],
    "correlation_dimension": [{"m": 3, "delay": 2}],
    "lyapunov": [{"m": 4, "theiler": 9}],
}
# The parameters that all cases of an estimator get.
COMMON_PARAMETERS: dict[str, dict[str, Any]] = {
    "band_power": {"rate": RATE},
    "aperiodic": {"rate": RATE, "high": 30},
    "eigen_wavelet_bootstrap": {"resamples": 4},
    "wavelet_leaders": {"j1": 1, "j2": 4},
}
# These compare all pairs of points, so their work grows as the square of the window's length.
QUADRATIC_ESTIMATORS = {
    "sample_entropy",
    "approximate_entropy",
    "fuzzy_entropy",
    "correlation_dimension",
    "lyapunov",
}
# The preprocessing steps to try, with their parameters.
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
# The options of the whole runs to try.
RUNS: list[dict[str, Any]] = [
    {"estimators": "higuchi,rse,eigen_wavelet:window=16"},
    {"estimators": "higuchi:kmax=42,katz:taus=3,petrosian,band_power,zero_crossings", "window": 4},
    {"estimators": "dfa,rse:region=batch,cross_wavelet", "window": "all"},
    {"estimators": "higuchi,line_length", "bands": "alpha", "preprocess": "notch:50"},
    {"estimators": "katz", "preprocess": "resample:rate=64,average_reference,wavelet_denoise"},
    {"preset": "khoa2012"},
]


class Case(NamedTuple):
    """One call whose result is recorded under a name."""

    name: str
    call: Callable[[], object]


def make_random_walks(n_channels: int, n_times: int) -> np.ndarray:
    """Return whole numbers that fit 16 bits, as (n_channels, n_times).

    The last channel is flat for 70 samples, as if its electrode had dropped out.
    """
    steps = np.random.RandomState(0).randint(-20, 21, (n_channels, n_times))
    walks = steps.cumsum(axis=1)
    walks[-1, 100:170] = walks[-1, 100]
    return walks


def hash_result(result: object) -> str:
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


def make_estimator_cases(name: str, sample_type: str, backend: str) -> Iterator[Case]:
    """Yield calls of one estimator that reach each of its paths."""
    prefix = f"{name} {sample_type}"
    is_quadratic = name in QUADRATIC_ESTIMATORS
    window = 300 if is_quadratic else 1024
    x = make_random_walks(3, 2 * window).astype(sample_type)
    common = {"backend": backend, **COMMON_PARAMETERS.get(name, {})}
    estimate = partial(getattr(gpufd, name), **common)

    for parameters in [{}, *ESTIMATORS[name]]:
        call = partial(estimate, x, window=window, step=window // 2, **parameters)
        yield Case(f"{prefix} {parameters}", call)
    yield Case(f"{prefix} one series", partial(estimate, x[0, :window]))
    yield Case(f"{prefix} fit", partial(gpufd.fit, name, x[:, :window], **common))
    if name != "band_power":  # Its highest band needs the full sampling rate.
        yield Case(f"{prefix} multiscale", partial(gpufd.multiscale, name, x, [1, 2], **common))

    # A simulated GPU is too slow to take long windows in all three types of sample.
    is_too_slow = is_quadratic or (backend == "cuda" and sample_type != "float32")
    if not is_too_slow:
        n_channels = 2 if "wavelet" in name else 1
        long_window = make_random_walks(n_channels, LONG_WINDOW).astype(sample_type)
        yield Case(f"{prefix} long", partial(estimate, long_window))


def make_step_cases(sample_type: str, backend: str) -> Iterator[Case]:
    """Yield a call of each preprocessing step in STEPS."""
    x = make_random_walks(3, 9000).astype(sample_type)
    for name, parameters in STEPS:
        call = partial(getattr(gpufd, name), x, backend=backend, **parameters)
        yield Case(f"{name} {sample_type} {parameters}", call)


def run_and_read(recording: Path, backend: str, options: dict[str, Any]) -> dict[str, np.ndarray]:
    """Run gpufd on a recording, and return all datasets of the results file by their paths."""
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
    """Write an EDF file of four channels and 72 s, in which one count is 0.1 microvolts."""
    labels = ("C3", "C4", "O1", "O2")
    microvolts = make_random_walks(len(labels), 72 * RATE) / 10
    scale = {"physical_dimension": "uV", "physical_range": (-3276.8, 3276.7)}
    signals = [
        edfio.EdfSignal(row, RATE, label=label, **scale)
        for label, row in zip(labels, microvolts, strict=True)
    ]
    edfio.Edf(signals).write(path)


def make_all_cases(backend: str, folder: Path) -> Iterator[Case]:
    """Yield the cases of estimators, steps and whole runs. The runs write into `folder`."""
    for sample_type in SAMPLE_TYPES:
        for name in ESTIMATORS:
            yield from make_estimator_cases(name, sample_type, backend)
        yield from make_step_cases(sample_type, backend)
    recording = folder / "recording.edf"
    write_recording(recording)
    for options in RUNS:
        yield Case(f"run {options}", partial(run_and_read, recording, backend, options))


def compute_digests(backend: str, name_filter: str) -> dict[str, str]:
    """Return the digest of each case whose name contains `name_filter`, by that name.

    A call that gpufd refuses, such as the fit of an estimator that has none, is recorded as
    "refused", so that a change in what is refused shows too.
    """
    digests = {}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        for case in make_all_cases(backend, Path(folder)):
            if name_filter not in case.name:
                continue
            try:
                digests[case.name] = hash_result(case.call())
            except ValueError:
                digests[case.name] = "refused"
    return digests


def main() -> None:
    """Record or compare the digests. A comparison exits with status 1 if any differs."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["record", "compare"])
    parser.add_argument("backend", choices=["numpy", "native", "cuda"])
    parser.add_argument("file", type=Path)
    parser.add_argument("--only", default="", help="only the cases whose names have this text")
    arguments = parser.parse_args()

    digests = compute_digests(arguments.backend, arguments.only)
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
