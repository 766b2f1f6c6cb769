"""Today's code writes and reads what 9a53150 and later releases stored, key for key.

A failure here means that users' results would be computed again, or would no longer load.
"""

import csv
import json
import pickle
import re
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest

import gpufd
from gpufd._estimators import ESTIMATORS
from gpufd._pipeline.settings import make_settings
from gpufd._preprocessing.chain import STEPS
from gpufd._readers.labels import annotations, events, patients, span_rows
from gpufd._results.parts import Parts
from tests import releases
from tests.helpers import assert_close, cli, contents, entries


def has_the_cohort(record):
    with zipfile.ZipFile(record) as archive:
        return "labelled.h5" in archive.namelist()


RECORDS = sorted(filter(has_the_cohort, Path(__file__).parent.glob("data/releases/*.zip")))

# They depend on the machine, the folder or the release.
VARYING_ATTRIBUTES = {"backend", "gpufd_version", "labels_fingerprint"}
JSON_ATTRIBUTES = {"settings", "memory", "labels"}


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def released(request, tmp_path, monkeypatch):
    """The folder of what a release wrote. The current folder has that release's inputs."""
    monkeypatch.chdir(tmp_path)
    releases.write_inputs()
    releases.write_cohort()
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall("released")
    return Path("released")


def without_folder(value):
    """Return a path from the folder of the inputs on, and any other value as it is."""
    if not isinstance(value, str):
        return value
    parts = value.replace("\\", "/").split("/")
    for name in ("eeg", "cohort", "mine.csv", "seizures.csv", "people.csv"):
        if name in parts:
            return "/".join(parts[parts.index(name) :])
    return value


def reworded(value):
    """Return a stored value, with today's words for the note on events where no seizure is."""
    earlier = r"event names that were not understood \(.*?\)(?=: left, right)"
    today = "kept these events by name, with no state for them"
    return re.sub(earlier, today, value) if isinstance(value, str) else value


def assert_still_has(new, old, where=""):
    """Check parsed JSON. A later release may add keys, and nothing else."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{where} lacks {key}"
            if key in JSON_ATTRIBUTES and isinstance(value, str):
                assert_still_has(json.loads(new[key]), json.loads(value), f"{where}/{key}")
            elif key not in VARYING_ATTRIBUTES:
                assert_still_has(new[key], value, f"{where}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for new_item, old_item in zip(new, old, strict=True):
            assert_still_has(new_item, old_item, where)
    else:
        assert without_folder(new) == without_folder(reworded(old)), where


def attributes_of(path):
    """Return the attributes of each group of a results file."""
    attributes = {}

    def collect(name, item):
        if isinstance(item, h5py.Group):
            attributes[name] = {
                key: np.asarray(value).tolist() for key, value in item.attrs.items()
            }

    with h5py.File(path) as file:
        collect("/", file)
        file.visititems(collect)
    return attributes


def assert_same_format(new_path, old_path):
    assert_still_has(attributes_of(new_path), attributes_of(old_path))
    new, old = contents(new_path), contents(old_path)
    assert new.keys() == old.keys()
    for name, dataset in old.items():
        assert new[name].dtype == dataset.dtype, name
        if dataset.dtype.kind == "f":
            np.testing.assert_allclose(new[name], dataset, atol=1e-3, err_msg=name)
        else:
            np.testing.assert_array_equal(new[name], dataset, err_msg=name)


def test_a_run_with_every_label_stores_the_same(released):
    assert releases.status_of(releases.LABELLED_RUN) == 0
    assert_same_format("labelled.h5", released / "labelled.h5")


def test_mne_objects_store_the_same(released):
    releases.run_on_mne_objects("objects.h5")
    assert_same_format("objects.h5", released / "objects.h5")
    assert releases.run_on_mne_objects(released / "objects.h5").computed == 0


def test_remembered_options_outlast_their_files(released):
    Path("seizures.csv").unlink()
    Path("people.csv").unlink()
    path = (released / "labelled.h5").rename("labelled.h5")
    before = contents(path)
    command = releases.LABELLED_RUN.partition(" --seizures")[0].split()
    done = cli(*command, "cohort/cases/p2_task.edf")
    assert "computed 1 recording" in done.stdout
    after = contents(path)
    np.testing.assert_equal({name: after[name] for name in before}, before)

    table = gpufd.read_table(path, wide=True).set_index("recording")
    assert table.loc["p2_task", ["patient", "group", "age"]].iloc[0].tolist() == [
        "p2",
        "cases",
        "32",
    ]
    with h5py.File(path) as file:
        assert file["recordings/p1_task"].attrs["seizure_onset_s"].tolist() == [29]
        assert file["recordings/p2_task"].attrs["seizure_onset_s"].tolist() == [30, 50]


def test_a_stopped_run_leaves_the_same_parts(released):
    releases.stop_a_run()
    new, old = Parts(Path("stopped.h5")), Parts(released / "stopped.h5")

    def run_of(parts):
        return json.loads((parts.folder / "settings.json").read_text())

    def description_in_part(parts):
        stored = parts.path(1).read_bytes()
        start = int.from_bytes(stored[-8:], "little")
        return start, json.loads(stored[start:-8])

    assert_still_has(run_of(new), run_of(old))
    assert_still_has(list(description_in_part(new)), list(description_in_part(old)))


def test_a_stopped_run_carries_on(released):
    (released / "stopped.h5.parts").rename("stopped.h5.parts")
    command = releases.STOPPED_RUN.split()
    assert "computed 1 recording" in cli(*command).stdout
    assert cli(*command, "-o", "clean.h5").exit_code == 0
    carried_on, clean = contents("stopped.h5"), contents("clean.h5")
    assert carried_on.keys() == clean.keys()
    for name in ("p1/a/higuchi/value", "p1/a/katz/value", "p1/a/katz/to_onset_s"):
        assert_close(carried_on[name], clean[name], 1e-4)


def test_every_pickled_object_works(released):
    objects = pickle.loads((released / "objects.pickle").read_bytes())
    x = releases.samples(4, 2, 512)
    _, epochs = releases.mne_objects()

    assert_close(objects["unfitted features"].fit_transform(x), gpufd.katz(x), 1e-7)
    assert objects["features of epochs"].transform(epochs).shape == (2, 2 * 5)
    assert objects["functions"] == [gpufd.fit, gpufd.multiscale, gpufd.bandpass, gpufd.signals.fbm]
    assert objects["commands"][:3] == [gpufd.run, gpufd.read_table, gpufd.open_results]
    assert objects["commands"][3] is gpufd.signals.surrogates
    assert objects["studies"] == [getattr(gpufd.studies, name) for name in releases.STUDIES]
    assert all(plot is getattr(gpufd.plots, plot.__name__) for plot in objects["plots"])
    assert objects["stream class"] is gpufd.Stream
    assert isinstance(objects["error"], gpufd.BackendUnavailable)
    assert str(objects["bad file"]).startswith("missing: there is no such file")
    assert isinstance(objects["window too short"], ValueError)
    assert isinstance(objects["spectrum"], gpufd.MultifractalSpectrum)
    assert_close(objects["spectrum"].width, gpufd.multifractal_spectrum(x).width, 1e-6)
    assert isinstance(objects["bootstrap"], gpufd.Bootstrap)
    assert_close(objects["bootstrap"].value, gpufd.eigen_wavelet(x), 1e-6)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def keys_in(value, prefix=""):
    """Return the path of every key in parsed JSON."""
    if isinstance(value, list):
        return {key for item in value for key in keys_in(item, prefix)}
    if not isinstance(value, dict):
        return set()
    nested = {key for name, item in value.items() for key in keys_in(item, f"{prefix}/{name}")}
    return nested | {f"{prefix}/{name}" for name in value}


# The columns that hold measurements, and so do not vary with scikit-learn's release.
MEASURED = {
    "compare": ("patients.csv", "median"),
    "detect": ("patients.csv", "ictal_windows"),
    "trend": ("estimators.csv", "seizure"),
    "onset": ("seizures.csv", "chance"),
    "preictal": ("patients.csv", "interictal_windows"),
    "classify": ("accuracy.csv", "paper"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", releases.STUDIES)
def test_a_study_runs_again_in_its_folder_and_writes_all_that_it_did(released, name):
    old_folder, folder = released / "studies" / name, Path("studies", name)
    old_summary = json.loads((old_folder / "summary.json").read_text())
    folder.mkdir(parents=True)
    in_this_folder = old_summary | {"inputs": [str(Path("cohort").resolve())]}
    (folder / "summary.json").write_text(json.dumps(in_this_folder))
    if (old_folder / "features").exists():
        (old_folder / "features").rename(folder / "features")

    assert releases.status_of(releases.study_command(name)) == 0

    summary = json.loads((folder / "summary.json").read_text())
    assert keys_in(summary) >= keys_in(old_summary)
    assert bool(summary["reused"]) == (name == "compare")

    for path in map(Path, json.loads((released / "study_files.json").read_text())):
        assert path.exists() or path.parent != folder
    for old_table in old_folder.rglob("*.[ct]sv"):
        table = folder / old_table.relative_to(old_folder)
        old_header, header = (path.read_text("utf-8-sig").split()[0] for path in (old_table, table))
        assert header.startswith(old_header)
    file_name, column = MEASURED[name]
    new, old = (rows_of(place / file_name) for place in (folder, old_folder))
    assert_close([float(row[column]) for row in new], [float(row[column]) for row in old], 1e-3)


def test_the_texts_that_labels_are_stored_under():
    assert annotations.OWN_MARKS == "the recording's own annotations"
    assert (annotations.USERS_TABLE, annotations.EVENTS_FILE) == ("--seizures", "events.tsv")
    assert patients.CLOCKS == ("", "header", "scans.tsv")
    assert (patients.BY_NAME, patients.BY_HEADER) == ("file name", "header")
    assert patients.BY_FOLDER == "folder"
    assert span_rows.THE_ONLY_ONE == "(the only recording)"
    assert (events.USERS_EVENTS, events.HYPNOGRAM) == ("--events", "hypnogram file")
    assert list(span_rows.Clock) == ["", "h:m:s", "time of day"]


def test_the_fingerprint_of_derived_channels(released):
    (entry,) = entries("eeg/p1/a.edf", channels="C4-C3,C3").values()
    assert entry.selection == "47ff494bfff012fa"


def test_a_stored_failure_starts_with_its_path(released):
    Path("eeg/p1/cut.edf").write_bytes(Path("eeg/p1/a.edf").read_bytes()[:300])
    (reason,) = gpufd.run("eeg", "r.h5", estimators="katz").failed.values()
    assert reason.startswith(f"{Path('eeg/p1/cut.edf').absolute()}: ")


STORED_STEPS = {
    "bandpass": {"low": 0.7, "high": 45, "order": 4},
    "highpass": {"frequency": 0.7, "order": 4},
    "lowpass": {"frequency": 45, "order": 4},
    "notch": {"frequency": 60, "width": 2, "order": 4},
    "envelope": {"low": 8, "high": 13},
    "resample": {"rate": 128},
    "average_reference": {},
    "wavelet_denoise": {"level": 5, "wavelet": "db4", "rule": "per_level", "mode": "soft"},
    "moving_average": {"k": 3},
    "ica": {"components": None, "seed": 0},
}

STORED_PARAMETERS = {
    "higuchi": "kmax scales",
    "rse": "order region ratio min_length segments scales",
    "katz": "distance",
    "sevcik": "normalize",
    "petrosian": "variant",
    "box_counting": "scales",
    "variance_fd": "lags dt",
    "rescaled_range": "corrected scales",
    "dfa": "order scales",
    "generalized_hurst": "q lags",
    "gm1": "scales",
    "gm2": "scales",
    "fd1": "scales",
    "fd2": "scales",
    "fd3": "scales",
    "eigen_wavelet": "j1 j2 wavelet weights debias scales",
    "eigen_wavelet_bootstrap": "resamples seed j1 j2 wavelet weights debias scales quantities",
    "cross_wavelet": "j1 j2 wavelet weights scales",
    "wavelet_hurst": "j1 j2 wavelet weights scales",
    "sample_entropy": "m r ddof strict tolerance",
    "approximate_entropy": "m r ddof",
    "fuzzy_entropy": "m r power",
    "permutation_entropy": "m delay normalize",
    "dispersion_entropy": "m classes delay normalize",
    "spectral_entropy": "method segment normalize",
    "svd_entropy": "m delay normalize",
    "lempel_ziv": "threshold normalize",
    "mfdfa": "scales q order segments floor axis",
    "multifractal_width": "scales q order segments floor",
    "multifractal_spectrum": "scales q order segments floor axis quantities",
    "wavelet_leaders": "j1 j2 p gamma wavelet weights axis",
    "hjorth_mobility": "",
    "hjorth_complexity": "",
    "line_length": "",
    "zero_crossings": "",
    "band_power": "rate bands relative axis",
    "aperiodic": ("rate low high segment max_peaks peak_width min_peak_height peak_threshold axis"),
    "correlation_dimension": "m delay theiler radii",
    "lyapunov": "m delay theiler steps",
}


@pytest.mark.parametrize("name", STEPS)
def test_each_step_is_stored_under_the_same_keys(name):
    spec = "resample:rate=128" if name == "resample" else name
    (stored,) = make_settings(preprocess=spec).describe()["preprocess"]
    assert stored == {"name": name, **STORED_STEPS[name]}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_each_estimator_is_stored_under_the_same_keys(name):
    stored = make_settings(estimators=name).describe()["estimators"][name]
    assert stored.keys() == {"estimator", "window", "step", "tau", *STORED_PARAMETERS[name].split()}
