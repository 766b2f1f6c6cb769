"""Writes synthetic patients in CHB-MIT's layout, for the demo and the manual's examples."""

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
RESTING_HURST = np.linspace(0.25, 0.6, len(ELECTRODES))  # of one source for each electrode
MAX_MICROVOLTS = 3200

DEMO_PATIENTS = [f"demo{number:02}" for number in range(1, 9)]
IS_FRONTAL = np.array([electrode.startswith("F") for electrode in ELECTRODES])
TASK_SHIFT = -0.1 * IS_FRONTAL  # of the Hurst exponents, so that the task raises D at the front
SD_BETWEEN_PATIENTS = 0.015  # of the shift in each phase


class Phase(NamedTuple):
    """A part of a synthetic recording in which nothing changes."""

    seconds: int
    hurst_shift: float | np.ndarray = 0  # added to the sources' Hurst exponents
    is_seizure: bool = False
    event: str = ""  # the name of an annotation that covers it


class SyntheticFile(NamedTuple):
    """The plan of one synthetic recording."""

    start_hours: float
    phases: Sequence[Phase]


def _make_eeg(phases: Sequence[Phase], mixing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return (n_channels, n_times) of mixed fBm in bipolar channels, in microvolts."""
    from scipy.signal import lfilter

    blocks = []
    for phase in phases:
        exponents = RESTING_HURST + phase.hurst_shift
        blocks.append([signals.fgn(phase.seconds * RATE, hurst, seed=rng) for hurst in exponents])
    # A sum that leaks gives fBm as an amplifier's high-pass filter would leave it.
    sources = lfilter([1], [1, -0.99], np.hstack(blocks))
    at_electrode = dict(zip(ELECTRODES, 4 * mixing @ sources, strict=True))
    return np.array([at_electrode[first] - at_electrode[second] for first, second in PAIRS])


def _write_edf(path: Path, eeg: np.ndarray, start: datetime, phases: Sequence[Phase]) -> None:
    """Write (n_channels, n_times) of microvolts as an EDF file that says it is synthetic."""
    import edfio

    channels = [
        edfio.EdfSignal(
            row.clip(-MAX_MICROVOLTS, MAX_MICROVOLTS),
            RATE,
            label=label,
            physical_dimension="uV",
            physical_range=(-MAX_MICROVOLTS, MAX_MICROVOLTS),
        )
        for label, row in zip(LABELS, eeg, strict=True)
    ]
    recording = edfio.Recording(startdate=start.date(), additional=["synthetic"])
    annotations = []
    onset_s = 0
    for phase in phases:
        if phase.event:
            annotations.append(edfio.EdfAnnotation(onset_s, phase.seconds, phase.event))
        onset_s += phase.seconds
    edf = edfio.Edf(
        channels, recording=recording, starttime=start.time(), annotations=annotations or None
    )
    edf.write(path)


def _summarise_file(name: str, phases: Sequence[Phase]) -> list[str]:
    """Return a file's lines in a CHB-MIT summary, which list its seizures."""
    n_seizures = sum(phase.is_seizure for phase in phases)
    lines = ["", f"File Name: {name}", f"Number of Seizures in File: {n_seizures}"]
    start_s = 0
    for phase in phases:
        end_s = start_s + phase.seconds
        if phase.is_seizure:
            lines.append(f"Seizure Start Time: {start_s} seconds")
            lines.append(f"Seizure End Time: {end_s} seconds")
        start_s = end_s
    return lines


def write_patient(folder: Path, files: Sequence[SyntheticFile], seed: int) -> None:
    """Make a patient's folder, with these recordings and their summary."""
    rng = np.random.default_rng(seed)
    n_sources = len(ELECTRODES)
    mixing = np.eye(n_sources) + 0.15 * rng.standard_normal((n_sources, n_sources))
    folder.mkdir(parents=True, exist_ok=True)
    summary = [f"Data Sampling Rate: {RATE} Hz"]
    for number, file in enumerate(files, 1):
        name = f"{folder.name}_{number:02}.edf"
        start = datetime(2000, 1, 1) + timedelta(hours=file.start_hours)
        _write_edf(folder / name, _make_eeg(file.phases, mixing, rng), start, file.phases)
        summary += _summarise_file(name, file.phases)
    (folder / f"{folder.name}-summary.txt").write_text("\n".join(summary) + "\n")


def write_demo_corpus(folder: Path) -> None:
    """Write each patient's two recordings: one with a seizure, and one of rest and then a task."""
    rng = np.random.default_rng(0)
    for seed, patient in enumerate(DEMO_PATIENTS):
        in_seizure, at_rest, in_task = rng.normal(0, SD_BETWEEN_PATIENTS, 3)
        seizure = Phase(48, hurst_shift=0.3 + in_seizure, is_seizure=True)
        rest = Phase(60, hurst_shift=at_rest, event="rest")
        task = Phase(60, hurst_shift=TASK_SHIFT + in_task, event="task")
        files = [
            SyntheticFile(start_hours=0, phases=[Phase(180), seizure, Phase(132)]),
            SyntheticFile(start_hours=6, phases=[rest, task]),
        ]
        write_patient(folder / patient, files, seed)
