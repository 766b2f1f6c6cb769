from datetime import timedelta

import numpy as np
import pytest

import gpufd
from gpufd import studies
from gpufd.studies import _detection
from tests.helpers import NOON, write_edf, write_summary

SHORT = {"window": 16, "preictal": 640, "postictal": 60, "interictal": 3600, "repeats": 5}


def write_patient(folder, change):
    """Before the seizure, the weakest of four mixed sources has its exponent changed."""
    rng = np.random.default_rng(1)
    mixing = rng.normal(size=(4, 4)) * [0.2, 1, 2, 3]
    for i in range(5):
        hurst = [0.3 + change * (i == 4), 0.5, 0.6, 0.7]
        windows = gpufd.signals.multivariate_fbm(1024, hurst, 0.2, mixing, size=41, seed=rng)
        start = NOON + timedelta(hours=2 * i)
        write_edf(folder / f"{i}.edf", 10 * np.hstack(windows), start=start)
    write_summary(folder, {f"{i}.edf": [(640, 650)] * (i == 4) for i in range(5)})
    return folder


def test_a_change_hidden_by_mixing_is_found(tmp_path):
    summary = studies.preictal(write_patient(tmp_path / "p", 0.25), tmp_path / "out", **SHORT)
    for auc in summary["auc"].values():
        assert auc["eigen"] > 0.9
        assert auc["univariate"] < 0.7
    eigen = summary["by_patient"][0]
    assert (eigen["preictal_windows"], eigen["interictal_windows"]) == (40, 164)
    assert eigen["significant"] >= 1


def test_no_change_gives_chance_and_the_seed_fixes_the_draws(tmp_path):
    folder = write_patient(tmp_path / "p", 0)
    summary = studies.preictal(folder, tmp_path / "one", **SHORT)
    for auc in summary["auc"].values():
        assert list(auc.values()) == pytest.approx([0.5] * 3, abs=0.15)
    estimators = ["eigen_wavelet", "cross_wavelet", "wavelet_hurst"]
    gpufd.run(folder, tmp_path / "r.h5", estimators=estimators, window=16)
    again = studies.preictal(tmp_path / "r.h5", tmp_path / "two", **SHORT)
    assert (again["auc"], again["reused"]) == (summary["auc"], [str(tmp_path / "r.h5")])


def test_a_split_by_recording_keeps_neighbours_together(rng):
    recording = np.repeat(range(6), 30)
    draws = list(_detection.draws(recording, 25, 10, rng))
    assert len(draws) == 10
    for null, tested in draws:
        assert (len(null), len(tested)) == (100, 25)
        assert not set(recording[null]) & set(recording[tested])


def test_the_score_of_equation_6():
    assert _detection.score(np.array([0.5, 0.005])) == pytest.approx((0.02 - 0.45) / 2)
