"""Synthetic patients in CHB-MIT's layout, for the demo and for checking the studies."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpufd import signals
from gpufd._readers.channels import electrodes

RATE = 256
LABELS = [*electrodes.MONTAGES["double_banana"], "P7-T7", "T7-FT9", "FT9-FT10", "FT10-T8", "T8-P8"]
PAIRS = [electrodes.SCALP_NAMING.pair(label) for label in LABELS]
ELECTRODES = sorted({electrode for pair in PAIRS for electrode in pair})
EXPONENTS = np.linspace(0.25, 0.6, len(ELECTRODES))  # of the sources, at rest


class Stretch(NamedTuple):
    seconds: int
    shift: float = 0  # added to every source's Hurst exponent
    seizure: bool = False


def _eeg(stretches: Sequence[Stretch], mixing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Mixed fBm in bipolar channels, high-passed as an amplifier would."""
    from scipy.signal import lfilter

    noise = np.hstack(
        [
            [signals.fgn(s.seconds * RATE, h + s.shift, seed=rng) for h in EXPONENTS]
            for s in stretches
        ]
    )
    at_electrode = dict(zip(ELECTRODES, 4 * mixing @ lfilter([1], [1, -0.99], noise), strict=True))
    return np.array([at_electrode[first] - at_electrode[second] for first, second in PAIRS])


def write_patient(
    folder: Path, files: Sequence[tuple[float, Sequence[Stretch]]], seed: int
) -> None:
    """Each file is given by its start, in hours, and its stretches."""
    import edfio

    rng = np.random.default_rng(seed)
    mixing = np.eye(len(ELECTRODES)) + 0.15 * rng.standard_normal((len(ELECTRODES),) * 2)
    folder.mkdir(parents=True)
    summary = [f"Data Sampling Rate: {RATE} Hz"]
    for number, (hours, stretches) in enumerate(files, 1):
        name, start = (
            f"{folder.name}_{number:02}.edf",
            datetime(2000, 1, 1) + timedelta(hours=hours),
        )
        channels = [
            edfio.EdfSignal(
                row.clip(-3200, 3200),
                RATE,
                label=label,
                physical_dimension="uV",
                physical_range=(-3200, 3200),
            )
            for label, row in zip(LABELS, _eeg(stretches, mixing, rng), strict=True)
        ]
        recording = edfio.Recording(startdate=start.date(), additional=["synthetic"])
        edfio.Edf(channels, recording=recording, starttime=start.time()).write(folder / name)

        ends = np.cumsum([stretch.seconds for stretch in stretches])
        seizures = [
            (end - s.seconds, end) for s, end in zip(stretches, ends, strict=True) if s.seizure
        ]
        summary += ["", f"File Name: {name}", f"Number of Seizures in File: {len(seizures)}"]
        for onset, offset in seizures:
            summary += [
                f"Seizure Start Time: {onset} seconds",
                f"Seizure End Time: {offset} seconds",
            ]
    (folder / f"{folder.name}-summary.txt").write_text("\n".join(summary) + "\n")


def write_demo_corpus(folder: Path) -> None:
    with_seizure = [Stretch(180), Stretch(48, 0.3, seizure=True), Stretch(132)]
    for seed, patient in enumerate(("demo01", "demo02")):
        write_patient(folder / patient, [(0, with_seizure), (6, [Stretch(120)])], seed)
