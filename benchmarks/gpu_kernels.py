"""Counts what each CUDA kernel executes.

    python benchmarks/gpu_kernels.py EDF [ESTIMATOR OR STEP ...]

A recording goes through gpufd.run on the tests' simulated GPU, which counts every instruction of
PTX and every address. ptxas rewrites those instructions, so these are counts, and no times.
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from common import print_header, print_row

# isort: split
import edfio
import numpy as np

sys.path.append(str(Path(__file__).parents[1]))
from tests.simulated_gpu import SimulatedGpu

gpu = SimulatedGpu(counts_sectors=True)

import gpufd  # noqa: E402
from gpufd._backends.source import signatures  # noqa: E402
from gpufd._estimators import ESTIMATORS  # noqa: E402
from gpufd._preprocessing.chain import STEPS  # noqa: E402

SECTOR_BYTES = 32
SECONDS = 132  # which hold 32 default windows of each channel
# These would take minutes on the whole recording.
ON_TWO_CHANNELS = ("sample_entropy", "approximate_entropy")
ON_ONE_WINDOW = ("fuzzy_entropy", "correlation_dimension", "lyapunov")
DEFAULT_RUN = ("higuchi", "rse", "eigen_wavelet")


class Work(NamedTuple):
    """A run whose kernels are counted."""

    name: str
    recording: Path
    estimator: str
    preprocess: str | None = None


def write_resized(
    source: str, target: Path, n_channels: int | None = None, seconds: float = SECONDS
) -> Path:
    """Copy a recording, cut or repeated to this length. Added channels are delayed copies."""
    originals = edfio.read_edf(source).signals
    channels = []
    for number in range(n_channels or len(originals)):
        lap, original_number = divmod(number, len(originals))
        original = originals[original_number]
        rate = original.sampling_frequency
        channel = edfio.EdfSignal(
            np.resize(np.roll(original.data, 1000 * lap), round(seconds * rate)),
            rate,
            label=f"E{number + 1}" if lap else original.label,
            physical_dimension=original.physical_dimension,
            physical_range=original.physical_range,
            digital_range=original.digital_range,
        )
        channels.append(channel)
    edfio.Edf(channels).write(target)
    return target


def list_works(source: str, folder: Path) -> Iterator[Work]:
    """Yield runs that between them launch every kernel. Their recordings go into `folder`."""
    usual = write_resized(source, folder / "usual.edf")
    narrow = write_resized(source, folder / "narrow.edf", n_channels=2)
    short = write_resized(source, folder / "short.edf", n_channels=1, seconds=8)
    long = write_resized(source, folder / "long.edf", n_channels=2, seconds=8 * SECONDS)
    wide = write_resized(source, folder / "wide.edf", n_channels=40)

    others = [name for name in ESTIMATORS if name not in DEFAULT_RUN]
    for name in [*DEFAULT_RUN, *others, "generalized_hurst:q=3", "katz:tau=2"]:
        spec = f"{name}:resamples=3" if name.endswith("bootstrap") else name
        if name in ON_ONE_WINDOW:
            yield Work(spec, short, spec)
        elif name in ON_TWO_CHANNELS:
            yield Work(spec, narrow, spec)
        else:
            yield Work(spec, usual, spec)
    for name in STEPS:
        spec = "resample:128" if name == "resample" else name
        yield Work(spec, usual, "petrosian", preprocess=spec)
    for name in ("higuchi", "katz", "petrosian"):
        yield Work(f"{name}:window=all", long, f"{name}:window=all")
    yield Work("eigen_wavelet, 40 channels", wide, "eigen_wavelet")


def count_by_kernel(work: Work) -> dict[str, Counter[str]]:
    """Do a run on the simulated GPU, and return the counts of each kernel that it launched."""
    gpu.forget_records()
    summary = gpufd.run(
        work.recording,
        work.recording.with_suffix(".h5"),
        estimators=work.estimator,
        preprocess=work.preprocess,
        backend="cuda",
        overwrite=True,
    )
    assert not summary.failed, summary.failed
    return gpu.sum_counts_by_kernel()


def print_counts(kernel: str, work: Work, counts: Counter[str]) -> None:
    """Print a kernel's row."""
    n_samples = sum(len(signal.data) for signal in edfio.read_edf(work.recording).signals)
    n_instructions = counts["instructions"]
    n_loads = max(counts["loads"], 1)
    n_stores = max(counts["stores"], 1)
    print_row(
        f"`{kernel}`",
        f"`{work.name}`",
        f"{n_instructions / n_samples:.2f}",
        f"{counts['lanes'] / (32 * n_instructions):.0%}",
        f"{counts['float64'] / n_instructions:.0%}",
        f"{counts['load_sectors'] / n_loads:.1f} ({counts['fewest_load_sectors'] / n_loads:.1f})",
        f"{counts['store_sectors'] / n_stores:.1f}",
        f"{SECTOR_BYTES * (counts['load_sectors'] + counts['store_sectors']) / n_samples:.1f}",
    )


def main() -> None:
    """Print a row for each kernel, from the first run that launches it."""
    source, *wanted = sys.argv[1:]
    gpufd.katz([0, 1, 0], backend="cuda")  # so that the backend's own check is not counted
    headings = ("Instructions per sample", "Active lanes", "float64", "Sectors per load (fewest)")
    print_header("Kernel", "In", *headings, "Sectors per store", "Bytes per sample")
    seen = set()
    with tempfile.TemporaryDirectory() as folder:
        for work in list_works(source, Path(folder)):
            if wanted and work.name not in wanted:
                continue
            for kernel, counts in count_by_kernel(work).items():
                if kernel not in seen:
                    print_counts(kernel, work, counts)
                    seen.add(kernel)
    if not wanted:
        all_kernels = signatures(np.dtype(np.int16)).keys()
        print("\nNot launched:", ", ".join(sorted(all_kernels - seen)))


if __name__ == "__main__":
    main()
