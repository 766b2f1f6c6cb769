"""What each CUDA kernel executes: python benchmarks/gpu_kernels.py EDF [ESTIMATOR OR STEP ...]

A recording goes through gpufd.run on the tests' simulated GPU, which counts every instruction of
PTX and every address. ptxas rewrites those instructions, so these are counts, and no times.
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from common import header, row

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

SECONDS = 132  # which hold 32 default windows of each channel
FEW_CHANNELS = ("sample_entropy", "approximate_entropy")  # or they would take minutes
ONE_WINDOW = "fuzzy_entropy", "correlation_dimension", "lyapunov"  # likewise
DEFAULT_RUN = "higuchi", "rse", "eigen_wavelet"


def lengthened(path: str, target: Path, channels: int | None = None, repeats: float = 1) -> Path:
    """The recording, repeated up to the length that is needed. Further channels are delayed."""
    signals, longer = edfio.read_edf(path).signals, []
    for number in range(channels or len(signals)):
        lap, own = divmod(number, len(signals))
        each, rate = signals[own], signals[own].sampling_frequency
        longer.append(
            edfio.EdfSignal(
                np.resize(np.roll(each.data, 1000 * lap), round(repeats * SECONDS * rate)),
                rate,
                label=f"E{number + 1}" if lap else each.label,
                physical_dimension=each.physical_dimension,
                physical_range=each.physical_range,
                digital_range=each.digital_range,
            )
        )
    edfio.Edf(longer).write(target)
    return target


def works(path: str, folder: Path) -> Iterator[tuple[str, Path, dict[str, Any]]]:
    """Each one's name, recording and options."""
    usual, narrow = lengthened(path, folder / "a.edf"), lengthened(path, folder / "b.edf", 2)
    short = lengthened(path, folder / "e.edf", 1, repeats=8 / SECONDS)
    names = [*DEFAULT_RUN, *(name for name in ESTIMATORS if name not in DEFAULT_RUN)]
    for name in [*names, "generalized_hurst:q=3", "katz:tau=2"]:
        spec = f"{name}:resamples=3" if name.endswith("bootstrap") else name
        if name in ONE_WINDOW:
            yield spec, short, {"estimators": spec}
        else:
            yield spec, narrow if name in FEW_CHANNELS else usual, {"estimators": spec}
    for name in STEPS:
        spec = "resample:128" if name == "resample" else name
        yield spec, usual, {"estimators": "petrosian", "preprocess": spec}
    long = lengthened(path, folder / "c.edf", 2, repeats=8)
    for name in ("higuchi", "katz", "petrosian"):
        yield f"{name}:window=all", long, {"estimators": f"{name}:window=all"}
    wide = lengthened(path, folder / "d.edf", 40)
    yield "eigen_wavelet, 40 channels", wide, {"estimators": "eigen_wavelet"}


def executed(recording: Path, options: dict[str, Any]) -> dict[str, Counter[str]]:
    gpu.forget_records()
    output = recording.with_suffix(".h5")
    failed = gpufd.run(recording, output, backend="cuda", overwrite=True, **options).failed
    assert not failed, failed
    return gpu.sum_counts_by_kernel()


def report(kernel: str, work: str, total: Counter[str], samples: int) -> None:
    loads, stores = max(total["loads"], 1), max(total["stores"], 1)
    row(
        f"`{kernel}`",
        f"`{work}`",
        f"{total['instructions'] / samples:.2f}",
        f"{total['lanes'] / (32 * total['instructions']):.0%}",
        f"{total['float64'] / total['instructions']:.0%}",
        f"{total['load_sectors'] / loads:.1f} ({total['fewest_load_sectors'] / loads:.1f})",
        f"{total['store_sectors'] / stores:.1f}",
    )


if __name__ == "__main__":
    path, *only = sys.argv[1:]
    gpufd.katz([0, 1, 0], backend="cuda")  # so that the backend's own check is not counted
    titles = "Instructions per sample", "Active lanes", "float64", "Sectors per load (fewest)"
    header("Kernel", "In", *titles, "Sectors per store")
    seen = set()
    with tempfile.TemporaryDirectory() as folder:
        for work, recording, options in works(path, Path(folder)):
            if only and work not in only:
                continue
            samples = sum(len(signal.data) for signal in edfio.read_edf(recording).signals)
            for kernel, total in executed(recording, options).items():
                if kernel not in seen:
                    report(kernel, work, total, samples)
                seen.add(kernel)
    if not only:
        print("\nNot launched:", ", ".join(sorted(signatures(np.dtype(np.int16)).keys() - seen)))
