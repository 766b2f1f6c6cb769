"""Programs, pickles and results of every release keep working. releases.py records them."""

import json
import pickle
import shutil
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from packaging.version import Version

import gpufd
from tests import releases
from tests.helpers import assert_close, cli, contents

RECORDS = sorted(Path(__file__).parent.glob("data/releases/*.zip"))


@pytest.fixture(autouse=True, params=RECORDS, ids=lambda path: path.stem)
def _in_a_releases_folder(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    releases.write_inputs()
    with zipfile.ZipFile(request.param) as archive:
        archive.extractall()
    path = Path("kept_onset/summary.json")
    path.write_text(
        json.dumps(json.loads(path.read_text()) | {"inputs": [str(Path("eeg").resolve())]})
    )


def statuses(record):
    with zipfile.ZipFile(record) as archive:
        return json.loads(archive.read("commands.json"))


@pytest.mark.draws
@pytest.mark.slow
def test_commands_end_as_they_did():
    """One that a release refused may now work, if another release let it."""
    recorded = json.loads(Path("commands.json").read_text())
    for (command, status), *others in zip(recorded, *map(statuses, RECORDS), strict=False):
        assert all(command == same for same, _ in others), "add new commands at the end"
        expected = min(status, *(other for _, other in others))
        assert releases.status_of(command) == expected, command
    assert Path("t.txt").read_text().startswith("recording,estimator,channel")


def test_pickles_load_and_work():
    objects, x = pickle.loads(Path("objects.pickle").read_bytes()), releases.samples(4, 2, 512)
    for features in (objects["features"], pickle.loads(pickle.dumps(objects["features"]))):
        assert_close(features.transform(x), objects["transformed"], 1e-7)
        assert features.get_feature_names_out().tolist() == objects["names"]
    assert pickle.dumps(objects["features"]).count(b"gpufd") == 1  # its own class, and no other
    assert objects["function"] is gpufd.higuchi
    assert_close(objects["fit"].value, gpufd.higuchi(x), 1e-7)
    assert objects["summary"].computed == 2


def test_new_pickles_name_no_private_module():
    objects = pickle.loads(Path("objects.pickle").read_bytes())
    for name in ("features", "fit", "summary", "error", "spectrum", "bootstrap"):
        assert b"gpufd._" not in pickle.dumps(objects.get(name)), name


def test_the_version_is_newer_than_the_release():
    with h5py.File("kept.h5") as file:
        released = file.attrs["gpufd_version"]
    assert Version(gpufd.__version__) > Version(released)


@pytest.mark.parametrize("inputs", ["eeg", "eeg/p1/a.edf"])
@pytest.mark.slow
def test_a_rerun_carries_on_from_its_results(inputs):
    for path in Path().glob("kept*.h5"):
        before = contents(path)
        summary = gpufd.run(inputs, path, estimators="rse", window=4)
        after = contents(path)
        assert summary.computed == (2 if inputs == "eeg" else 1)
        np.testing.assert_equal({key: after[key] for key in before}, before)
        np.testing.assert_equal(after["p1/a/rse/state"], before["p1/a/higuchi/state"])
        assert {key.split("/")[1] for key in after if key.startswith("p1/")} == {"a", "b"}
        assert cli("report", path).exit_code == 0


def test_its_recordings_are_not_replaced_by_namesakes():
    before = contents("kept.h5")
    shutil.copy("eeg/p1/b.edf", "eeg/p1/a.edf")
    Path("eeg").rename("other")
    gpufd.run("other", "kept.h5", estimators="higuchi", window=4)
    np.testing.assert_equal(contents("kept.h5")["p1/a/higuchi/value"], before["p1/a/higuchi/value"])
