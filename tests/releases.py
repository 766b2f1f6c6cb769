"""What each release promised: commands with their exit statuses, pickles, and what it wrote.

To record a release, run this file with that release's Python and gpufd:

    python tests/releases.py tests/data/releases/COMMIT.zip

It imports nothing from the other tests, which change with the source.
"""

import json
import os
import pickle
import shlex
import sys
import tempfile
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np
from click.testing import CliRunner

import gpufd
from gpufd._cli import main

HERE = "FOLDER"  # stands for the folder that a release was recorded in

# Their outputs are kept, and a later release must carry on from them.
KEPT_COMMANDS = [
    "run eeg -o kept.h5 -e higuchi -e katz:taus=2 --window 4",
    "study onset eeg -o kept_onset --span 20",
    "run eeg -o kept_table.h5 -e higuchi --window 4 --seizures mine.csv",
]
COMMANDS = [
    "run eeg -o r.h5",
    "run eeg -o r.h5",
    "run eeg -o r.h5 --window 2",
    "run eeg -o r.h5 -e katz",
    "run eeg -o r.mat -e katz",
    "run eeg -o r.rec -e katz",
    "run eeg -o eeg/p1/a.edf --overwrite",
    "run eeg -o r.csv",
    "run eeg -o long.h5 --window 90",
    "run eeg -o long.h5 --window 90 --overwrite",
    "run eeg -o bands.h5 -e katz --bands alpha --exclude C4",
    "run eeg -o preset.h5 --preset khoa2012 --backend numpy",
    "run eeg -o none.h5 --channels O1",
    "run missing -o none.h5",
    "run eeg -o none.h5 -e nothing",
    "info eeg --json",
    "info r.h5 --recordings",
    "export r.h5",
    "export r.h5",
    "export r.h5 -o t.txt -e higuchi",
    "export r.h5 -o table",
    "export r.h5 -o t.parquet --wide --state ictal",
    "plot map r.h5 -o map.png",
    "plot loglog eeg/p1/a.edf -o curve.svg",
    "report r.h5",
]


def samples(*shape, seed=0):
    """From a generator whose stream NumPy will never change."""
    return np.random.RandomState(seed).randint(-30, 31, shape).cumsum(axis=-1).astype(float)


def write_inputs():
    """One patient's two recordings, of which the second has a seizure."""
    Path("eeg/p1").mkdir(parents=True)
    for number, name in enumerate("ab"):
        start = datetime(2020, 1, 1, 12) + timedelta(seconds=100 * number)
        marks = [edfio.EdfAnnotation(30, 10, "seizure")] if number else []
        rows = zip(("C3", "C4"), samples(2, 256 * 60, seed=number), strict=True)
        scale = {"physical_dimension": "uV", "physical_range": (-32768, 32767)}
        edfio.Edf(
            [edfio.EdfSignal(row, 256, label=label, **scale) for label, row in rows],
            patient=edfio.Patient(code="P1"),
            recording=edfio.Recording(startdate=start.date()),
            starttime=start.time(),
            annotations=marks,
        ).write(f"eeg/p1/{name}.edf")
        os.utime(f"eeg/p1/{name}.edf", ns=(10**18 + 10**8 * (number + 1),) * 2)
    Path("mine.csv").write_text("recording,onset,duration\na,8,4\n")


def status_of(command):
    return CliRunner().invoke(main, shlex.split(command), catch_exceptions=False).exit_code


def pickled_objects():
    x = samples(4, 2, 512)
    estimators = ["higuchi:kmax=8", "katz:taus=2", "eigen_wavelet"]
    if hasattr(gpufd, "mfdfa"):
        estimators.append("mfdfa")
    features = gpufd.FractalFeatures(estimators, channel_names=["C3", "C4"]).fit(x)
    objects = {
        "features": features,
        "transformed": features.transform(x),
        "names": features.get_feature_names_out().tolist(),
        "function": gpufd.higuchi,
        "fit": gpufd.fit("higuchi", x),
        "summary": gpufd.run("eeg", "summary.h5"),
        "error": gpufd.BackendUnavailable("why") if hasattr(gpufd, "BackendUnavailable") else None,
    }
    objects["summary"].__dict__["output"] = "summary.h5"  # a Path does not cross systems
    if hasattr(gpufd, "mfdfa"):
        objects["spectrum"] = gpufd.multifractal_spectrum(x)
        objects["bootstrap"] = gpufd.eigen_wavelet_bootstrap(x, resamples=5)
    return objects


def record(archive):
    write_inputs()
    statuses = [[command, status_of(command)] for command in KEPT_COMMANDS + COMMANDS]
    summary = json.loads(Path("kept_onset/summary.json").read_text()) | {"inputs": [HERE]}
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as kept:
        kept.writestr("commands.json", json.dumps(statuses, indent=1))
        kept.writestr("objects.pickle", pickle.dumps(pickled_objects()))
        kept.writestr("kept_onset/summary.json", json.dumps(summary))
        for path in [*Path().glob("kept*.h5"), *Path().glob("kept_onset/features/*.h5")]:
            kept.write(path)


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        record(target)
        os.chdir(target.parent)
