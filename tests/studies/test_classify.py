import json

import numpy as np
import pytest

import gpufd
from gpufd import studies
from gpufd.studies._classify.svm import Validation
from tests.helpers import cli


@pytest.fixture(autouse=True)
def _quickly(monkeypatch):
    """In one process, and with a sample of the cells to choose from inside each fold."""
    monkeypatch.setenv("GPUFD_THREADS", "1")
    nested = Validation._nested_hits
    monkeypatch.setattr(
        Validation, "_nested_hits", lambda it, fold, cells: nested(it, fold, cells[::11])
    )


@pytest.mark.slow
def test_two_roughnesses_are_told_apart_unless_shuffled(tmp_path, monkeypatch):
    monkeypatch.setattr("gpufd.studies._classify.study.FOLDS", 2)
    for name, hurst in (("rough", 0.3), ("smooth", 0.7)):
        (tmp_path / name).mkdir()
        for i, x in enumerate(gpufd.signals.fbm(800, hurst, size=10, seed=len(name))):
            np.save(tmp_path / name / f"{i}.npy", x)
    np.save(tmp_path / "rough/flat.npy", np.ones(800))
    done = cli("study", "classify", tmp_path, "-o", tmp_path / ".out", "--repeats=1")
    assert (done.exit_code, done.stdout.count("1..")) == (0, 15)
    summary = json.loads((tmp_path / ".out/summary.json").read_text())
    assert summary["best_accuracy"] == summary["nested_accuracy"] == 1
    assert [row["recording"] for row in summary["left_out"]] == ["rough/flat"]
    shuffled = studies.classify(
        tmp_path, tmp_path / ".out", repeats=2, shuffle_labels=True, overwrite=True
    )
    assert shuffled["reused"]
    assert shuffled["nested_accuracy"] == pytest.approx(0.5, abs=0.33)  # three standard errors


@pytest.mark.slow
def test_patients_with_arbitrary_labels_are_not_told_apart(tmp_path, monkeypatch):
    monkeypatch.setattr("gpufd.studies._classify.study.FOLDS", 3)
    rng = np.random.default_rng(0)
    for patient, hurst in enumerate(rng.permutation(np.linspace(0.15, 0.85, 10))):
        (folder := tmp_path / f"{'ab'[patient % 2]}/p{patient}").mkdir(parents=True)
        for i, x in enumerate(gpufd.signals.fbm(2000, hurst, size=6, seed=rng)):
            np.save(folder / f"{i}.npy", x * rng.uniform(0.99, 1.01) * 3 ** (patient % 5))
    summary = studies.classify(tmp_path, tmp_path / ".out", repeats=1)
    assert summary["patients"] == 10
    assert summary["best_accuracy"] > 0.9
    assert summary["nested_accuracy"] < 0.8
    assert "do not show" in summary["verdict"]


@pytest.mark.slow
@pytest.mark.draws
def test_the_bonn_set(data, tmp_path):
    summary = studies.classify(data / "bonn", tmp_path, repeats=1)
    assert summary["recordings"] == {"O": 100, "N": 100, "S": 100}
    assert summary["best_accuracy"] >= 0.975
    assert summary["amplitude_accuracy"] > 0.9
    assert "do not say which participant they are from" in summary["verdict"]


@pytest.mark.slow
def test_hum_in_one_class_and_copies_get_warnings(tmp_path):
    hum = np.sin(2 * np.pi * 50 / 256 * np.arange(1024))
    for i, x in enumerate(gpufd.signals.fbm(1024, 0.5, size=20, seed=0)):
        (folder := tmp_path / "ab"[i % 2]).mkdir(exist_ok=True)
        np.save(folder / f"{i}.npy", x + i % 2 * np.diff(x).std() * hum)
    (tmp_path / "a/again.npy").write_bytes((tmp_path / "a/0.npy").read_bytes())
    summary = studies.classify(tmp_path, tmp_path / ".out", repeats=1, rate=256)
    assert "a/0 = a/again" in summary["verdict"]
    assert "Mains hum at 50 Hz" in summary["verdict"]


@pytest.mark.slow
def test_classes_that_differ_only_in_gain_are_said_to(tmp_path):
    for i, x in enumerate(gpufd.signals.fgn(1024, 0.5, size=20, seed=0)):
        (folder := tmp_path / "ab"[i % 2]).mkdir(exist_ok=True)
        np.save(folder / f"{i}.npy", x * (1 + 2 * (i % 2)))
    summary = studies.classify(tmp_path, tmp_path / ".out", repeats=1, rate=256)
    assert "no more than their gain" in summary["verdict"]


@pytest.mark.exhaustive
def test_the_bonn_set_with_its_labels_shuffled(data, tmp_path):
    summary = studies.classify(data / "bonn", tmp_path, repeats=1, shuffle_labels=True)
    assert summary["nested_accuracy"] == pytest.approx(1 / 3, abs=0.08)  # three standard errors


@pytest.mark.slow
def test_the_length_of_the_files_is_not_learned(tmp_path):
    for i, x in enumerate(gpufd.signals.fbm(2400, 0.5, size=60, seed=0)):
        (folder := tmp_path / "ab"[i % 2]).mkdir(exist_ok=True)
        np.save(folder / f"{i}.npy", x[: 1200 if i % 2 else None])
    np.save(tmp_path / "a/stub.npy", x[:500])
    summary = studies.classify(tmp_path, tmp_path / ".out", repeats=1)
    assert (summary["samples"], summary["recordings"]) == (1200, {"a": 30, "b": 30})
    assert summary["nested_accuracy"] == pytest.approx(0.5, abs=0.2)  # three standard errors
    assert "do not show" in summary["verdict"]
