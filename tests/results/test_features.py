"""read_features and read_seizures."""

import pickle
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

import gpufd
from tests.helpers import NOON, assert_close, walks, write_edf, write_lines, write_summary

NAN = np.nan


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_case(case, seizures_by_file):
    """Write a case of CHB-MIT, whose files last 40 s and start 100 s apart."""
    for number, name in enumerate(seizures_by_file):
        start = NOON + timedelta(seconds=100 * number)
        write_edf(Path(f"eeg/{case}/{name}"), walks(2, 2560, seed=number), start=start)
    write_summary(Path("eeg", case), seizures_by_file)


@pytest.fixture
def cases():
    seizures = {"chb01_01.edf": [], "chb01_02.edf": [(12, 25), (36, 38)], "chb01_03.edf": []}
    write_case("chb01", seizures)
    write_case("chb02", {"chb02_01.edf": []})
    write_case("chb21", {"chb21_01.edf": [(0, 10)]})
    gpufd.run("eeg", "r.h5", estimators="katz,band_power:bands=theta/alpha", window=10)


def test_the_values_and_labels_are_those_of_the_wide_table(cases):
    data = pickle.loads(pickle.dumps(gpufd.read_features("r.h5")))
    table = gpufd.read_table("r.h5", wide=True)
    assert data.features == ["katz", "band_power_theta", "band_power_alpha"]
    assert data.channels == ["C1", "C2"]
    assert (data.values.shape, data.values.dtype) == ((20, 2, 3), np.float32)
    assert data.X.columns[2:4].tolist() == ["band_power_alpha_C1", "katz_C2"]
    assert_close(data.values[:, 1, 2], table["band_power_alpha_C2"].to_numpy(), 0)
    pd.testing.assert_frame_equal(data.X, table[data.X.columns])
    pd.testing.assert_frame_equal(data.windows.iloc[:, :-3], table.drop(columns=data.X.columns))
    assert data.groups.tolist() == ["chb01"] * 12 + ["chb02"] * 4 + ["chb01"] * 4


def test_each_window_is_placed_among_its_patients_seizures(cases):
    seizures = gpufd.read_seizures("r.h5")
    assert seizures.to_numpy().tolist() == [
        ["chb01/chb01_02#1", "chb01/chb01_02", "chb01", 12, 25],
        ["chb01/chb01_02#2", "chb01/chb01_02", "chb01", 36, 38],
        ["chb21/chb21_01#1", "chb21/chb21_01", "chb21", 0, 10],
    ]
    windows = gpufd.read_features("r.h5").windows
    first, second, third = seizures["seizure"]
    expected = [first] * 7 + [second] * 5 + [""] * 4 + [third] * 4
    assert windows["seizure"].astype(object).fillna("").tolist() == expected
    of_chb01 = [-107, -97, -87, -77, -7, 3, 13, -1, 69, 79, 89, 99]
    assert_close(windows["time_from_onset_s"], [*of_chb01, *[NAN] * 4, 5, 15, 25, 35], 0)
    assert_close(windows["ictal_fraction"], [0] * 5 + [0.8, 0.5, 0.2] + [0] * 8 + [1, 0, 0, 0], 0)

    later = gpufd.read_features("r.h5", recording="chb01_03").windows
    assert set(later["seizure"]) == {second}


def test_a_seizure_outside_the_results_has_one_name(cases):
    gpufd.run(["eeg/chb01/chb01_01.edf", "eeg/chb01/chb01_03.edf"], "two.h5", estimators="katz")
    windows = gpufd.read_features("two.h5").windows
    assert windows["seizure"].unique().tolist() == [f"chb01_02.edf#outside{n}" for n in (1, 2)]
    assert windows["time_from_onset_s"][0] == -108
    assert gpufd.read_seizures("two.h5").shape == (0, 5)


def test_what_is_not_known_of_seizures_is_missing():
    x = walks(1, 2560)
    write_edf(Path("eeg/no_end.edf"), x, annotations=[(15, None, "seizure onset")])
    write_edf(Path("eeg/unlabelled.edf"), x)
    gpufd.run("eeg", "r.h5", estimators="katz", window=10)
    windows = gpufd.read_features("r.h5").windows
    assert_close(windows["ictal_fraction"], [0] + [NAN] * 7, 0)
    assert_close(windows["time_from_onset_s"], [-10, 0, 10, 20] + [NAN] * 4, 0)
    assert np.isnan(gpufd.read_seizures("r.h5")["offset_s"]).tolist() == [True]


def test_no_time_crosses_a_pause_of_unknown_length():
    import mne

    raw = mne.io.RawArray(walks(1, 2560) / 1e6, mne.create_info(1, 64, "eeg"), verbose="error")
    raw.annotations.append([12, 20], [4, 0], ["seizure", "EDGE boundary"])
    gpufd.run(raw, "r.h5", estimators="katz", window=10)
    assert_close(gpufd.read_features("r.h5").windows["time_from_onset_s"], [-7, 3, NAN, NAN], 0)


def test_filters_and_a_users_columns(cases):
    table = write_lines(Path("p.csv"), "id,person,seizure", "chb01,A,focal", "chb02,A,", "chb21,B,")
    gpufd.run("eeg", "r.h5", estimators="katz", window=10, participants=table)
    everything = gpufd.read_features("r.h5", "katz")
    data = gpufd.read_features("r.h5", "katz", "c2", state="ictal")
    is_ictal = everything.windows["state"] == "ictal"
    assert_close(data.values, everything.values[is_ictal, 1:], 0)
    assert data.groups.tolist() == ["A", "A", "A", "B"]
    assert data.windows["user_seizure"].tolist() == ["focal"] * 3 + [""]
    assert len(gpufd.read_features("r.h5", where={"person": "B"}).X) == 4
    with pytest.warns(RuntimeWarning, match="no window is interictal"):
        assert gpufd.read_features("r.h5", recording="chb01", state="interictal").X.shape == (0, 6)


@pytest.fixture
def montages():
    """Write ten recordings with C3 and T7 in several spellings, apart from one without T7."""
    labels = [["C3", "T7"]] * 6 + [["EEG T3-Ref", "EEG C3-Ref"], ["t7.", "O1", "c3."]]
    labels += [["C3", "T3", "O1"], ["C3", "Cz"]]
    for number, names in enumerate(labels):
        write_edf(Path(f"eeg/r{number}.edf"), walks(len(names), 512, seed=number), names)
    gpufd.run("eeg", "r.h5", estimators="katz")


def test_channels_that_nine_in_ten_have_are_taken_under_one_spelling(montages):
    with pytest.warns(RuntimeWarning) as warnings:
        data = gpufd.read_features("r.h5")
    channels_note, recordings_note = (str(warning.message) for warning in warnings)
    assert channels_note.endswith("have: O1, Cz")
    assert recordings_note.endswith("1 recording without some of the channels: r9")
    assert data.channels == ["C3", "T7"]
    assert_close(data.values[6, :, 0], gpufd.katz(walks(2, 512, seed=6))[::-1], 1e-4)
    assert_close(data.values[7, :, 0], gpufd.katz(walks(3, 512, seed=7))[[2, 0]], 1e-4)

    with pytest.warns(RuntimeWarning, match="left out 8 recordings"):
        assert gpufd.read_features("r.h5", channels=["O1", "T3"]).channels == ["O1", "T7"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"channels": "Pz"}, r"no channel 'Pz': its 10 recordings have C3 \(10\), T7 \(9\)"),
        ({"channels": "O1,Cz"}, "no recording has all of O1, Cz"),
        ({"channels": "T3,T7"}, "T7 twice"),
        ({"estimator": "dfa"}, "pick from katz"),
        ({"recording": "x"}, "try r0"),
        ({"state": "awake"}, "'ictal'"),
        ({"event": "N2"}, "its events are none"),
    ],
)
def test_an_unknown_name_gets_what_there_is(montages, options, message):
    with pytest.raises(ValueError, match=message):
        gpufd.read_features("r.h5", **options)


def test_recordings_with_no_channel_in_common():
    write_edf(Path("eeg/a.edf"), walks(1, 512), ["C3-P3"])
    write_edf(Path("eeg/b.edf"), walks(1, 512), ["C3"])
    gpufd.run("eeg", "r.h5", estimators="katz")
    with pytest.raises(ValueError, match=r"have C3-P3 \(1\), C3 \(1\): pick some"):
        gpufd.read_features("r.h5")


def test_estimators_that_do_not_fit_the_first_are_named():
    write_edf(Path("a.edf"), walks(2, 1024))
    estimators = [
        "dfa:window=99",
        "katz",
        "higuchi:window=4",
        "eigen_wavelet:j2=2",
        "cross_wavelet",
    ]
    gpufd.run("a.edf", "r.h5", estimators=estimators, window=8)
    with pytest.warns(RuntimeWarning) as warnings:
        assert gpufd.read_features("r.h5").features == ["katz"]
    notes = "".join(str(warning.message) for warning in warnings)
    assert all(name in notes for name in ("dfa", "higuchi", "eigen_wavelet, cross_wavelet"))
    assert gpufd.read_features("r.h5", "eigen_wavelet").channels == ["component 1", "component 2"]
    assert gpufd.read_features("r.h5", "cross_wavelet", "C2 | C1").channels == ["C1 | C2"]
    with pytest.raises(ValueError, match="make a separate set of features for each"):
        gpufd.read_features("r.h5", "katz,eigen_wavelet")


def test_a_measure_that_few_recordings_have_costs_no_recording(cases):
    gpufd.run("eeg/chb02", "r.h5", estimators=("sd", np.std), window=10)
    with pytest.warns(RuntimeWarning, match="many recordings lack sd"):
        assert len(gpufd.read_features("r.h5").X) == 20
    with pytest.warns(RuntimeWarning, match="left out 4 recordings"):
        assert gpufd.read_features("r.h5", "katz,sd").X.shape == (4, 4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_file_of_the_first_release():
    path = Path(__file__).parents[1] / "data" / "format1.h5"
    data = gpufd.read_features(path)
    is_ictal = data.windows["state"] == "ictal"
    assert is_ictal.any()
    assert is_ictal.equals(data.windows["ictal_fraction"] > 0)
    assert set(data.windows["seizure"][is_ictal]) <= set(gpufd.read_seizures(path)["seizure"])


def test_no_label_reaches_a_model_of_real_seizures(data):
    gpufd.run(data / "chbmit-seizures", "r.h5", estimators="higuchi")
    features = gpufd.read_features("r.h5")
    is_usable = features.X.notna().all(axis=1).to_numpy()
    y = (features.windows["state"] == "ictal")[is_usable]
    scores = cross_val_predict(
        LogisticRegression(),
        features.X[is_usable],
        y,
        groups=features.groups[is_usable],
        cv=LeaveOneGroupOut(),
        method="decision_function",
    )
    assert roc_auc_score(y, scores) < 0.8
    assert len(gpufd.read_seizures("r.h5")) == 57
