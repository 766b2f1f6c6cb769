"""Record what a release does, so that tests can check that later versions stay compatible.

A record is a ZIP archive of commands with their exit statuses, of pickles, and of the files that
the release wrote. To make one, run this file with that release's Python and gpufd:

    python tests/releases.py tests/data/releases/COMMIT.zip

A record does not hold its inputs. test_releases.py and test_stored_format.py write them again with
the functions here, so their bytes and modification times must never change. This file imports
nothing from the other tests, which change with the source.
"""

import json
import os
import pickle
import shlex
import sys
import tempfile
import time
import zipfile
from datetime import datetime, timedelta
from pathlib import Path
from unittest import mock

import edfio
import mne
import numpy as np
from click.testing import CliRunner

import gpufd
from gpufd._cli import main
from gpufd._results.parts import Parts

# This stands in a study's summary for the temporary folder in which the release was recorded.
FOLDER_PLACEHOLDER = "FOLDER"

# Modification times are this plus whole tenths of a second, in nanoseconds since 1970.
BASE_MODIFIED_NS = 10**18
TENTH_OF_A_SECOND_NS = 10**8

# The outputs of these commands go into the record, and a later release must carry on from them.
ARCHIVED_COMMANDS = [
    "run eeg -o kept.h5 -e higuchi -e katz:taus=2 --window 4",
    "study onset eeg -o kept_onset --span 20",
    "run eeg -o kept_table.h5 -e higuchi --window 4 --seizures mine.csv",
]
# Only the exit statuses of these are recorded. They run in order, in one folder, and some are
# meant to fail. Add new ones at the end.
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

# The runs and studies below are only in the records of 9a53150 and later releases.
PATTERN = "{group}/{patient}_{task}"
LABELLED_RUN = (
    "run cohort/cases/p0_rest.edf cohort/cases/p0_task.edf cohort/cases/p1_task.edf "
    "-o labelled.h5 -e higuchi:kmax=8 -e rse:region=auto --window 20 --bands theta,mu=8-12 "
    "--preprocess highpass:1,notch:50 --exclude O1 --preictal 20 --postictal 10 --interictal 30 "
    f"--seizures seizures.csv --seizure-label K1 --pattern {PATTERN} --participants people.csv"
)
STOPPED_RUN = "run eeg -o stopped.h5 -e higuchi -e katz:taus=2 --window 4 --seizures mine.csv"
# The options of each study.
STUDIES = {
    "compare": "--by task -e katz",
    "detect": "-e katz --window 4",
    "trend": "--span 10 --window 2",
    "onset": "--span 15 --window 512",
    "preictal": "--window 2 --states paper --repeats 2",
    "classify": "--repeats 1",
}


def study_command(name):
    """Return the command that runs one of STUDIES on the files of `write_cohort`."""
    return f"study {name} cohort -o studies/{name} --pattern {PATTERN} {STUDIES[name]}"


def samples(*shape, seed=0):
    """Return random walks along the last axis, from a generator that NumPy will never change."""
    steps = np.random.RandomState(seed).randint(-30, 31, shape)
    return steps.cumsum(axis=-1).astype(float)


def write_recording(path, x, *, rate, patient, start, annotations, modified_ns):
    """Write microvolts of shape (n_channels, n_times) as EDF, with up to three channels.

    An annotation is (onset, duration, text), in seconds. The modification time, `modified_ns`,
    should be one that every system can hold exactly.
    """
    scale = {"physical_dimension": "uV", "physical_range": (-32768, 32767)}
    signals = [
        edfio.EdfSignal(row, rate, label=label, **scale)
        for label, row in zip(("C3", "C4", "O1"), x, strict=False)
    ]
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    edfio.Edf(
        signals,
        patient=edfio.Patient(code=patient),
        recording=edfio.Recording(startdate=start.date()),
        starttime=start.time(),
        annotations=[edfio.EdfAnnotation(*annotation) for annotation in annotations],
    ).write(path)
    os.utime(path, ns=(modified_ns, modified_ns))


def write_inputs():
    """Write one patient's two recordings, and a table of seizures, into the current folder.

    Recording b has a seizure among its annotations. The table gives one to recording a.
    """
    for number, name in enumerate("ab"):
        write_recording(
            f"eeg/p1/{name}.edf",
            samples(2, 256 * 60, seed=number),
            rate=256,
            patient="P1",
            start=datetime(2020, 1, 1, 12) + timedelta(seconds=100 * number),
            annotations=[(30, 10, "seizure")] if name == "b" else [],
            modified_ns=BASE_MODIFIED_NS + TENTH_OF_A_SECOND_NS * (number + 1),
        )
    Path("mine.csv").write_text("recording,onset,duration\na,8,4\n")


def write_cohort():
    """Write two groups of five people, with enough of everything for each of the studies.

    Each has a recording at rest, and then one of a task with a seizure. The first person's rest is
    long, and has a sidecar.
    """
    for number in range(20):
        patient = f"p{number // 2}"
        group = "cases" if number < 10 else "controls"
        task = "task" if number % 2 else "rest"
        seconds = 240 if number == 0 else 60
        if task == "task":
            annotations = [
                (0, 20, "counting"),
                (30, 10, "seizure"),
                (50, 2, "K1"),
                (56, 1, "BAD_cough"),
            ]
        else:
            annotations = [(0, seconds, "bckg")]
        write_recording(
            f"cohort/{group}/{patient}_{task}.edf",
            samples(3, 128 * seconds, seed=10 + number),
            rate=128,
            patient=patient.upper(),
            start=datetime(2020, 1, 2, 12) + timedelta(seconds=250 * number),
            annotations=annotations,
            modified_ns=BASE_MODIFIED_NS + TENTH_OF_A_SECOND_NS * number,
        )
    Path("cohort/cases/p0_rest_events.tsv").write_text(
        "onset\tduration\ttrial_type\n0\t240\tbckg\n0\t100\tN2\n230\t5\tBAD_movement\n"
    )
    Path("seizures.csv").write_text("recording,onset,duration\np1_task,29,12\n")
    rows = ["id,age,sex\n"]
    for number in range(10):
        sex = "m" if number % 2 else "f"
        rows.append(f"p{number},{30 + number},{sex}\n")
    Path("people.csv").write_text("".join(rows))


def mne_objects():
    """Return a Raw with a bad channel, a stimulus channel and a join, and some Epochs."""
    info = mne.create_info(["C3", "C4", "O1", "STI"], 128, ["eeg", "eeg", "eeg", "stim"])
    info["bads"] = ["O1"]
    # MNE holds volts. Dividing by a power of two gives about microvolts, with no rounding.
    raw = mne.io.RawArray(samples(4, 128 * 20) / 2**20, info, verbose="error")
    raw.set_annotations(mne.Annotations([2, 10], [3, 0], ["seizure", "EDGE boundary"]))
    events = np.array([[0, 0, 1], [600, 0, 2]])
    volts = samples(2, 4, 512) / 2**20
    epochs = mne.EpochsArray(volts, info, events, event_id={"left": 1, "right": 2}, verbose="error")
    return [raw, epochs]


def run_on_mne_objects(output):
    """Run gpufd on the Raw and the Epochs, and return the run's summary."""
    return gpufd.run(mne_objects(), output, estimators="katz", window=4)


def stop_a_run():
    """Leave the parts of a run that was killed when it had finished its first recording."""
    write_part = Parts.write

    def write_only_the_first(parts, part, pieces):
        """Write the first part. For any other, wait until the first is there, and then die."""
        if part.number == 1:
            write_part(parts, part, pieces)
            return
        while not parts.path(1).exists():
            time.sleep(0.01)
        raise SystemExit  # gpufd does not handle this, so it tidies nothing away.

    with mock.patch.object(Parts, "write", write_only_the_first):
        status_of(STOPPED_RUN)


def status_of(command):
    """Run a gpufd command line in this process, and return its exit status."""
    return CliRunner().invoke(main, shlex.split(command), catch_exceptions=False).exit_code


def catch_error(function, *arguments):
    """Call a function that must fail, and return the error that it raises."""
    try:
        function(*arguments)
    except (ValueError, OSError) as error:
        return error
    raise AssertionError(f"{function} raised nothing")


def make_objects_to_pickle():
    """Return one of each kind of object that users can pickle, which a Stream is not."""
    x = samples(4, 2, 512)
    estimators = ["higuchi:kmax=8", "katz:taus=2", "eigen_wavelet", "mfdfa"]
    features = gpufd.FractalFeatures(estimators, channel_names=["C3", "C4"]).fit(x)
    summary = gpufd.run("eeg", "summary.h5")
    summary.__dict__["output"] = "summary.h5"  # A pickled Path would not load on all systems.
    bad_file = catch_error(gpufd.run, "missing", "summary.h5")
    bad_file.args = ("missing", bad_file.problem)  # Here too, text takes the place of the path.
    _, epochs = mne_objects()
    return {
        "features": features,
        "transformed": features.transform(x),
        "names": features.get_feature_names_out().tolist(),
        "unfitted features": gpufd.FractalFeatures("katz"),
        "features of epochs": gpufd.FractalFeatures("band_power").fit(epochs),
        "function": gpufd.higuchi,
        "functions": [gpufd.fit, gpufd.multiscale, gpufd.bandpass, gpufd.signals.fbm],
        "commands": [gpufd.run, gpufd.read_table, gpufd.open_results, gpufd.signals.surrogates],
        "studies": [getattr(gpufd.studies, name) for name in STUDIES],
        "plots": [getattr(gpufd.plots, name) for name in gpufd.plots.__all__],
        "stream class": gpufd.Stream,
        "fit": gpufd.fit("higuchi", x),
        "summary": summary,
        "error": gpufd.BackendUnavailable("why"),
        "bad file": bad_file,
        "window too short": catch_error(gpufd.higuchi, x[..., :4]),
        "spectrum": gpufd.multifractal_spectrum(x),
        "bootstrap": gpufd.eigen_wavelet_bootstrap(x, resamples=5),
    }


def run_commands():
    """Write the inputs, and do all the runs and studies, in the current folder.

    Return a [command, exit status] pair for each of ARCHIVED_COMMANDS and COMMANDS.
    """
    write_inputs()
    write_cohort()
    statuses = [[command, status_of(command)] for command in ARCHIVED_COMMANDS + COMMANDS]
    for command in [LABELLED_RUN, *map(study_command, STUDIES)]:
        assert status_of(command) == 0, command
    run_on_mne_objects("objects.h5")
    stop_a_run()
    return statuses


def list_archived_outputs():
    """Return the paths of the outputs that go into the record unchanged."""
    return [
        *Path().glob("kept*.h5"),
        *Path().glob("kept_onset/features/*.h5"),
        Path("labelled.h5"),
        Path("objects.h5"),
        *Path().glob("stopped.h5.parts/*"),
        *Path().glob("studies/*/*.csv"),
        *Path().glob("studies/detect/detections/**/*.tsv"),
        *Path().glob("studies/compare/features/*.h5"),
    ]


def write_record(archive_path):
    """Run everything in the current folder, which should be empty, and write the record."""
    statuses = run_commands()
    outputs = list_archived_outputs()
    study_files = sorted(path.as_posix() for path in Path().glob("studies/*/*"))
    summary_paths = [Path("kept_onset/summary.json"), *Path().glob("studies/*/summary.json")]

    with zipfile.ZipFile(archive_path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("commands.json", json.dumps(statuses, indent=1))
        archive.writestr("objects.pickle", pickle.dumps(make_objects_to_pickle()))
        archive.writestr("version.txt", gpufd.__version__)
        archive.writestr("study_files.json", json.dumps(study_files))
        for path in summary_paths:
            summary = json.loads(path.read_text())
            summary["inputs"] = [FOLDER_PLACEHOLDER]
            archive.writestr(path.as_posix(), json.dumps(summary))
        for path in outputs:
            archive.write(path)


if __name__ == "__main__":
    target = Path(sys.argv[1]).absolute()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_record(target)
        os.chdir(target.parent)  # Windows cannot delete the current folder.
